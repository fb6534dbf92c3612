"""The one diagram of <t³/6|D|t³/6> that costs v⁶ to sum: each t shares both its holes with one t†.

E = −½ Σ over hole pairs I, J, K of tr(t_I t_J t_K g_I t_J t_K),    with matrices over the particles
"""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.cost import copies
from .._base.weighted_draw import WeightedDraw
from .._contractions.item_sums import ListedItems, with_floor
from .._sampling.terms import StopFlag, Term
from .cost import SMALL_FLOP
from .tables import Tables


class Hexagon(ListedItems):
    """An item is (I, J, K). Each is drawn by its squared norm, which bounds the value."""

    name = "hextuples, hexagon"
    terms: tuple[Term, ...] = (Term(name, 6),)
    trusted_steps = 2_000

    def __init__(self, tables: Tables) -> None:
        holes, energies = tables.holes, tables.particles.energies
        self._t2_1 = np.ascontiguousarray(tables.t2_1.transpose(2, 3, 0, 1)[tuple(holes.pairs.members.T)])
        self._hole_energies = holes.energies[holes.pairs.members].sum(axis=1)
        self._particle_energies = np.add.outer(energies, energies)
        self._probabilities = with_floor(np.einsum("Iab,Iab->I", self._t2_1, self._t2_1), 0.01)
        self._draw, pairs, v = WeightedDraw(self._probabilities), len(holes.pairs), len(energies)
        cost = 6 * v**3 * SMALL_FLOP + copies(5 * v * v)
        super().__init__(pairs**3, pairs**3, pairs, cost.seconds, max(100_000 // v**2, 4))

    def piece(self, number: int) -> tuple[Ints, Floats]:
        """One I."""
        items = np.indices((1, self.pieces, self.pieces)).reshape(3, -1).T + np.array([number, 0, 0])
        return items, np.ones(len(items))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        items = self._draw.draw(rng, 3 * count).reshape(count, 3)
        return items, 1 / self._probabilities[items].prod(axis=1)

    def values(self, items: Ints, stop: StopFlag) -> Floats:
        t, others = self._t2_1[items[:, 0]], product(*self._t2_1[items[:, 1:].T])
        g = t * (self._hole_energies[items[:, 0], None, None] - self._particle_energies)
        return -0.5 * np.einsum("nab,nba->n", product(t, others), product(g, others))[:, None]
