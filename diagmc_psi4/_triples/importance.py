"""The importance of a triple, which is the weight in proportion to which sampler.py picks it.

W is a sum of dot products x · y between a jka row x and an icb row y (rows.py). The importance is

    Σ over those dot products, Σ_e w_e x_e² y_e² / √(d_x d_y)

where d is a row's part of the denominator, and w a fixed weight of the column e. That is W²/|D| without its
cross terms. By the Cauchy-Schwarz inequality it bounds W²/|D| to within a factor, so no sample can be huge.

Each term is a product, so it can be sampled exactly, in three stages:

1. an icb row, by Σ_e w_e X_e y_e² / √d_y, where X_e = Σ x_e² / √d_x over the jka rows of its sector;
2. a column e, by its term in that sum;
3. a jka row of the sector, by x_e² / √d_x.
"""

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel, spans
from .._base.tasks import run_tasks, shared_sum
from .._base.weighted_draw import WeightedDraw
from .._integrals.orbitals import IRREPS
from .row_layout import RowLayout
from .rows import Keep, TriplesRows, Window
from .sectors import SECTORS

OCCUPIED_WEIGHT = 0.1
"""The weight w of an occupied column m. It is small, since the sum over m largely cancels between the orders
of abc. A virtual column has w = 1."""
GROUP = 32
"""The number of jka rows whose squares are tabulated as one sum. Within a group they are searched in turn."""
_GROUPS_IN_A_TASK = 256


def column_weights(table: TriplesRows) -> Floats:
    """Return w as [sector, column]."""
    return np.where(np.arange(table.width) < table.virtual.sector_sizes[:, None], 1.0, OCCUPIED_WEIGHT)


def importance_bytes(layout: RowLayout) -> float:
    """Return the memory that the tables of all three stages keep, given a compact layout."""
    return layout.jka.count * (22 + 12 * layout.width / GROUP) + 12 * layout.icb.count


class JkaImportance:
    """The tables for stage 3. The jka rows of each sector are cut into groups of `GROUP`."""

    def __init__(self, table: TriplesRows) -> None:
        labels, starts, sectors = _sampled_jka_rows(table)
        below, above = table.distances()
        counts = -(-np.bincount(sectors, minlength=SECTORS) // GROUP)
        self._first_groups = np.append(0, np.cumsum(counts))
        ranks_in_sector = np.arange(len(sectors)) - np.searchsorted(sectors, sectors)
        places = GROUP * self._first_groups[sectors] + ranks_in_sector

        def grouped(values: np.ndarray) -> np.ndarray:
            out = np.zeros((GROUP * counts.sum(), *values.shape[1:]), values.dtype)
            out[places] = values
            return out.reshape(-1, GROUP, *values.shape[1:])

        self.weights = grouped((below[labels[:, :2]].sum(axis=1) + above[labels[:, 2]]) ** -0.5)
        """The factors 1/√d_x, as [group, member]. They are 0 where a sector's last group is not full."""
        self.labels = grouped(labels + np.array([0, 0, table.virtual.offset], np.int16))
        """The labels j, k and a, as [group, member, 3]."""
        self.starts, sectors = grouped(starts), grouped(sectors)
        squares = np.zeros((table.width, counts.sum()))

        def add_squares(span: slice) -> None:
            out, weights = np.zeros((span.stop - span.start, table.width)), self.weights[span]
            window = Window(
                table, span, 0, table.rows, np.where(weights, self.starts[span], -1), sectors[span]
            )
            window.add_column_squares(out, np.indices(weights.shape)[0], weights)
            squares[:, span] = out.T

        in_parallel(add_squares, spans(len(self.weights), _GROUPS_IN_A_TASK))
        by_sector = np.split(squares, self._first_groups[1:-1], axis=1)
        self.column_totals = np.array([own.sum(axis=1) for own in by_sector])
        """The sums X_e, as [sector, e]."""
        self._groups = WeightedDraw(squares)

    def pick_groups(self, rng: np.random.Generator, sectors: Ints, columns: Ints) -> Ints:
        """Return a group of each sector, picked by its Σ x_e² / √d_x in the given column."""
        shifts, first = columns * len(self.weights), self._first_groups
        return self._groups.draw_within(rng, shifts + first[sectors], shifts + first[sectors + 1]) - shifts


def _sampled_jka_rows(table: TriplesRows) -> tuple[NDArray[np.int16], Ints, Ints]:
    """Return the labels [row, 3], the starts and the sectors of the jka rows that are sampled, by sector.

    A closed shell has spatial labels, which stand for the row jα kβ aα. An open shell has j < k.
    """
    closed, found = table.system.restricted, []
    for j in table.owners:
        k = table.occupied.halves[1] if closed else slice(j + 1, table.occupied.count)
        starts, sectors = table.jka.places(j, k, table.virtual.halves[0] if closed else slice(None))
        stored = np.nonzero((starts >= 0) & (table.lengths[sectors] > 0))
        labels = np.column_stack(
            [np.full(len(stored[0]), j), stored[0] + (0 if closed else k.start), stored[1]]
        )
        found.append(
            (labels.astype(np.int16), starts[stored], sectors[stored] % (IRREPS if closed else SECTORS))
        )
    labels, starts, sectors = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(sectors.astype(np.uint8), kind="stable")
    return labels[order], starts[order], sectors[order]


class IcbImportance:
    """The tables for stages 1 and 2. Building them takes one pass over the icb rows."""

    def __init__(self, table: TriplesRows, jka: JkaImportance) -> None:
        self._offset, (below, above) = table.virtual.offset, table.distances()
        self.column_weights = column_weights(table) * jka.column_totals
        """The products w_e X_e, as [sector, e]."""
        self._first_c = np.array([table.virtual.halves[spin].start for spin in table.occupied.spins])
        most = max(one.nvir for one in table.system.orbitals)
        weights = np.zeros(
            (len(table.owners), most, most if table.system.restricted else table.virtual.count)
        )

        def weigh(i: int) -> None:
            for window in table.icb_rows(i):
                c, first = window.q, self._first_c[i]
                distances = below[i] + above[c, None] + above[: weights.shape[2]]
                squares = window.row_squares(self.column_weights)
                weights[i, c.start - first : c.stop - first] = squares / np.sqrt(distances)

        with shared_sum([weights], table.flop_to_build if table.keep is Keep.NOTHING else 0.0):
            run_tasks(weigh, table.owners)
        self._shape, self._rows = weights.shape, WeightedDraw(weights)
        self.total = self._rows.total
        """The sum of the importance over all triples."""

    def pick_rows(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints, Ints]:
        """Return i, c and b of so many independent rows, in the labels of `System.spin_orbitals`."""
        i, c, b = np.unravel_index(self._rows.draw(rng, count), self._shape)
        return i, self._offset + self._first_c[i] + c, self._offset + b
