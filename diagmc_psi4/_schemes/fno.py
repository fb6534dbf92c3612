"""Frozen natural orbitals round the engine: a smaller system before it, and a correction after it.

    E = E(method, kept virtual orbitals) + E(2, all virtual orbitals) − E(2, kept virtual orbitals)

`_orbitals/natural_orbitals.py` chooses the orbitals.
"""

import time
from dataclasses import dataclass, replace

from .._base.methods import DROPPED_DOUBLES, DROPPED_SINGLES
from .._base.parallel import on_threads
from .._base.settings import Settings
from .._contractions.terms import MP2_DOUBLES, MP2_SINGLES
from .._integrals.integrals import Access
from .._integrals.system import System
from .._orbitals.natural_orbitals import SecondOrder, in_natural_orbitals, memory_needed, second_order
from .._sampling.terms import ExactTerm, Plan, Term
from .preflight import check_gap, has_excitations, memory_left, planned_memory


@dataclass(frozen=True)
class Correction:
    """The part of order 2 that the frozen virtual orbitals hold."""

    whole: SecondOrder
    """Order 2 with all virtual orbitals."""
    kept: SecondOrder | None
    """Order 2 with the kept ones. It is None for the default scheme, whose plan has these terms."""
    seconds: float

    def added_to(self, plan: Plan) -> Plan:
        """Return `plan` with terms that bring order 2, and its spin components, to their full values."""
        exact = {one.term: one.energy for one in plan.exact}
        kept = self.kept or SecondOrder(
            doubles=exact.get(MP2_DOUBLES, 0.0), singles=exact.get(MP2_SINGLES, 0.0)
        )
        dropped = [ExactTerm(Term(DROPPED_DOUBLES, 2), self.whole.doubles - kept.doubles, self.seconds)]
        if self.whole.singles:
            dropped.append(ExactTerm(Term(DROPPED_SINGLES, 2), self.whole.singles - kept.singles, 0.0))
        terms = sorted([*plan.exact, *dropped], key=lambda one: one.term.order)
        return replace(plan, exact=tuple(terms), same_spin=None if self.kept else self.whole.same_spin)


def truncate(system: System, settings: Settings) -> tuple[System, Correction]:
    """Return the system over the natural orbitals that are kept, and the correction for the others."""
    start = time.process_time()
    with on_threads(settings.threads):
        whole, densities = second_order(_prepared_copy(system, settings))
        smaller = in_natural_orbitals(system, densities, settings)
        kept = None if settings.scheme == "auto" else second_order(_prepared_copy(smaller, settings))[0]
    return smaller, Correction(whole, kept, time.process_time() - start)


def _prepared_copy(system: System, settings: Settings) -> System:
    """Return a copy that can read (ia|jb). Its integrals are freed before the engine prepares its own."""
    if has_excitations(system):
        check_gap(system)
    integrals = system.integrals.working_copy()
    if system.excitable_pairs:
        needed = memory_needed(system, settings.threads)
        needed += integrals.memory_needed(Access.PAIRS, settings.threads)
        free = planned_memory(system, needed, settings) - needed
        integrals.prepare(Access.PAIRS, min(free, memory_left(system, needed, needed, settings)))
    return replace(system, integrals=integrals)
