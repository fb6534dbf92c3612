"""The diagrams that a walk moves among."""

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
_DRESSED_RANKS = (1, 2, 3, 4)
"""Singles, doubles, triples, and two doubles side by side."""


@dataclass(frozen=True, eq=False)
class Space:
    tables: LabelTables
    lowest: int
    highest: int
    amplitudes: EndTables | None = None
    """The ends of dressed diagrams; None for bare ones."""
    left_out: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, dtype=np.uint64))
    """Sorted keys of topologies of the highest order."""

    @property
    def dressed(self) -> bool:
        return self.amplitudes is not None

    @property
    def ends(self) -> int:
        """The vertices that each end stands for."""
        return 2 if self.dressed else 1

    @property
    def orders(self) -> slice:
        return slice(self.lowest, self.highest + 1)

    @property
    def updates(self) -> tuple[str, ...]:
        """A dressed diagram has no self-loops, and its weight is already a mean over all hops."""
        return UPDATE_NAMES[:-3] if self.dressed else UPDATE_NAMES

    @cached_property
    def doubles_drawn(self) -> Floats:
        """Running chances, from 0 to 1, of the doubles at a top end. One table serves both orders of them."""
        sizes = np.abs(self.tables.doubles)
        if self.amplitudes:
            sizes += np.abs(self.amplitudes.doubles)
        running = np.zeros(sizes.size + 1)
        np.cumsum(sizes, out=running[1:])
        running /= running[-1]
        return running

    def possible_shapes(self) -> Floats:
        """[middle vertices to come, open holes, shape]: 1 where the diagram can still be finished.

        A vertex's shape is 3 (holes it closes) + (particles it closes). The top's is its rank.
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
