"""The samplers of the triples of orders 4 and 5, over rows that are stored."""

from ..._core.triples_draws import TriplesKernel
from ..._integrals.system import System
from ..._sampling.terms import ExactTerm, Plan, Term
from .amplitudes import Triples
from .blocks import TERM
from .costs import DRAW_OVER_VISIT, amplitude_cost
from .importance import TriplesImportance
from .pair_interactions import HoleLadder, ParticleLadder, Ring
from .rows import Keep
from .samplers import SingleTriples, TriplesSlabs
from .scratch import ScratchSlabs, ScratchTriples


def triples_plan(triples: Triples, order: int) -> Plan:
    amplitudes = triples.amplitudes
    importance = TriplesImportance(triples.rows) if has_triples(amplitudes.system) else None
    if importance is None or not importance.total:
        return Plan(exact=(ExactTerm(TERM, 0.0, 0.0),))
    table = triples.rows
    element_cost = amplitude_cost(amplitudes.system)
    draw_cost = DRAW_OVER_VISIT * element_cost
    if order == 4:
        return Plan(samplers=(SingleTriples(TriplesKernel(table, importance), (TERM,), draw_cost),))

    kernel = TriplesKernel(table, importance, triples.third_order_rows, amplitudes.t1_2.dense())
    terms, step_cost = (TERM, Term("triples-others", 5)), 2.5 * draw_cost
    interactions = (make(amplitudes.system) for make in (ParticleLadder, HoleLadder, Ring))
    if table.keep is Keep.DISK:
        slabs = (ScratchSlabs(kernel, triples, one, element_cost) for one in interactions)
        return Plan(
            samplers=(ScratchTriples(kernel, triples, terms, step_cost), *slabs),
            notes={"triples": "rows on disk"},
        )
    single = SingleTriples(kernel, terms, step_cost)
    return Plan(samplers=(single, *(TriplesSlabs(kernel, one, element_cost) for one in interactions)))


def has_triples(system: System) -> bool:
    return sum(min(orbitals.nocc, orbitals.nvir) for orbitals in system.orbitals) >= 3
