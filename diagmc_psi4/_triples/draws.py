"""The samplers of the triples of orders 4 and 5, in a job of order 5 or more."""

from .._contractions.terms import FIFTH_ORDER_SAMPLER_NEEDS
from .._core.triples_draws import TriplesKernel
from .._integrals.system import System
from .._sampling.run import Run
from .._sampling.terms import ExactTerm, Plan
from .amplitudes import Triples
from .blocks import TERM
from .importance import TriplesImportance
from .rows import Keep
from .samplers import SingleTriples, TriplesSlabs
from .scratch import ScratchSlabs, ScratchTriples

NO_TRIPLES = Plan(exact=(ExactTerm(TERM, 0.0, 0.0),))


def triples_plan(triples: Triples, earlier: Run | None = None, release: bool = False) -> Plan:
    """A job goes on with a sampler for each kind of slab if its `earlier` run had them.

    With `release`, the amplitudes free what the samplers do not need.
    """
    amplitudes = triples.amplitudes
    if not has_triples(amplitudes.system):
        return NO_TRIPLES
    third_order, interactions, singles = (
        triples.third_order_rows,
        triples.interactions,
        amplitudes.t1_2.dense(),
    )
    if release:
        amplitudes.keep_only(FIFTH_ORDER_SAMPLER_NEEDS)
    table = triples.rows
    importance = TriplesImportance(table)
    if not importance.total:
        return NO_TRIPLES

    kernel = TriplesKernel(table, importance, third_order, singles)
    apart = earlier and any(tally.profile.name == "triples-triples, ring" for tally in earlier.tallies)
    groups = [[one] for one in interactions] if apart else [list(interactions)]
    on_disk = table.keep is Keep.DISK
    slabs = [
        ScratchSlabs(kernel, one, triples) if on_disk else TriplesSlabs(kernel, table, one) for one in groups
    ]
    if triples.third_order.keep is Keep.MEMORY:
        return Plan(samplers=(SingleTriples(amplitudes.system, kernel), *slabs))
    note = "rows on disk" if on_disk else "third-order rows on disk"
    return Plan(samplers=(ScratchTriples(kernel, triples), *slabs), notes={"triples": note})


def has_triples(system: System) -> bool:
    return sum(min(orbitals.nocc, orbitals.nvir) for orbitals in system.orbitals) >= 3
