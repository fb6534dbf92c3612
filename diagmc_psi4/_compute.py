"""From a Hamiltonian and settings to a result."""

import importlib
import secrets
import warnings
from collections.abc import Callable
from typing import Any, cast

from threadpoolctl import threadpool_limits

from ._errors import DiagMCError, DiagMCWarning
from ._hamiltonian.hamiltonian import Hamiltonian
from ._preflight import check_gap, check_memory, excitable_pairs, is_coupled
from ._result import Result
from ._sampling.engine import Engine
from ._sampling.goal import Goal, Progress
from ._sampling.run import Run
from ._sampling.summary import summarise
from ._sampling.terms import Plan
from ._sampling.workers import Threads
from ._schemes.job import Job, Scheme
from ._settings import Settings, parse_settings


def compute(hamiltonian: Hamiltonian, order: int = 4, **settings: Any) -> Result:
    """The Møller-Plesset series of `hamiltonian` through `order`, with error bars.

    The settings are `scheme`, `target_error`, `steps`, `max_time`, `seed`, `unphysical_penalty`,
    `exact_topologies`, `checkpoint`, `threads` and `memory`; docs/python.md describes them.
    Raises `DiagMCError` for a job it refuses, and issues each of `Result.warnings` as a `DiagMCWarning`.
    """
    if not isinstance(hamiltonian, Hamiltonian):
        raise DiagMCError(
            f"compute takes a Hamiltonian, not a {type(hamiltonian).__name__}. "
            "Make one with Hamiltonian.from_psi4, from_fcidump or from_arrays."
        )
    result = run_job(hamiltonian, parse_settings({"order": order, **settings}))
    for text in result.warnings:
        warnings.warn(text, DiagMCWarning, stacklevel=2)
    return result


def is_first_rank() -> bool:
    """False on the MPI ranks that must leave all output to the first."""
    return True


def run_job(
    hamiltonian: Hamiltonian, settings: Settings, progress: Callable[[Progress], None] | None = None
) -> Result:
    """`compute` for checked settings. It issues no warnings, and calls `progress` while sampling."""
    scheme = cast(Scheme, importlib.import_module(f"._schemes.{settings.scheme}", __package__))
    access = scheme.access(settings)
    own_memory = scheme.memory_needed(hamiltonian, settings)
    seed = secrets.randbits(31) if settings.seed is None else settings.seed
    plan = Plan()
    if excitable_pairs(hamiltonian):
        check_gap(hamiltonian)
        check_memory(hamiltonian, own_memory + hamiltonian._integrals.memory_needed(access), settings.memory)
        with threadpool_limits(settings.threads):
            hamiltonian._integrals.prepare(access, settings.memory - own_memory, settings.threads)
            if is_coupled(hamiltonian):
                plan = scheme.plan(Job(hamiltonian, settings, seed))
    goal = Goal(settings.target_error, settings.steps, settings.max_time)
    engine = Engine(Run.start(plan, seed), goal)
    first = engine.run
    workers = Threads(plan.samplers, seed, settings.threads)
    with threadpool_limits(1):
        try:
            engine.sample(workers, lambda run: progress(goal.progress(run, first)) if progress else None)
        finally:
            workers.close()
    reached = goal.reached(engine.run)
    return summarise(
        engine.run,
        order=settings.order,
        scheme=settings.scheme,
        reference_energy=hamiltonian.reference_energy,
        reached=reached,
        warnings=[] if reached else [f"Sampling stopped at the time limit of {goal.max_time:g} s."],
    )
