"""A job of the default scheme as a list of steps, before any of it is done.

The list gives the time, the peak memory and the moment at which each intermediate is freed. It also settles
the choices that depend on those: the precision, the memory of the particle ladder, and the use of the disk.
"""

from collections.abc import Hashable
from dataclasses import replace

from .._base.cost import Cost, Step, kept, needed_by, peak, seconds
from .._base.settings import Settings
from .._contractions import terms
from .._contractions.cost import Sizes, exact_steps, intermediate_bytes, ladder_copies, rounding_steps
from .._contractions.intermediates import Intermediate
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Term
from .._sixth_order.cost import sixth_order_steps
from . import high_orders
from .fifth_cost import fifth_order_sampling_is_long, fifth_order_steps, fifth_order_triples, one_body_steps
from .job import INTEGRALS, CostEstimate
from .precision import may_round
from .triples_choice import FourthOrder

_TABLES_THAT_MAY_GO_TO_DISK = 2


class Steps:
    """The quickest steps that fit in `memory` bytes on top of the integrals, or else the smallest."""

    def __init__(self, system: System, settings: Settings, access: Access, memory: int) -> None:
        self._system, self._settings, self._access = system, settings, access
        self._lent = system.integrals.work_space(access, settings.threads)
        """The bytes that the integrals need only while they are prepared."""
        self._room = memory + self._lent
        self._higher_orders_by_disk: dict[int, list[Step]] = {}

        self._sizes = Sizes(system)
        self._smallest = self._exact(0)
        self.single = may_round(self._sizes, settings, seconds(self._smallest))
        """Whether the orders above 2 are computed in single precision."""
        if self.single:
            self._sizes = Sizes(system, single=True)
            self._smallest = self._exact(0)

        least, most = ladder_copies(self._sizes)
        self.ladder_memory = max(self._room - peak(self._smallest), 0)
        """The bytes that the particle ladder may take beyond its minimum."""
        self.exact = (
            self._exact(self.ladder_memory) if most > least and self.ladder_memory else self._smallest
        )
        """The steps from the integrals through the last exact term of order 5 or less."""

    @property
    def uses_walk(self) -> bool:
        """Whether orders 6 and up come from the Metropolis walk, which reads single integrals."""
        return self._access == Access.ELEMENTS

    @property
    def triples_memory(self) -> int:
        """The bytes that are left for the triples of order 4."""
        return self._room - kept(self.exact)

    @property
    def exact_terms(self) -> list[Term]:
        """The exact terms through order 5 that the method uses, in their order."""
        return [step.name for step in self.exact if isinstance(step.name, Term)]

    def needed_after(self, term: Term) -> set[Intermediate]:
        """Return the intermediates that the steps after `term` need. All others can be freed."""
        place = [step.name for step in self.exact].index(term)
        return set(Intermediate).intersection(needed_by(self.exact[place + 1 :]))

    def tables_on_disk(self) -> int:
        """Return how many of its two o v³ tables order 5 keeps on disk. An exact sum cannot use the disk."""
        settings = self._settings
        if settings.order != 5 or not (settings.target_error or settings.steps):
            return 0
        peaks = []
        for count in range(_TABLES_THAT_MAY_GO_TO_DISK + 1):
            peaks.append(peak(self._smallest + self._higher_orders(count)))
            if peaks[-1] <= self._room:
                return count
        return peaks.index(min(peaks))

    def estimate(self) -> CostEstimate:
        # At order 4 the choice between two algorithms comes later, so there must be room for either.
        expected = possible = self.exact
        exact_sum: list[Step] = []
        if self._settings.order > 4:
            on_disk = self.tables_on_disk()
            expected = possible = self.exact + self._higher_orders(on_disk)
            if on_disk and self._samples_order_5_for_long():
                exact_sum = self._smallest + self._higher_orders(0)
        elif self._settings.method.has_triples:
            memory, set_up = self.triples_memory, seconds(self.exact)
            triples = FourthOrder(self._system, self._settings, memory, set_up, self.single)
            expected = [*self.exact, *triples.expected_steps()]
            possible = [*self.exact, Step(None, work=triples.memory)]
            if blocks := triples.memory_to_avoid_long_sampling():
                exact_sum = [*self._smallest, Step(None, work=blocks)]
        memory, highest = (max(peak(steps) - self._lent, 0) for steps in (possible, expected))
        wanted = peak(exact_sum) - self._lent if exact_sum else None
        return CostEstimate(expected, memory, highest, self._sizes.ladder.cache, exact_sum_memory=wanted)

    def _samples_order_5_for_long(self) -> bool:
        ratio = FourthOrder(self._system, self._settings, self._room, 0.0).energy_over_target()
        return self._settings.steps is None and fifth_order_sampling_is_long(self._system, ratio)

    def _exact(self, ladder_memory: int) -> list[Step]:
        n, order, weight = self._sizes, self._settings.order, self._settings.method.weight
        listed = exact_steps(n, order, self._settings.threads, ladder_memory)
        listed += (fifth_order_steps(n, ladder_memory) if order >= 5 else []) + one_body_steps(n, order)
        step_of, sizes = {step.name: step for step in listed}, intermediate_bytes(n, order)
        first, *rest = (
            replace(step_of[term], needs=_with_sizes(needs, sizes))
            for term, needs in terms.NEEDS.items()
            if term in step_of and weight(term.order, term.name)
        )
        integrals = Step(INTEGRALS, Cost(self._system.integrals.flop(self._access)))
        handed_on = [Step(None, needs=_with_sizes(terms.AFTER_VERTEX_NEEDS, sizes))] if order >= 5 else []
        return [integrals, first, *rounding_steps(n), *rest, *handed_on]

    def _higher_orders(self, on_disk: int) -> list[Step]:
        """Return the steps after `exact` of a job of order 5 or more."""
        if on_disk not in self._higher_orders_by_disk:
            self._higher_orders_by_disk[on_disk] = self._list_higher_orders(on_disk)
        return self._higher_orders_by_disk[on_disk]

    def _list_higher_orders(self, on_disk: int) -> list[Step]:
        system, order, threads = self._system, self._settings.order, self._settings.threads
        vertex, third_order, second_order, sampling = fifth_order_triples(self._sizes, threads, on_disk)
        # With f_ia ≠ 0 the vertex is computed in the midst of the last exact term, among its diagrams.
        in_vertex = terms.VERTEX_NEEDS | ({Intermediate.DIAGRAM_PRODUCTS} if system.has_fov else set())
        at_end = terms.FIFTH_ORDER_SAMPLER_NEEDS if order == 5 else terms.HIGHER_ORDER_NEEDS
        above_5 = []
        if self.uses_walk:
            above_5 = [Step(None, keeps={"walk": high_orders.memory_needed(system)})]
        elif order == 6:
            above_5 = sixth_order_steps(system, threads)
        declared = [(vertex, in_vertex), (third_order, terms.AFTER_VERTEX_NEEDS)]
        declared += [(step, at_end) for step in (second_order, *above_5, sampling)]
        sizes = intermediate_bytes(self._sizes, order)
        return [replace(step, needs=_with_sizes(needs, sizes)) for step, needs in declared]


def _with_sizes(needs: terms.Needs, sizes: dict[Intermediate, float]) -> dict[Hashable, float]:
    # In a fixed order, so that every process adds the sizes up to the same number.
    return {kind: size for kind, size in sizes.items() if kind in needs}
