"""The default scheme: sum every term that costs N⁶ or less, and sample or sum those that hold triples.

The exact terms are in `_contractions/exact.py`, the triples in `_triples/`, and order 6 in `_sixth_order/`.
`steps.py` predicts their cost. docs/internals/method.md derives the terms.
"""

from dataclasses import dataclass, replace

from .._base.cost import seconds
from .._base.settings import Settings
from .._base.tasks import on_ranks
from .._contractions.amplitudes import Amplitudes
from .._contractions.crossed_ladder import crossed_ladder_plan
from .._contractions.exact import Formulas, exact_formulas, mp3_singles_doubles_coupling
from .._contractions.terms import FIFTH_ORDER_SAMPLER_NEEDS, HIGHER_ORDER_NEEDS, MP3_DOUBLES
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Plan
from .._triples.amplitudes import Triples
from .._triples.fifth_order import triples_plan
from .._triples.numerators import SinglesAndDoubles
from .._triples.scratch import check_scratch
from . import high_orders
from .job import CostEstimate, Job
from .precision import note_on_rounding
from .sixth_order_plan import sixth_order_plan
from .steps import Steps
from .triples_choice import fifth_order_plan, triples_correction_plan

_LOWEST_ORDER_WITH_WALK = 7
"""A job of this order or more uses the Metropolis walk, and does so for its order 6 too."""


def access(settings: Settings) -> Access:
    if settings.order >= _LOWEST_ORDER_WITH_WALK:
        return Access.ELEMENTS
    by_order = {2: Access.PAIRS, 3: Access.FEW_LADDERS, 4: Access.FEW_LADDERS}
    return by_order.get(settings.order, Access.MANY_LADDERS)


def memory_needed(system: System, settings: Settings) -> int:
    return Steps(system, settings, access(settings), 0).estimate().memory


def estimate_cost(system: System, settings: Settings, memory: int) -> CostEstimate:
    steps = Steps(system, settings, access(settings), memory)
    if tables := steps.tables_on_disk():
        check_scratch(system, tables, steps.single)
    return steps.estimate()


def plan(job: Job) -> Plan:
    return follow(Steps(job.system, job.settings, access(job.settings), job.memory), job)


def follow(steps: Steps, job: Job) -> Plan:
    """Compute the terms of `job`, with the algorithms and the precision that `steps` has chosen."""
    order = job.settings.order
    amplitudes = Amplitudes(job.system, steps.ladder_memory, for_fifth_order=order >= 5)
    on_disk = job.agreed(steps.tables_on_disk())
    triples = Triples(amplitudes, on_disk)
    exact = _ExactTerms(steps, amplitudes, exact_formulas(amplitudes, order, triples.vertices))

    terms = exact.of_second_order(job)
    if job.agreed(steps.single):
        amplitudes.round_to_single()
        job, terms = replace(job, single=True), replace(terms, notes=note_on_rounding(job.system))
    terms += exact.of_orders(job, range(3, order + 1))
    if order >= 3:
        terms = replace(terms, doubles_doubles=exact.doubles_doubles(job, terms))

    if not job.settings.method.has_triples:
        return terms
    if order == 4:
        return terms + _triples_of_order_4(job, steps, amplitudes)
    return terms + _sampled_terms_of_higher_orders(job, steps, triples, on_disk)


@dataclass(frozen=True)
class _ExactTerms:
    """Computes the terms that `steps` lists, and frees each intermediate after the last that needs it."""

    steps: Steps
    amplitudes: Amplitudes
    formulas: Formulas

    def of_orders(self, job: Job, orders: range) -> Plan:
        values = []
        for term in self.steps.exact_terms:
            if term.order in orders:
                values.append(job.exact(term, self.formulas[term]))
                self.amplitudes.keep_only(self.steps.needed_after(term))
        return Plan(tuple(values))

    def of_second_order(self, job: Job) -> Plan:
        """Return order 2 with its same-spin part. It is always computed in double precision."""
        with on_ranks(job.rank_group):
            # A resumed job skips the formula, so all ranks compute t₂⁽¹⁾ here at the latest.
            terms, t2_1 = self.of_orders(job, range(2, 3)), self.amplitudes.t2_1
            return replace(terms, same_spin=t2_1.through_denominators(t2_1, same_spin=True))

    def doubles_doubles(self, job: Job, terms: Plan) -> float:
        """Return order 3 without its terms in f_ia. Other programs call this MP3 on Kohn-Sham orbitals."""
        [doubles] = (exact.energy for exact in terms.exact if exact.term == MP3_DOUBLES)
        with on_ranks(job.rank_group):  # only a resumed job has anything left to compute, at a cost of N⁵
            coupling = mp3_singles_doubles_coupling(self.amplitudes)
        self.amplitudes.keep_only(self.steps.needed_after(self.steps.exact_terms[-1]))
        return doubles - coupling


def _triples_of_order_4(job: Job, steps: Steps, amplitudes: Amplitudes) -> Plan:
    return triples_correction_plan(
        replace(job, memory=steps.triples_memory), SinglesAndDoubles(amplitudes.t2_1), seconds(steps.exact)
    )


def _sampled_terms_of_higher_orders(job: Job, steps: Steps, triples: Triples, on_disk: int) -> Plan:
    """Return the triples of orders 4 and 5, the crossed ladder of order 5, and all of orders 6 and up."""
    order, amplitudes = job.settings.order, triples.amplitudes
    sampled = crossed_ladder_plan(amplitudes.blocks.doubles(amplitudes.t2_1), triples.ladder)
    with on_ranks(job.rank_group):
        sampled += triples_plan(triples, job.host.head_start().pair_terms_apart, release=order == 5)
    amplitudes.keep_only(FIFTH_ORDER_SAMPLER_NEEDS if order == 5 else HIGHER_ORDER_NEEDS)
    if steps.uses_walk:
        return sampled + high_orders.plan(job, triples)
    if order == 6:
        sampled += sixth_order_plan(job, triples)
    if on_disk or amplitudes.single:  # neither allows an exact sum
        return sampled
    return fifth_order_plan(job, sampled, amplitudes, seconds(steps.exact))
