"""The distribution of the virtual orbitals in a sample of the quadruples: a mixture of products p(ab) p(cd).

Each virtual orbital e gives one product, ‖t₃⁽²⁾_abe‖² ‖<cd||e·>‖², which imitates the largest term of t₄⁽³⁾.
One more, ‖t₂⁽¹⁾_ab‖² ‖t₂⁽¹⁾_cd‖², has half of the probability, and imitates the terms with two doubles. The
norms run over the occupied indices.
"""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.weighted_draw import WeightedDraw
from .._contractions.item_sums import with_floor
from .subsets import SPLITS
from .tables import Tables

_FLOOR = 0.03


class QuadruplesImportance:
    def __init__(self, tables: Tables, norms: Floats) -> None:
        occupied, virtual = tables.occupied, tables.virtual
        self._pairs = pairs = virtual.pairs
        labels = np.broadcast_arrays(np.arange(virtual.count)[:, None], *pairs.members.T)
        positions, signs = virtual.triples.locate(np.stack(labels, axis=-1))
        denominators = np.abs(virtual.energies[pairs.members].sum(axis=1) - 2 * occupied.energies.mean())
        left = norms[len(occupied.triples) :][positions] * np.abs(signs) / (denominators + _FLOOR)
        right = tables.ovvv.norms() / (denominators + _FLOOR)
        doubles = (tables.by_pairs() ** 2).sum(axis=1)
        self._shares = np.append(with_floor(left.sum(axis=1) * right.sum(axis=1), _FLOOR), 1.0) / 2
        self._halves = [with_floor(np.vstack([half, doubles]), _FLOOR) for half in (left, right)]
        """The distributions p(ab) and p(cd), each as [product, pair]."""
        self._products = WeightedDraw(self._shares)
        self._draws = [WeightedDraw(half.ravel()) for half in self._halves]

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        """Return `count` sorted items [n, 4] and their probabilities.

        A probability is right only if the item repeats no orbital. Other items have no energy.
        """
        size, members = len(self._pairs), self._pairs.members
        starts = size * self._products.draw(rng, count)
        items = np.sort(
            np.hstack([members[one.draw_within(rng, starts, starts + size) - starts] for one in self._draws])
        )
        return items, self.probabilities(items)

    def probabilities(self, items: Ints) -> Floats:
        """Return the probability of each item [n, 4], summed over the six ways to split it into two pairs."""
        left, right = (self._pairs.locate(half)[0] for half in np.split(items[:, SPLITS], 2, axis=2))
        return np.asarray(
            np.einsum("r,rns,rns->n", self._shares, self._halves[0][:, left], self._halves[1][:, right])
        )
