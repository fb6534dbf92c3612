"""The scheme `bare`: the Metropolis walk of Bighin, Ho, Lemeshko and Tscherbul, arXiv:2203.12666.

It samples every order from 2 on, over Hugenholtz diagrams with a spin orbital on each line. Topologies that
the setting `exact_topologies` names are summed exactly instead. The Metropolis step is in
cython_core/walk/chain.pxd.
"""

import time

import numpy as np

from .._base.errors import DiagMCError
from .._base.settings import Settings
from .._contractions.amplitudes import Amplitudes
from .._core.walk import key_of
from .._fermions.integrals import fermion_integrals
from .._integrals.integrals import Access
from .._integrals.system import System
from .._metropolis.sampler import Walk
from .._metropolis.space import Space
from .._metropolis.tables import LabelTables
from .._metropolis.tuning import Tuning
from .._metropolis.warm_up import warm_up
from .._sampling.terms import ExactTerm, Plan, Term
from .._theory.index_sums import IndexSums
from .._theory.topologies import Topology
from .job import Job

_LOWEST_ORDER = 2
_TOPOLOGY_COUNTS = {2: 1, 3: 3, 4: 39, 5: 840, 6: 27300}
"""The number of topologies of each order."""
_SPECTATOR_WEIGHT = 0.7
"""The factor on the probability of proposing a line that keeps its label through a vertex."""
_PENALTY_RANGE = 1e4
"""The most by which a user's penalty may lie below the tuned one.

At that limit the walk spends one step in 200 on physical diagrams.
"""


def access(settings: Settings) -> Access:
    _exact_topologies(settings)  # refuses a wrong ID before any integral is computed
    return Access.ELEMENTS


def memory_needed(system: System, settings: Settings) -> int:
    sums = IndexSums(system.orbitals, system.integrals.block)
    largest_sum = max(map(sums.memory_needed, _exact_topologies(settings)), default=0)
    return max(largest_sum, LabelTables.memory_needed(system))


def plan(job: Job) -> Plan:
    """Return the exact topologies, and a walk over all others. A wholly exact order is not walked."""
    order, chosen = job.settings.order, _exact_topologies(job.settings)
    sums = IndexSums(job.system.orbitals, job.system.integrals.block)
    exact = Plan(exact=tuple(_exact_term(sums, topology) for topology in chosen))
    if len(chosen) == _TOPOLOGY_COUNTS.get(order):
        order, chosen = order - 1, []
    return exact + walk(job, order, chosen) if order >= _LOWEST_ORDER else exact


def _exact_topologies(settings: Settings) -> list[Topology]:
    return [Topology.from_id(settings.order, number) for number in sorted(set(settings.exact_topologies))]


def _exact_term(sums: IndexSums, topology: Topology) -> ExactTerm:
    start = time.perf_counter()
    energy = sums.of(topology).energy
    return ExactTerm(Term(f"topology {topology.id}", topology.order), energy, time.perf_counter() - start)


def walk(job: Job, order: int, left_out: list[Topology], first_measured: int = _LOWEST_ORDER) -> Plan:
    """Return a tuned walk for the orders `first_measured` to `order`, without the topologies `left_out`."""
    keys = np.array(sorted(key_of(topology.lines) for topology in left_out), dtype=np.uint64)
    general = fermion_integrals(job.system)
    doubles = general.first_order_doubles() if general else Amplitudes(job.system).t2_1.dense()
    tables = LabelTables.with_doubles(job.system, doubles, _SPECTATOR_WEIGHT)
    space = Space(tables, _LOWEST_ORDER, order, left_out=keys)
    tuning = Tuning.unpacked(
        job.tuned("bare walk", lambda seed: _tune(space, first_measured, job.settings, seed).packed())
    )
    terms = tuple(
        Term("other topologies" if left_out and n == order else "all topologies", n)
        for n in range(first_measured, order + 1)
    )
    notes = {
        "Unphysical penalty": f"{_penalty(space, tuning.unphysical_weight):.3g}",
        "Steps by order": " ".join(f"{share:.0%}" for share in tuning.shares[space.orders]),
    }
    return Plan(samplers=(Walk("bare walk", terms, space, tuning),), notes=notes)


def _tune(space: Space, first_measured: int, settings: Settings, seed: np.random.SeedSequence) -> Tuning:
    """Return the walk's tuning, with the user's penalty if there is one and it is workable."""
    tuning = warm_up(space, first_measured, None, seed)
    if settings.unphysical_penalty is None:
        return tuning
    tuned = _penalty(space, tuning.unphysical_weight)
    if settings.unphysical_penalty < tuned / _PENALTY_RANGE:
        raise DiagMCError(
            f"An unphysical penalty of {settings.unphysical_penalty:g} would keep the walk among unphysical "
            f"diagrams, whose weight it divides. Leave it unset, or use one near {tuned:.2g}."
        )
    return warm_up(space, first_measured, _penalty(space, settings.unphysical_penalty), seed)


def _penalty(space: Space, unphysical_weight: float) -> float:
    """Convert the factor on the weight of unphysical diagrams to the paper's penalty, or the reverse.

    The formula is its own inverse. At a penalty of 1, the sum over a self-loop's labels counts as one label.
    """
    return 1 / (space.tables.nholes * unphysical_weight)
