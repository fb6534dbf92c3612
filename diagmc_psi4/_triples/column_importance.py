"""Where order 4 draws triples. With x a left row of an amplitude and y its right row, in proportion to

    Σ over its dot products, Σ_e w_e x_e² y_e² / √(d_x d_y)

That is W² without the products of unlike terms, which by Cauchy-Schwarz it bounds. d is a row's part of the
denominator. It is drawn from exactly: a right row, then one of its columns e, then a left row by x_e² / √d_x.
"""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel, spans
from .._base.tasks import run_tasks, shared_sum
from .._base.weighted_draw import WeightedDraw
from .._integrals.orbitals import IRREPS
from .row_layout import SECTORS
from .rows import Keep, TriplesRows, Window

HOLE_WEIGHT = 0.1
"""w of a hole's column. The sum over holes m largely cancels between the orders of abc."""
GROUP = 32
"""Left rows whose squares are tabulated together, and searched one by one."""


def column_weights(table: TriplesRows) -> Floats:
    """w as [sector, column]."""
    return np.where(np.arange(table.width) < table.columns[1, 0, :, None], 1.0, HOLE_WEIGHT)


class LeftImportance:
    """Of the left rows, in groups of one sector."""

    def __init__(self, table: TriplesRows) -> None:
        labels, starts, sectors = _left_rows(table)
        below, above = table.distances()
        counts = -(-np.bincount(sectors, minlength=SECTORS) // GROUP)
        self._first_groups = np.append(0, np.cumsum(counts))
        places = (
            GROUP * self._first_groups[sectors] + np.arange(len(sectors)) - np.searchsorted(sectors, sectors)
        )

        def grouped(values: np.ndarray) -> np.ndarray:
            out = np.zeros((GROUP * counts.sum(), *values.shape[1:]), values.dtype)
            out[places] = values
            return out.reshape(-1, GROUP, *values.shape[1:])

        self.weights = grouped((below[labels[:, :2]].sum(axis=1) + above[labels[:, 2]]) ** -0.5)
        """[group, member]; 0 where a sector's last group is not full."""
        self.labels = grouped(labels + np.array([0, 0, table.nholes], np.int16))
        self.starts, sectors = grouped(starts), grouped(sectors)
        squares = np.zeros((table.width, counts.sum()))

        def add_squares(span: slice) -> None:
            out, weights = np.zeros((span.stop - span.start, table.width)), self.weights[span]
            window = Window(
                table, span, 0, table.rows, np.where(weights, self.starts[span], -1), sectors[span]
            )
            window.add_column_squares(out, np.indices(weights.shape)[0], weights)
            squares[:, span] = out.T

        in_parallel(add_squares, spans(len(self.weights), 256))
        self.column_totals = np.array(
            [own.sum(axis=1) for own in np.split(squares, self._first_groups[1:-1], 1)]
        )
        """[sector, e]: Σ x_e² / √d_x."""
        self._groups = WeightedDraw(squares)

    def draw_groups(self, rng: np.random.Generator, sectors: Ints, columns: Ints) -> Ints:
        shifts, first = columns * len(self.weights), self._first_groups
        return self._groups.draw_within(rng, shifts + first[sectors], shifts + first[sectors + 1]) - shifts


def _left_rows(table: TriplesRows) -> tuple[np.ndarray, Ints, Ints]:
    """The labels jka, starts and sectors of the rows that can be drawn, by sector.

    A closed shell has spatial labels, whose row is that of jα kβ aα. An open shell has j < k.
    """
    closed, found = table.system.restricted, []
    for j in table.holes:
        k = table.labels("o", 1) if closed else slice(j + 1, table.nholes)
        starts, sectors = table.left.places(j, k, table.labels("v", 0) if closed else slice(None))
        held = np.nonzero((starts >= 0) & (table.lengths[sectors] > 0))
        labels = np.column_stack([np.full(len(held[0]), j), held[0] + (0 if closed else k.start), held[1]])
        found.append((labels.astype(np.int16), starts[held], sectors[held] % (IRREPS if closed else SECTORS)))
    labels, starts, sectors = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(sectors.astype(np.uint8), kind="stable")
    return labels[order], starts[order], sectors[order]


class RightImportance:
    """Of the right rows, summed over their columns and all left rows. It costs one pass."""

    def __init__(self, table: TriplesRows, left: LeftImportance) -> None:
        self._table, (below, above) = table, table.distances()
        self.column_weights = column_weights(table) * left.column_totals
        self._first_particles = np.array([table.labels("v", table.spin_of(i)).start for i in table.holes])
        most = max(one.nvir for one in table.system.orbitals)
        weights = np.zeros((len(table.holes), most, most if table.system.restricted else table.nparticles))

        def weigh(i: int) -> None:
            for window in table.right_rows(i):
                c, first = window.q, self._first_particles[i]
                distances = below[i] + above[c, None] + above[: weights.shape[2]]
                squares = window.row_squares(self.column_weights)
                weights[i, c.start - first : c.stop - first] = squares / np.sqrt(distances)

        with shared_sum([weights], table.flop_to_build if table.keep is Keep.NOTHING else 0.0):
            run_tasks(weigh, table.holes)
        self._shape, self._rows = weights.shape, WeightedDraw(weights)
        self.total = self._rows.total
        """Of the importance of all triples."""

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints, Ints]:
        """i, c and b."""
        i, c, b = np.unravel_index(self._rows.draw(rng, count), self._shape)
        return i, self._table.nholes + self._first_particles[i] + c, self._table.nholes + b
