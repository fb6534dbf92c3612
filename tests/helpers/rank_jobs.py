"""What each rank runs in test_mpi.py: `mpiexec -n 2 python rank_jobs.py SCENARIO`."""

import json
import os
import pickle
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._base import tasks
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._job.compute import is_first_rank
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import as_data
from diagmc_psi4._sampling import ranks
from diagmc_psi4._sampling.ranks import Ranks, connect
from diagmc_psi4._sampling.terms import Plan
from helpers.synthetic import SECOND_ORDER, Draws, Hooked, Ratio, scheme_of
from helpers.systems import random_model

RANK = 0 if is_first_rank() else 1
MODEL = random_model(2, 4)


def run(model=MODEL, hook=lambda index, stop: None, before=lambda: None, **settings):
    """The result or refusal of one job, with what this rank did for it."""
    seen = {"chains": [], "warm-ups": 0}

    def warm_up(stream):
        seen["warm-ups"] += 1
        return np.arange(100_000.0) + RANK  # too long for MPI to send in one piece

    def note(index, stop):
        seen["chains"].append(index)
        hook(index, stop)

    def plan(job):
        before()
        seen["tuning"] = job.tuned("importance", warm_up)[0]
        return Plan((SECOND_ORDER,), (Hooked(Draws(), note), Ratio()))

    sys.modules["diagmc_psi4._schemes.auto"] = scheme_of(plan=plan)
    try:
        return seen | as_data(compute(model, **settings))
    except DiagMCError as error:
        return {"refusal": str(error)}
    except OSError as error:
        return {"own error": str(error)}


def fail_on(rank, after=-1):
    def hook(index=0, stop=None):
        if rank == RANK and index > after:
            raise OSError("the node is broken")

    return hook


def many_jobs():
    outcomes = {
        "steps": run(steps=100_001, seed=3, threads=1 + RANK, checkpoint="steps.chk"),
        "other model": run(random_model(2, 4, seed=RANK)),
        "other integrals": run(random_model(2, 4, strength=0.1 + 0.01 * RANK)),
        "set-up fails on 1": run(before=fail_on(1)),
        "set-up fails on 0": run(before=fail_on(0)),
        "chain fails on 1": run(hook=fail_on(1, after=40), steps=1e12, checkpoint="failed.chk"),
        "chain fails on 0": run(hook=fail_on(0, after=40), steps=1e12),
        "bad checkpoint": run(checkpoint="missing/a"),
        "nothing to do": run(random_model((1, 0), 3)),
        "extended": run(target_error=1e-4 * (1 + RANK), checkpoint="steps.chk"),
        "fresh seed": run(steps=10_000),
    }
    Path(f"rank{RANK}.json").write_text(json.dumps(outcomes))


def shared_sums():
    """Each rank has orbitals of other signs, and every sum is shared, in many messages."""
    tasks.worth_sharing, ranks.MESSAGE_BYTES = lambda *costs: True, 800
    system = system_of(random_model((3, 2), 7, irreps=2))
    signs = np.random.default_rng(connect().rank).choice([-1.0, 1.0], 7)
    arrays = {
        spins: np.einsum("pqrs,p,q,r,s->pqrs", system.integrals.block("nnnn", spins), *[signs] * 4)
        for spins in [(0, 0), (0, 1), (1, 1)]
    }
    model = Hamiltonian(replace(system, integrals=DenseIntegrals(system.orbitals, arrays)))
    sums, add_up = [], Ranks.add_up

    def counted(self, values):
        sums.append(values.size)
        if len(sums) == 2 and self.rank == self.size - 1:
            raise OSError("the node is broken")
        add_up(self, values)

    Ranks.add_up = counted
    with pytest.raises((OSError, DiagMCError), match="the node is broken"):
        compute(model, 4, target_error=0)
    result = compute(model, 5, target_error=0, threads=1 + RANK)
    outcome = [len(sums), [row.energy for row in result.orders.values()]]
    Path(f"rank{connect().rank}.json").write_text(json.dumps(outcome))


def long_values():
    """Every kind of long value, in each direction, and after one that its sender gave up."""
    ranks.MESSAGE_BYTES, world, longest = 800, connect(), [0]
    post, rng = Ranks._post, np.random.default_rng(0)
    table = rng.normal(size=(60, 50))
    values = [table, table.T, table[::2, ::3], "text" * 2000, {"a": table, "empty": table[:0], "b": -table}]

    def measured(self, rank, message):
        longest[0] = max(longest[0], len(pickle.dumps(message)))
        if self._job == 1 and message.kind == "piece" and len(message.content) == 800:
            raise OSError("the node is broken")
        post(self, rank, message)

    Ranks._post = measured
    with pytest.raises((OSError, DiagMCError), match="the node is broken"), world.job():
        world.broadcast(table)
    with world.job():
        for value in values:
            np.testing.assert_equal(world.broadcast(value if world.leads else None), value)
            expected = [(rank, value) for rank in range(world.size)] if world.leads else []
            np.testing.assert_equal(world.gather((world.rank, value)), expected)
            np.testing.assert_equal(world.leaders_copy([world.rank, value]), [0, value])
            assert world.leaders_copy(value) is value
        assert world.broadcast(table).flags.writeable
    assert 800 < longest[0] < 2000


def sixth_order():
    tasks.worth_sharing = lambda *costs: True
    result = compute(random_model(4, 10, irreps=2), 6, steps=30_000, seed=1)
    Path(f"rank{connect().rank}.json").write_text(json.dumps([term.energy for term in result.terms]))


def script_fails():
    if RANK == 1:
        raise ZeroDivisionError
    sys.exit(run()["refusal"])


def signalled():
    rank, number = int(sys.argv[2]), getattr(signal, sys.argv[3])
    once = iter([True])

    def hook(index, stop):
        if rank == RANK and index > 60 and next(once, False):
            os.kill(os.getpid(), number)

    sys.exit(run(hook=hook, steps=1e12, seed=3, checkpoint="a.chk").get("refusal"))


globals()[sys.argv[1]]()
