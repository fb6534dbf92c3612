"""Locate the sign problem by summing each Hugenholtz topology exactly over its orbital indices.

With w for the weights of a topology's diagrams, its R factor is R = |Σ w| / Σ |w|. A small R means that the
diagrams nearly cancel, which makes them costly to sample (arXiv:2203.12666, supplement, section "Sign
problem").
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from .._base.parallel import on_threads
from .._base.settings import parse_settings
from .._integrals.integrals import Access
from .._readers.hamiltonian import Hamiltonian, system_of
from .._schemes.preflight import check_fov, check_gap, memory_left, planned_memory
from .._theory.index_sums import IndexSums, summable_topologies
from .._theory.topologies import Topology


@dataclass(frozen=True)
class TopologyRow:
    """The exact sums of one topology."""

    order: int
    id: int
    excitation_class: str
    """The excitation level at each inner cut, as a letter: S, D, T or Q at order 4."""
    multiplicity: int
    """The number of ways to write the adjacency matrix as a sum of two permutation matrices."""
    energy: float
    """The sum of the diagrams' weights over all orbital indices, in Eh."""
    abs_sum: float
    """The sum of the magnitudes of those weights, in Eh."""

    @property
    def r(self) -> float:
        """The R factor |energy| / abs_sum. It is 1 if nothing cancels, and NaN if every diagram vanishes."""
        return r_factor([self])


def r_factor(rows: Iterable[TopologyRow]) -> float:
    """Return the R factor of a set of topologies, |Σ energy| / Σ abs_sum."""
    chosen = list(rows)
    magnitude = math.fsum(row.abs_sum for row in chosen)
    return abs(math.fsum(row.energy for row in chosen)) / magnitude if magnitude else math.nan


def topology_table(
    hamiltonian: Hamiltonian,
    order: int,
    *,
    ids: Iterable[int] | None = None,
    memory: float | str | None = None,
) -> tuple[TopologyRow, ...]:
    """Return a row for each topology of `order`, or for each of `ids`, by rising ID. All sums are exact.

    Sums that need more than `memory` are refused. It defaults to Psi4's setting for a Hamiltonian from Psi4,
    and otherwise as for `compute`.
    """
    system = system_of(hamiltonian, "topology_table")
    values = {"order": order, "memory": system.memory if memory is None else memory}
    # The IDs are parsed and checked as the bare scheme's `exact_topologies` are.
    settings = parse_settings(
        values | {"scheme": "bare", "exact_topologies": ids},
        lambda name: name.replace("exact_topologies", "ids"),
    )
    if ids is None:
        chosen = summable_topologies(settings.order)
    else:
        chosen = [Topology.from_id(settings.order, number) for number in settings.exact_topologies]

    check_fov(system.has_fov, replace(settings, scheme="topology"))
    check_gap(system)
    integrals = system.integrals
    sums = IndexSums(system.orbitals, integrals.block)
    own_memory = max(map(sums.memory_needed, chosen), default=0)
    needed = own_memory + integrals.memory_needed(Access.ELEMENTS, settings.threads)
    free_memory = min(
        planned_memory(system, needed, settings) - needed, memory_left(system, needed, needed, settings)
    )
    with on_threads(settings.threads):
        integrals.prepare(Access.ELEMENTS, free_memory)
        return tuple(
            TopologyRow(t.order, t.id, t.excitation_class, t.multiplicity, *sums.of(t)) for t in chosen
        )
