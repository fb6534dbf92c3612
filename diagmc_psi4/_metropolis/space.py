"""The configuration space of a walk: which diagrams it visits, and the tables that give their weights."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import comb

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._core.walk import SHAPE_TABLE, UPDATE_NAMES
from .ends import EndTables
from .tables import LabelTables

_DOUBLES = 2
_BARE_ONLY_UPDATES = 3
"""The number of updates, at the end of `UPDATE_NAMES`, that only the bare walk uses."""
_DRESSED_RANKS = (1, 2, 3, 4)
"""The excitation levels of a dressed end: singles, doubles, triples, and a product of two doubles."""


@dataclass(frozen=True, eq=False)
class Space:
    """All diagrams of the orders from `lowest` to `highest`, either bare or dressed."""

    tables: LabelTables
    lowest: int
    highest: int
    amplitudes: EndTables | None = None
    """The amplitudes at the ends of dressed diagrams, or None for bare diagrams."""
    left_out: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, dtype=np.uint64))
    """The sorted keys (see `key_of`) of the topologies of the highest order that the walk must not count."""

    @property
    def dressed(self) -> bool:
        return self.amplitudes is not None

    @property
    def ends(self) -> int:
        """The number of vertices in each end of a diagram."""
        return 2 if self.dressed else 1

    @property
    def orders(self) -> slice:
        return slice(self.lowest, self.highest + 1)

    @property
    def updates(self) -> tuple[str, ...]:
        """The names of the updates that the walk uses.

        A dressed diagram has no self-loops, and its weight is already a mean over all the diagrams that "hop"
        would reach. So the dressed walk needs neither "hop" nor "extend 2" and "squeeze 2".
        """
        return UPDATE_NAMES[:-_BARE_ONLY_UPDATES] if self.dressed else UPDATE_NAMES

    @cached_property
    def doubles_drawn(self) -> Floats:
        """The cumulative distribution from which the labels of a doubles vertex at the top end are drawn.

        It runs from 0 to 1 over the flattened [i, j, a, b], and so has o²v² + 1 entries. The probabilities
        are proportional to |t₂⁽¹⁾|, plus |t₂⁽²⁾| in a dressed walk, so that one table serves both kinds of
        vertex.
        """
        sizes = np.abs(self.tables.doubles)
        if self.amplitudes:
            sizes += np.abs(self.amplitudes.doubles)
        running = np.zeros(sizes.size + 1)
        np.cumsum(sizes, out=running[1:])
        running /= running[-1]
        return running

    def possible_shapes(self) -> Floats:
        """Return an array [middle vertices to come, rank, shape]: 1 if a growing diagram can still be
        finished.

        The rank is the number of open hole lines above the next vertex. That vertex's shape is 3 × (hole
        lines that it closes) + (particle lines that it closes). In the rows of rank 0, the last index is the
        rank of the top end instead. See cython_core/walk/growth.pxd.
        """
        end_ranks = _DRESSED_RANKS if self.dressed else (_DOUBLES,)
        possible = np.zeros(SHAPE_TABLE)
        can_finish = set(end_ranks)
        for to_come, table in enumerate(possible):
            if to_come:
                for rank, holes, particles in product(range(1, len(table)), range(3), range(3)):
                    allowed = comb(rank, holes) * comb(rank, particles) > 0
                    table[rank, 3 * holes + particles] = (
                        allowed and rank + 2 - holes - particles in can_finish
                    )
                can_finish = set(np.flatnonzero(table.any(axis=1)).tolist())
            table[0, list(can_finish.intersection(end_ranks))] = 1
        return possible
