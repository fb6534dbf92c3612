"""Sets of occupied or of virtual spin orbitals, grouped by their total spin and irrep.

The *kind* of a set is IRREPS × (its number of beta orbitals) + (the product of its irreps). An element of a
tensor can be non-zero only if its upper and its lower indices are of the same kind.
"""

from functools import cached_property
from itertools import chain, combinations

import numpy as np

from .._base.arrays import Floats, Ints
from .._integrals.orbitals import IRREPS
from .._integrals.system import System

SPLITS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2], [2, 3, 0, 1], [3, 1, 0, 2], [1, 2, 0, 3]])
"""The six ways to split four indices into two pairs, as even permutations. The last three swap the pairs."""


def length(span: slice) -> int:
    return int(span.stop - span.start)


def joined(kind: int, other: int) -> int:
    """Return the kind of the union of two sets."""
    return (kind // IRREPS + other // IRREPS) * IRREPS + (kind ^ other) % IRREPS


def without(kind: int, part: int) -> int:
    """Return the kind of what is left of a set when a subset of the kind `part` is removed."""
    return (kind // IRREPS - part // IRREPS) * IRREPS + (kind ^ part) % IRREPS


class Space:
    """The occupied (`letter` 'o') or virtual ('v') spin orbitals, numbered from 0 with alpha before beta."""

    def __init__(self, system: System, letter: str) -> None:
        labels = system.spin_orbitals
        self.offset = 0 if letter == "o" else labels.nholes
        """The number to add to an index in this space to get its index in `SpinOrbitals`."""
        own = slice(labels.nholes) if letter == "o" else slice(labels.nholes, None)
        self.energies, self.spins, self.irreps = labels.energies[own], labels.spins[own], labels.irreps[own]
        self.count, alphas = len(self.spins), int(np.count_nonzero(self.spins == 0))
        self.halves = slice(0, alphas), slice(alphas, self.count)
        self.spatial = np.arange(self.count) - alphas * self.spins
        self.flipped = np.roll(np.arange(self.count), alphas)
        """The index of each orbital's partner of the other spin, in a closed shell."""
        self.ones, self.pairs, self.triples = (Subsets(self, size) for size in (1, 2, 3))

    def kinds(self, sets: Ints) -> Ints:
        """Return the kind of each set of orbitals along the last axis."""
        return self.spins[sets].sum(axis=-1) * IRREPS + np.bitwise_xor.reduce(self.irreps[sets], axis=-1)

    def copies(self, sets: Ints, restricted: bool) -> Floats:
        """Return how often each of the sorted sets[n, size] counts in an exact sum.

        In a closed shell, a set and its image with all spins flipped have the same energy. One of them counts
        twice, and the other not at all.
        """
        if not restricted:
            return np.ones(len(sets))
        digits = self.count ** np.arange(sets.shape[1])
        return np.asarray(1.0 + np.sign((np.sort(self.flipped[sets]) - sets) @ digits))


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
