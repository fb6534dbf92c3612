"""The engine: from a system, a method and resources to the terms of the energy.

`plan_terms` refuses what cannot run, divides the memory, prepares a working copy of the integrals, and lets
a scheme compute the exact terms and set up samplers for the others. It changes none of its inputs, so a job
may call it many times. Checkpoints, progress reports and MPI come in only through the `Host`.
"""

import importlib
from dataclasses import dataclass, replace
from typing import cast

from .._base.errors import DiagMCError
from .._base.machine import resident_memory
from .._base.methods import LOWEST_ORDER
from .._base.parallel import on_threads
from .._base.settings import Settings
from .._base.tasks import on_ranks
from .._fermions.integrals import fermion_integrals
from .._integrals.system import System
from .._sampling.terms import Plan
from .fno import truncate
from .job import NATURAL_ORBITALS, CostEstimate, Host, Job, Scheme, cost_estimate_of
from .preflight import (
    check_fov,
    check_gap,
    free_memory,
    has_excitations,
    is_coupled,
    long_sampling_warning,
    memory_left,
    planned_memory,
    usable_memory,
)

_SMALL_CACHE = 100_000_000
"""Integrals of up to so many bytes are kept even in the memory that is set aside for Python and Psi4."""


def plan_terms(
    system: System, settings: Settings, host: Host | None = None, scheme: Scheme | None = None
) -> Plan:
    """Return the terms of `settings.method` for `system`: exact values, and samplers for the rest.

    The resources are the `memory`, `threads`, `target_error`, `precision` and `seed` of the settings, and
    the workers of the `host`. The scheme is `scheme_for(settings)` unless another is given.
    Integrals that the caller has prepared are shared. Any others live only as long as the plan.
    """
    host, scheme = host or Host(), scheme or scheme_for(settings)
    if fermion_integrals(system):
        scheme = _general_scheme(system, settings)
    check_fov(system.has_fov, settings)
    if not settings.method.fno:
        return _plan_in_these_orbitals(system, settings, host, scheme)
    smaller, correction = truncate(system, settings)
    host.finished(NATURAL_ORBITALS)
    return correction.added_to(_plan_in_these_orbitals(smaller, settings, host, scheme))


def scheme_for(settings: Settings) -> Scheme:
    """Return the module that knows the terms of this method, and their cost."""
    name = "coupled_cluster" if settings.method.coupled_cluster else settings.scheme
    return cast(Scheme, importlib.import_module(f".{name}", __package__))


def _general_scheme(system: System, settings: Settings) -> Scheme:
    """Return the scheme for a dense <pq||rs>, which none of the tuned contractions may be given."""
    fermions = importlib.import_module(".fermions", __package__)
    fermions.check(system, settings)
    return cast(Scheme, fermions) if settings.scheme == "auto" else scheme_for(settings)


def _plan_in_these_orbitals(system: System, settings: Settings, host: Host, scheme: Scheme) -> Plan:
    access = scheme.access(settings)
    if has_excitations(system):
        check_gap(system)
    system = host.adopt(system, access)
    if not has_excitations(system):
        return Plan()

    memory = _divide_memory(system, settings, scheme)
    if memory.estimate:
        host.estimated(memory.estimate, resident_memory() + memory.peak)
        if needed := memory.estimate.exact_sum_memory:
            host.warn(
                long_sampling_warning(needed + system.integrals.memory_needed(access, settings.threads))
            )

    system = replace(system, integrals=system.integrals.working_copy())
    with on_threads(settings.threads):
        with on_ranks(host.rank_group):
            system.integrals.prepare(access, memory.for_integrals)
        host.prepared(system, access)
        if not is_coupled(system):
            return Plan()
        plan = scheme.plan(Job(system, settings, host.seed(settings), memory.for_scheme, host))
    _check_complete(plan, settings)
    return plan


@dataclass(frozen=True)
class _Memory:
    """How the memory setting is divided, in bytes."""

    for_scheme: int
    for_integrals: int
    """What the integrals may use beyond their minimum, to avoid being computed again."""
    peak: int
    """The expected peak of the scheme and the integrals together."""
    estimate: CostEstimate | None


def _divide_memory(system: System, settings: Settings, scheme: Scheme) -> _Memory:
    """Give the scheme what it can use and the integrals the rest, or refuse a job that does not fit."""
    integrals = system.integrals.memory_needed(scheme.access(settings), settings.threads)
    available, really_free = usable_memory(settings) - integrals, free_memory(settings)[0] - integrals
    estimate = cost_estimate_of(scheme, system, settings, max(available, 0))
    if estimate and estimate.memory <= min(available, really_free):
        for_scheme, really_free = estimate.memory, really_free - estimate.memory
    else:  # the job may still fit in the memory that is set aside for Python and Psi4
        least = scheme.memory_needed(system, settings)
        available = planned_memory(system, least + integrals, settings) - integrals
        estimate = cost_estimate_of(scheme, system, settings, available)
        for_scheme = estimate.memory if estimate else least
        really_free = memory_left(system, least + integrals, for_scheme + integrals, settings)
    for_integrals = min(available - for_scheme, really_free)
    if not estimate:
        return _Memory(for_scheme, for_integrals, integrals + for_scheme, None)

    unused = min(settings.memory - integrals - for_scheme, really_free)
    if estimate.cache <= min(_SMALL_CACHE, unused):
        for_integrals = max(for_integrals, estimate.cache)
    if for_integrals < estimate.cache:
        estimate = estimate.with_recomputation(system.integrals.ladder_cost().recomputation)
    peak = integrals + estimate.peak + min(for_integrals, estimate.cache)
    return _Memory(for_scheme, for_integrals, peak, estimate)


def _check_complete(plan: Plan, settings: Settings) -> None:
    """Refuse a plan that lacks an order, which would be reported as exactly zero."""
    terms = [exact.term for exact in plan.exact]
    terms += [term for sampler in plan.samplers for term in sampler.terms]
    terms += [term for whole in plan.sums for term in whole.terms]
    if missing := set(range(LOWEST_ORDER, settings.order + 1)) - {term.order for term in terms}:
        raise DiagMCError(f"The {settings.scheme} scheme has no term of order {min(missing)}. Use another.")
