"""The samplers of the triples of orders 4 and 5, in a job of order 5 or more."""

from ..._core.triples_draws import TriplesKernel
from ..._integrals.system import System
from ..._sampling.run import Run
from ..._sampling.terms import ExactTerm, Plan
from .amplitudes import Triples
from .blocks import TERM
from .importance import TriplesImportance
from .rows import Keep
from .samplers import SingleTriples, TriplesSlabs
from .scratch import ScratchSlabs, ScratchTriples


def triples_plan(triples: Triples, earlier: Run | None = None) -> Plan:
    """A job goes on with a sampler for each kind of slab if its `earlier` run had them."""
    amplitudes = triples.amplitudes
    importance = TriplesImportance(triples.rows) if has_triples(amplitudes.system) else None
    if importance is None or not importance.total:
        return Plan(exact=(ExactTerm(TERM, 0.0, 0.0),))
    table = triples.rows
    kernel = TriplesKernel(table, importance, triples.third_order_rows, amplitudes.t1_2.dense())
    apart = earlier and any(tally.profile.name == "triples-triples, ring" for tally in earlier.tallies)
    groups = [[one] for one in triples.interactions] if apart else [list(triples.interactions)]
    if table.keep is Keep.DISK:
        slabs = (ScratchSlabs(kernel, group, triples) for group in groups)
        return Plan(samplers=(ScratchTriples(kernel, triples), *slabs), notes={"triples": "rows on disk"})
    single = SingleTriples(amplitudes.system, kernel)
    return Plan(samplers=(single, *(TriplesSlabs(kernel, group) for group in groups)))


def has_triples(system: System) -> bool:
    return sum(min(orbitals.nocc, orbitals.nvir) for orbitals in system.orbitals) >= 3
