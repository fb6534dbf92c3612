"""Where order 5 draws triples: by Σ weight(left row) × weight(right row) over their dot products.

A row's weight is its squared norm. By Cauchy-Schwarz, amplitude² / probability is then bounded, so the
estimates have no heavy tails whatever the molecule.
"""

from collections.abc import Iterable

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel, spans
from .._base.weighted_draw import WeightedDraw
from .row_layout import SECTORS
from .rows import TriplesRows, Window

_FLOOR = 0.01
"""Of the mean weight, under every row: terms of order 5 can be non-zero where a row's norm is not."""


class TriplesImportance:
    """The attributes are read by TriplesKernel."""

    def __init__(self, table: TriplesRows) -> None:
        holes, particles = np.split(table.sectors.astype(np.uint8), [table.nholes])
        left_norms, right_norms = _row_norms(table)
        below, above = table.distances()

        self.left_weights = _weigh(left_norms, below, below[:, None] + above)
        self.right_weights = _weigh(right_norms, below, above[:, None] + above)
        left_sectors = holes[:, None, None] ^ holes[:, None] ^ particles
        right_sectors = (holes[:, None, None] ^ particles[:, None] ^ particles).ravel()

        exists = self.right_weights.ravel() > 0
        by_sector = [np.flatnonzero(exists & (right_sectors == sector)) for sector in range(SECTORS)]
        ends, rights = np.cumsum([0, *map(len, by_sector)]), np.concatenate(by_sector)
        del by_sector
        self.right, self.right_labels = _draw_of(rights, self.right_weights)
        self.sector_edges = self.right.edges[ends]
        """The right rows of a sector fill this stretch of their draw."""

        ascending = np.triu(np.ones((table.nholes,) * 2, bool), 1)[:, :, None]
        joint = self.left_weights * ascending * np.diff(self.sector_edges)[left_sectors]
        self.left, self.left_labels = _draw_of(np.flatnonzero(joint), joint)
        self.total = self.left.total * self.right.total
        """Σ weight × weight over all pairs of rows that can be drawn."""


def _weigh(norms: Floats, first: Floats, others: Floats) -> Floats:
    """In their place. A row's distance from mid-gap is that of its `first` label and its `others`."""
    exists = norms >= 0
    for block, distance in zip(norms, first, strict=True):
        block[...] = np.maximum(block, 0.0) / np.sqrt(distance + others)
    floor = _FLOOR * (norms.sum() / max(int(np.count_nonzero(exists)), 1)) or 1.0
    return np.add(norms, floor, out=norms, where=exists)


def _draw_of(rows: Ints, weights: Floats) -> tuple[WeightedDraw, np.ndarray]:
    """With the three labels of each of `rows`, which are flat indices into `weights`."""
    labels = np.zeros((len(rows), 4), np.int16)
    for span in spans(len(rows), 100_000):
        labels[span, :3] = np.transpose(np.unravel_index(rows[span], weights.shape))
    return WeightedDraw(weights.ravel()[rows]), labels


def _row_norms(table: TriplesRows) -> tuple[Floats, Floats]:
    """The squared norms [j, k, a] and [i, c, b]; −1 where there is no row.

    Scaling a column up on the left and down on the right leaves the dot products as they are. The bound is
    tightest when each column has the same norm on both sides.
    """
    o, v, closed = table.nholes, table.nparticles, table.system.restricted
    shared = np.arange(SECTORS) % (SECTORS // (1 + closed))  # a closed shell's columns serve both spins

    def windows(side: int, hole: int) -> Iterable[Window]:
        return table.right_rows(hole) if side else [table.left_rows(hole)]

    def column_squares(side: int, hole: int) -> Floats:
        out = np.zeros((SECTORS, table.width))
        for window in windows(side, hole):
            window.add_column_squares(out, shared[window.sectors], np.ones(window.starts.shape))
        return out[shared]

    def fill_norms(side: int, hole: int) -> None:
        scales = np.sqrt(squares[1 - side] / np.where(squares[side] > 0, squares[side], np.inf))
        for window in windows(side, hole):
            exists = (window.starts >= 0) & (table.lengths[window.sectors] > 0)
            norms[side][hole, window.q, : exists.shape[1]] = np.where(exists, window.row_squares(scales), -1)

    tasks = [(side, hole) for side in range(2) for hole in table.holes]
    squares = np.reshape(
        in_parallel(lambda task: column_squares(*task), tasks), (2, -1, SECTORS, table.width)
    )
    squares = squares.sum(axis=1)
    left, right = norms = np.full((o, o, v), -1.0), np.full((o, v, v), -1.0)
    in_parallel(lambda task: fill_norms(*task), tasks)
    if closed:
        o, v = o // 2, v // 2
        left[o:] = np.roll(left[:o], (o, v), axis=(1, 2))
        right[:o, :v, v:] = right[:o, :v, :v]
        right[o:, v:] = right[:o, :v]
    return left, right
