"""Holds the number of natural virtual orbitals fixed over the displacements of a finite difference.

If an occupation crossed the tolerance between two displacements, the energy would have a step. So each
system keeps as many orbitals as it did at its first geometry. One call may hold several systems: the bases
of an extrapolation, and the fragments of a counterpoise correction.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Floats
from .._orbitals.natural_orbitals import Counts

_LONGEST_MOVE = 1.0
"""The distance in bohr beyond which an atom is taken for one of another fragment, not for a displaced one."""


@dataclass
class _System:
    geometry: Floats
    """The positions [atom, xyz] in bohr at which the system was last seen."""
    counts: Counts = field(default_factory=dict)


@dataclass
class VirtualCounts:
    """The counts of all the systems of one call of the driver."""

    has_fragments: bool = False
    """Whether two systems may differ only in their positions, as the monomers of a water dimer do."""
    _systems: dict[Hashable, list[_System]] = field(default_factory=dict)

    def of(self, description: Hashable, geometry: Floats) -> Counts:
        """Return the counts of the system with this description and geometry [atom, xyz], in bohr.

        They are empty for a new system, whose first job fills them in.
        """

        def move(system: _System) -> float:
            return float(np.linalg.norm(system.geometry - geometry, axis=1).max())

        alike = self._systems.setdefault(description, [])
        nearest = min(alike, key=move, default=None)
        if nearest is None or (self.has_fragments and move(nearest) > _LONGEST_MOVE):
            nearest = _System(geometry)
            alike.append(nearest)
        nearest.geometry = geometry  # so that the system is followed through an optimisation
        return nearest.counts
