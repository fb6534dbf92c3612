"""Where the sign problem sits: each topology's signed sum, sum of magnitudes and R factor."""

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
    order: int
    id: int
    excitation_class: str
    """One letter for each inner cut: S, D, T or Q at order 4."""
    multiplicity: int
    energy: float
    """The sum over all labels, in Eh."""
    abs_sum: float
    """The same sum of magnitudes."""

    @property
    def r(self) -> float:
        """|energy| / abs_sum: 1 where nothing cancels, and NaN where every diagram vanishes."""
        return r_factor([self])


def r_factor(rows: Iterable[TopologyRow]) -> float:
    """R of a set of topologies: |Σ energy| / Σ abs_sum."""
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
    """A row for each topology of `order`, or for each of `ids`, by rising ID. All sums are exact.

    Sums that need more than `memory` are refused. It defaults to Psi4's setting for a Hamiltonian from Psi4,
    and otherwise as for `compute`.
    """
    system = system_of(hamiltonian, "topology_table")
    values = {"order": order, "memory": system.memory if memory is None else memory}
    # IDs are spelt as for the mixed scheme.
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
    spare = min(
        planned_memory(system, needed, settings) - needed, memory_left(system, needed, needed, settings)
    )
    with on_threads(settings.threads):
        integrals.prepare(Access.ELEMENTS, spare)
        return tuple(
            TopologyRow(t.order, t.id, t.excitation_class, t.multiplicity, *sums.of(t)) for t in chosen
        )
