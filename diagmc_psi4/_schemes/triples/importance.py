"""Where to draw triples: in proportion to Σ weight(left row) × weight(right row) over their dot products.

A row's weight is its squared norm. By Cauchy-Schwarz, amplitude² / probability is then bounded, so the
estimates have no heavy tails whatever the molecule.
"""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.parallel import in_parallel
from .rows import SECTORS, TriplesRows

_DOUBLES_AT_ONCE = 200_000
_FLOOR = 0.01
"""Of the mean weight, under every row: terms of order 5 can be non-zero where a row's norm is not."""


class Lottery:
    """Draws the three indices of one of `rows` by weight. The attributes are read by the kernel."""

    def __init__(self, rows: Ints, weights: Floats) -> None:
        """`rows` are flat indices into `weights`."""
        self.items = np.zeros((len(rows), 4), np.int16)
        for axis, indices in enumerate(np.unravel_index(rows, weights.shape)):
            self.items[:, axis] = indices
        self.edges = np.concatenate([[0.0], np.cumsum(weights.ravel()[rows])])
        self.edges /= self.edges[-1] or 1.0
        # The search for u starts from shortcuts[⌊u × len(shortcuts)⌋]. A power of two keeps that exact.
        count = 1 << (len(rows) // 4).bit_length()
        self.shortcuts = (np.searchsorted(self.edges, np.arange(count) / count, "right") - 1).astype(np.int64)


class TriplesImportance:
    def __init__(self, table: TriplesRows) -> None:
        holes, particles = np.split(table.sectors, [table.nholes])
        norms = _row_norms(table)

        # 1/|D| ≤ 1/(2 √(d_left d_right)), with each orbital's distance measured from mid-gap.
        energies = np.split(table.energies, [table.nholes])
        middle = (energies[0].max() + energies[1].min()) / 2
        below, above = (np.abs(part - middle) + _FLOOR for part in energies)

        def weigh(starts: Ints, sectors: Ints, distances: Floats) -> Floats:
            exists = (starts >= 0) & (table.lengths[sectors] > 0)
            weights = np.where(exists, norms(starts), 0.0) / np.sqrt(distances)
            return weights + exists * (_FLOOR * (weights.sum() / max(exists.sum(), 1)) or 1.0)

        left_sectors = holes[:, None, None] ^ holes[:, None] ^ particles
        right_sectors = holes[:, None, None] ^ particles[:, None] ^ particles
        self.left_weights = weigh(table.left, left_sectors, below[:, None, None] + below[:, None] + above)
        self.right_weights = weigh(table.right, right_sectors, below[:, None, None] + above[:, None] + above)

        rights = np.flatnonzero(self.right_weights)
        rights = rights[np.argsort(right_sectors.ravel()[rights].astype(np.uint8), kind="stable")]
        self.right = Lottery(rights, self.right_weights)
        self.sector_edges = self.right.edges[
            np.searchsorted(right_sectors.ravel()[rights], np.arange(SECTORS + 1))
        ]
        """The right rows of a sector fill this stretch of their lottery."""

        ascending = np.triu(np.ones((table.nholes,) * 2, bool), 1)[:, :, None]
        joint = self.left_weights * ascending * np.diff(self.sector_edges)[left_sectors]
        self.left = Lottery(np.flatnonzero(joint), joint)
        self.total = float(joint.sum() * self.right_weights.sum())
        """Σ weight × weight over all pairs of rows that can be drawn."""


def _row_norms(table: TriplesRows) -> Callable[[Ints], Floats]:
    """Gives the squared norms of the rows that start at these places.

    Scaling a column up on the left and down on the right leaves the dot products as they are. The bound is
    tightest when each column has the same norm on both sides.
    """
    pieces = list(table.pieces(_DOUBLES_AT_ONCE))

    def column_squares(piece: tuple[bool, int, int, int]) -> Floats:
        matrix = table.matrix(*piece[1:])
        return np.asarray(np.einsum("re,re->e", matrix, matrix))

    squares: dict[tuple[bool, int], Floats] = {}
    for (left, sector, _, _), found in zip(pieces, in_parallel(column_squares, pieces), strict=True):
        key = left, _shared(table, sector)
        squares[key] = squares.get(key, 0.0) + found

    def row_squares(piece: tuple[bool, int, int, int]) -> Floats:
        matrix, sector = table.matrix(*piece[1:]), _shared(table, piece[1])
        own, other = squares[piece[0], sector], squares.get((not piece[0], sector), 0.0)
        return np.asarray(
            np.einsum("re,re,e->r", matrix, matrix, np.sqrt(other / np.where(own > 0, own, np.inf)))
        )

    norms = np.concatenate([*in_parallel(row_squares, pieces), [0.0]])
    places = np.concatenate(
        [*(np.arange(*piece[2:], table.lengths[piece[1]]) for piece in pieces), np.empty(0, int)]
    )
    return lambda starts: np.array([norms[np.searchsorted(places, some)] for some in starts]).reshape(
        starts.shape
    )


def _shared(table: TriplesRows, sector: int) -> int:
    """A closed shell has one set of columns for both spins."""
    return sector % (SECTORS // 2) if table.system.restricted else sector
