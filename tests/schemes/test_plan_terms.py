"""The engine changes none of its inputs, so that a job can call it many times."""

import gc
import weakref

import numpy as np
import pytest
from helpers.systems import random_model, run_scf, set_up_psi4

from diagmc_psi4 import Hamiltonian, compute
from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._schemes import steps
from diagmc_psi4._schemes.engine import plan_terms
from diagmc_psi4._schemes.job import Host

NO_STOP = np.zeros(1, np.uint8)


def water(mp_type):
    set_up_psi4("O\nH 1 0.96\nH 1 0.96 2 104.5\nsymmetry c1", "sto-3g", mp_type=mp_type)
    return system_of(Hamiltonian.from_psi4(run_scf()))


def contents(thing):
    """Everything that an object holds, with arrays as their bytes and other objects by their identity."""
    if isinstance(thing, np.ndarray):
        return thing.dtype, thing.tobytes()
    if isinstance(thing, dict):
        return {key: contents(value) for key, value in thing.items()}
    return list(map(contents, thing)) if isinstance(thing, list | tuple) else id(thing)


def state_of(system):
    return contents([vars(system.integrals), *map(vars, system.orbitals)])


def energies_of(plan):
    summed = [whole.values(np.arange(whole.count), NO_STOP).sum() for whole in plan.sums]
    sampled = [one.run(np.random.SeedSequence(1), 200, NO_STOP).signed.sum() for one in plan.samplers]
    return [exact.energy for exact in plan.exact] + summed + sampled


@pytest.mark.slow
def test_a_hundred_calls_leave_the_system_alone_and_give_the_same_terms():
    system, settings = water("df"), parse_settings({"order": 4, "threads": 1})
    system.integrals.prepare(Access.FEW_LADDERS, 0)
    before = state_of(system)
    first, *rest = (energies_of(plan_terms(system, settings)) for _ in range(100))
    assert len(first) == 6
    assert rest == [first] * 99
    assert state_of(system) == before
    assert sum(first) == pytest.approx(compute(Hamiltonian(system)).correlation_energy, abs=1e-13)


@pytest.mark.parametrize(
    ("mp_type", "method", "single", "is_prepared"),
    [
        ("df", "mp4", True, True),
        ("df", "mp4", True, False),
        ("conv", "mp4", False, False),
        ("conv", "fno-mp3", False, True),
    ],
)
def test_preparing_and_rounding_act_on_a_copy(monkeypatch, mp_type, method, single, is_prepared):
    monkeypatch.setattr(steps, "may_round", lambda *arguments: single)
    system, settings = water(mp_type), parse_settings({"method": method, "threads": 1})
    if is_prepared:
        system.integrals.prepare(Access.FEW_LADDERS, 0)
    before = state_of(system)
    plan = plan_terms(system, settings)
    assert plan.exact[-1].single == single
    assert state_of(system) == before
    assert energies_of(plan_terms(system, settings)) == energies_of(plan)


def test_rounding_frees_the_factors_in_double_precision(monkeypatch):
    monkeypatch.setattr(steps, "may_round", lambda *arguments: True)
    alive = {}

    class Probe(Host):
        def prepared(self, system, access):
            self.factors = weakref.ref(system.integrals._factors[0][0].base)

        def exact(self, term, formula, single):
            alive[term.order] = self.factors() is not None
            return super().exact(term, formula, single)

    system = water("df")
    gc.disable()
    try:
        plan_terms(system, parse_settings({"order": 4, "threads": 1}), Probe())
    finally:
        gc.enable()
    assert alive == {2: True, 3: False, 4: False}


def test_frozen_natural_orbitals_count_order_2_once_where_a_walk_has_nothing_to_sample():
    model = random_model(2, 5)
    truncated = compute(model, method="fno-mp2", scheme="topology", occ_tolerance=1e-6)
    assert truncated.correlation_energy == pytest.approx(compute(model, 2).correlation_energy, abs=1e-13)
