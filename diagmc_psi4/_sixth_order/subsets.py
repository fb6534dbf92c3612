"""Sets of occupied or of virtual spin orbitals, grouped by their total spin and irrep.

_triples/sectors.py defines the *kind* of a set, which combines the two.
"""

from functools import cached_property
from itertools import chain, combinations

import numpy as np

from .._base.arrays import Floats, Ints
from .._integrals.system import System
from .._triples.sectors import OrbitalSpace

SPLITS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2], [2, 3, 0, 1], [3, 1, 0, 2], [1, 2, 0, 3]])
"""The six ways to split four indices into two pairs, as even permutations. The last three swap the pairs."""


def length(span: slice) -> int:
    return int(span.stop - span.start)


class Space(OrbitalSpace):
    """The occupied or the virtual spin orbitals, with all their sets of one, two and three."""

    def __init__(self, system: System, letter: str) -> None:
        super().__init__(system, letter)
        self.ones, self.pairs, self.triples = (Subsets(self, size) for size in (1, 2, 3))


class Subsets:
    """All sets of `size` orbitals of a space, sorted by kind. `spans` gives the range of each kind."""

    def __init__(self, space: Space, size: int) -> None:
        labels = np.fromiter(chain.from_iterable(combinations(range(space.count), size)), np.intp)
        members = labels.reshape(-1, size)
        kinds = space.kinds(members)
        order = np.argsort(kinds, kind="stable")
        self.members: Ints = members[order]
        """The orbitals of each set as [set, size], in rising order within a set."""
        self.kinds: Ints = kinds[order]
        present, starts, counts = np.unique(self.kinds, return_index=True, return_counts=True)
        self.spans = {
            int(kind): slice(int(start), int(start + count))
            for kind, start, count in zip(present, starts, counts, strict=True)
        }
        self._shape = (space.count,) * size

    def __len__(self) -> int:
        return len(self.members)

    def span(self, kind: int) -> slice:
        return self.spans.get(kind, slice(0, 0))

    @cached_property
    def _positions(self) -> Ints:
        positions = np.zeros(self._shape, np.intp)
        positions[tuple(self.members.T)] = np.arange(len(self))
        return positions

    def locate(self, sets: Ints) -> tuple[Ints, Floats]:
        """Return the position of each set along the last axis, and the sign of the permutation that sorts it.

        The sign is 0 if an orbital is repeated.
        """
        signs = np.ones(sets.shape[:-1])
        for first, second in combinations(range(sets.shape[-1]), 2):
            signs *= np.sign(sets[..., second] - sets[..., first])
        return self._positions[tuple(np.moveaxis(np.sort(sets), -1, 0))], signs
