"""A job of the default scheme as a list of steps: what it will cost, before any of it is done."""

from .._base.cost import Cost, Step, kept, peak, seconds
from .._base.settings import Settings
from .._contractions.cost import RELEASE, Sizes, exact_steps, ladder_copies, rounding_steps
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Term
from .._sixth_order.cost import sixth_order_steps
from . import high_orders
from .fifth_cost import fifth_order_steps, fifth_order_triples, one_body_steps
from .job import CostEstimate
from .precision import may_round
from .triples_choice import FourthOrder


class Steps:
    """The quickest that fit in `memory` bytes on top of the integrals' own, or else the smallest."""

    def __init__(self, system: System, settings: Settings, access: Access, memory: int) -> None:
        self._system, self._settings, self._sizes = system, settings, Sizes(system)
        self._access, self._lent = access, system.integrals.work_space(access, settings.threads)
        self._room = memory + self._lent
        self._least = self._exact(0)
        self.single = may_round(self._sizes, settings, seconds(self._least))
        if self.single:
            self._sizes = Sizes(system, single=True)
            self._least = self._exact(0)
        least, most = ladder_copies(self._sizes)
        self.ladder_spare = max(self._room - peak(self._least), 0)
        self.exact = self._exact(self.ladder_spare) if most > least and self.ladder_spare else self._least

    def _exact(self, ladder_spare: int) -> list[Step]:
        n, settings = self._sizes, self._settings
        steps = exact_steps(n, settings.order, settings.threads, ladder_spare)
        steps += (fifth_order_steps(n) if settings.order >= 5 else []) + one_body_steps(n, settings.order)
        terms = {step.name: step for step in steps if isinstance(step.name, Term)}
        wanted = (term for term in terms if settings.method.weight(term.order, term.name))
        integrals = Step("integrals", Cost(self._system.integrals.flop(self._access)))
        first, *rest = (terms[term] for term in sorted(wanted, key=lambda term: term.order))
        return [integrals, first, *rounding_steps(n), *rest]

    @property
    def uses_walk(self) -> bool:
        """Whether orders 6 and up come from the Metropolis walk, which reads single integrals."""
        return self._access == Access.ELEMENTS

    @property
    def triples_memory(self) -> int:
        """The bytes that are left for the triples of order 4."""
        return self._room - kept([*self.exact, RELEASE])

    def tables_on_disk(self) -> int:
        """How many of its two tables of right rows order 5 keeps there, which only its draws can do."""
        settings = self._settings
        if settings.order != 5 or not (settings.target_error or settings.steps):
            return 0
        peaks = [peak(self._least + self._higher_orders(count)) for count in range(3)]
        return next(count for count, size in enumerate(peaks) if size <= max(self._room, min(peaks)))

    def _higher_orders(self, on_disk: int) -> list[Step]:
        system, settings = self._system, self._settings
        tables, sampling = fifth_order_triples(self._sizes, settings.threads, on_disk, settings.order)
        if settings.order == 5:
            return [*tables, sampling]
        if self.uses_walk:
            return [*tables, Step(None, keeps={"walk": high_orders.memory_needed(system)}), sampling]
        return [*tables, *sixth_order_steps(system, settings.threads), sampling]

    def estimate(self) -> CostEstimate:
        expected = possible = self.exact
        if self._settings.order > 4:
            expected = possible = self.exact + self._higher_orders(self.tables_on_disk())
        elif self._settings.method.weight(4, "triples"):
            memory, set_up = self.triples_memory, seconds(self.exact)
            triples = FourthOrder(self._system, self._settings, memory, set_up, self.single)
            expected = [*self.exact, RELEASE, *triples.expected_steps()]
            possible = [*self.exact, RELEASE, Step(None, work=triples.memory)]
        memory, highest = (max(peak(steps) - self._lent, 0) for steps in (possible, expected))
        return CostEstimate(expected, memory, highest, self._sizes.ladder.cache)
