"""Sample the one diagram of the hextuples, <t³/6|D|t³/6> with t = t₂⁽¹⁾, whose exact sum costs v⁶.

In it, each t of the ket shares both its hole lines with one t of the bra, and the six particle lines form a
ring. For an occupied pair I, let t_I and g_I be the matrices [a, b] of t and of g = D t. Then

    E = −½ Σ_IJK tr(t_I t_J t_K g_I t_J t_K).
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
    """The sum over items (I, J, K). Each pair is sampled by the squared norm of its t₂⁽¹⁾, which bounds E."""

    name = "hextuples, hexagon"
    terms: tuple[Term, ...] = (Term(name, 6),)
    trusted_steps = 2_000

    def __init__(self, tables: Tables) -> None:
        occupied, energies = tables.occupied, tables.virtual.energies
        self._t2_1 = np.ascontiguousarray(tables.t2_1.transpose(2, 3, 0, 1)[tuple(occupied.pairs.members.T)])
        self._occupied_energies = occupied.energies[occupied.pairs.members].sum(axis=1)
        self._virtual_energies = np.add.outer(energies, energies)
        self._probabilities = with_floor(np.einsum("Iab,Iab->I", self._t2_1, self._t2_1), 0.01)
        self._draw, pairs, v = WeightedDraw(self._probabilities), len(occupied.pairs), len(energies)
        cost = 6 * v**3 * SMALL_FLOP + copies(5 * v * v)
        super().__init__(pairs**3, pairs**3, pairs, cost.seconds, max(100_000 // v**2, 4))

    def piece(self, number: int) -> tuple[Ints, Floats]:
        """Return all items [n, 3] with I = `number`, and their weights."""
        items = np.indices((1, self.pieces, self.pieces)).reshape(3, -1).T + np.array([number, 0, 0])
        return items, np.ones(len(items))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        items = self._draw.draw(rng, 3 * count).reshape(count, 3)
        return items, 1 / self._probabilities[items].prod(axis=1)

    def values(self, items: Ints, stop: StopFlag) -> Floats:
        t2_1, others = self._t2_1[items[:, 0]], product(*self._t2_1[items[:, 1:].T])
        g = t2_1 * (self._occupied_energies[items[:, 0], None, None] - self._virtual_energies)
        return -0.5 * np.einsum("nab,nba->n", product(t2_1, others), product(g, others))[:, None]
