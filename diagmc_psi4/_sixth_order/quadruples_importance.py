"""Where to draw the four particles of a block of quadruples: from a mixture of products p(ab) p(cd).

For each particle e there is one product, ‖x_abe‖² ‖<cd||e·>‖², after the largest term of q. One more,
‖t_ab‖² ‖t_cd‖², follows u t and the terms in two t.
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
        holes, particles = tables.holes, tables.particles
        self._pairs = pairs = particles.pairs
        labels = np.broadcast_arrays(np.arange(particles.count)[:, None], *pairs.members.T)
        positions, signs = particles.triples.locate(np.stack(labels, axis=-1))
        denominators = np.abs(particles.energies[pairs.members].sum(axis=1) - 2 * holes.energies.mean())
        left = norms[len(holes.triples) :][positions] * np.abs(signs) / (denominators + _FLOOR)
        right = tables.three_particles.norms() / (denominators + _FLOOR)
        doubles = (tables.by_pairs() ** 2).sum(axis=1)
        self._shares = np.append(with_floor(left.sum(axis=1) * right.sum(axis=1), _FLOOR), 1.0) / 2
        self._halves = [with_floor(np.vstack([half, doubles]), _FLOOR) for half in (left, right)]
        """[product, pair]."""
        self._products = WeightedDraw(self._shares)
        self._draws = [WeightedDraw(half.ravel()) for half in self._halves]

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        """Rising labels, and their probabilities. Those are right only where no label is repeated."""
        size, members = len(self._pairs), self._pairs.members
        starts = size * self._products.draw(rng, count)
        items = np.sort(
            np.hstack([members[one.draw_within(rng, starts, starts + size) - starts] for one in self._draws])
        )
        return items, self.probabilities(items)

    def probabilities(self, items: Ints) -> Floats:
        left, right = (self._pairs.locate(half)[0] for half in np.split(items[:, SPLITS], 2, axis=2))
        return np.asarray(
            np.einsum("r,rns,rns->n", self._shares, self._halves[0][:, left], self._halves[1][:, right])
        )
