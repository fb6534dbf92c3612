"""The default scheme: sum what costs N⁶ or less, and sample or sum what holds triples."""

from dataclasses import replace

from .._base.cost import seconds
from .._base.settings import Settings
from .._base.team import in_team
from .._contractions.amplitudes import Amplitudes
from .._contractions.crossed_ladder import crossed_ladder_plan
from .._contractions.exact import exact_formulas
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Plan
from .._triples.amplitudes import Triples
from .._triples.draws import triples_plan
from .._triples.scratch import check_scratch
from . import high_orders
from .job import Job, Outline
from .precision import note_on_rounding
from .sixth_order_plan import sixth_order_plan
from .steps import Steps
from .triples_choice import fifth_order_plan, fourth_order_plan

_WALK_FROM = 7
"""A job of this order or more walks, for its order 6 too."""


def access(settings: Settings, walk_from: int = _WALK_FROM) -> Access:
    if settings.order >= walk_from:
        return Access.ELEMENTS
    by_order = {2: Access.PAIRS, 3: Access.FEW_LADDERS, 4: Access.FEW_LADDERS}
    return by_order.get(settings.order, Access.MANY_LADDERS)


def memory_needed(system: System, settings: Settings, walk_from: int = _WALK_FROM) -> int:
    return Steps(system, settings, access(settings, walk_from), 0).outline().memory


def outline(system: System, settings: Settings, memory: int, walk_from: int = _WALK_FROM) -> Outline:
    steps = Steps(system, settings, access(settings, walk_from), memory)
    if tables := steps.tables_on_disk():
        check_scratch(system, tables)
    return steps.outline()


def plan(job: Job, walk_from: int = _WALK_FROM) -> Plan:
    system, settings, order = job.system, job.settings, job.settings.order
    steps = Steps(system, settings, access(settings, walk_from), job.memory)
    amplitudes = Amplitudes(system, steps.ladder_spare, for_fifth_order=order >= 5)
    on_disk = job.agreed(steps.tables_on_disk())
    triples = Triples(amplitudes, on_disk)
    weight, formulas = settings.method.weight, exact_formulas(amplitudes, order, triples.vertices)

    def summed(job: Job, orders: range) -> Plan:
        terms = (term for term in formulas if term.order in orders and weight(term.order, term.name))
        return Plan(tuple(job.exact(term, formulas[term]) for term in terms))

    with in_team(job.team):
        exact = summed(job, range(3))
        same_spin = amplitudes.t2_1.through_denominators(amplitudes.t2_1, same_spin=True)
    if job.agreed(steps.single):
        amplitudes.round_to_single()
        job, exact = replace(job, single=True), replace(exact, notes=note_on_rounding(system))
    exact = replace(exact, same_spin=same_spin) + summed(job, range(3, order + 1))
    if not weight(4, "triples"):
        return exact
    set_up = seconds(steps.exact)
    if order == 4:
        amplitudes.release()
        return exact + fourth_order_plan(replace(job, memory=steps.triples_memory), amplitudes, set_up)
    draws = crossed_ladder_plan(amplitudes.blocks.doubles(amplitudes.t2_1), triples.ladder)
    with in_team(job.team):
        draws += triples_plan(triples, job.earlier, release=order == 5)
    if order >= walk_from:
        return exact + draws + high_orders.plan(job, triples)
    if order == 6:
        draws += sixth_order_plan(job, triples)
    return exact + (
        draws if on_disk or amplitudes.single else fifth_order_plan(job, draws, amplitudes, set_up)
    )
