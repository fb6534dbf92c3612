"""Repulsion integrals between two sets of charge distributions, in one block for each irrep."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.parallel import in_parallel, zeros
from ..._base.tasks import own_tasks, shared_sum
from ..._core.repulsion_rows import RepulsionKernel
from ..pair_matrix.triangle import Triangle, offsets_of
from .adapted_basis import ChargeDistributions
from .repulsion import RepulsionTables

FLOP_PER_INTEGRAL, FLOP_OF_TABLES = 1200.0, 2e9
"""The flop that a matrix product does in the time of one integral, and of setting the kernel up."""
_INTEGRALS_AT_ONCE, _FEWEST_TASKS = 4_000_000, 64


class RepulsionMatrix:
    """The matrix (Ω_row|Ω_column), whose parts are computed when they are asked for."""

    def __init__(self, rows: ChargeDistributions, columns: ChargeDistributions) -> None:
        tables = RepulsionTables(rows, columns)
        self._kernel = RepulsionKernel(tables)
        self._heights, self._widths = rows.counts, columns.counts

        # Bras that are images of one another add to the same rows, so one thread takes them all.
        # The first adapted function that holds a shell's functions names it, and its images too.
        names = np.where(tables.adapted < 0, len(tables.adapted), tables.adapted).min(axis=1)
        shells = np.sort(np.concatenate([names[alike.functions].min(axis=1) for alike in rows.products]))
        keys = shells[:, 1] * len(names) + shells[:, 0]
        order = np.argsort(-keys, kind="stable")
        done = np.cumsum(tables.bras[order, 1])
        each = max(1, min(_INTEGRALS_AT_ONCE // tables.ncolumns, done[-1] // _FEWEST_TASKS))
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self._tasks = np.split(order, firsts[np.flatnonzero(np.diff(done[firsts] // each)) + 1])

    def whole(self, wanted: Sequence[slice] | None = None) -> list[Floats]:
        """Return the matrix as [irrep][row, column]. Rows outside an irrep's `wanted` slice stay 0."""
        lengths = np.repeat(self._widths, self._heights)
        widths, buffer = lengths.copy(), zeros(int(lengths.sum()))
        for own, rows in zip(np.split(widths, np.cumsum(self._heights)), wanted or (), strict=False):
            own[: rows.start] = own[rows.stop :] = 0
        self._add(offsets_of(lengths), widths, buffer, self._tasks)
        return _blocks(buffer, self._heights, self._widths)

    def rows(self, first: Ints, last: Ints, buffer: Floats) -> list[Floats]:
        """Return each irrep's rows from `first` up to `last`, as views of `buffer`, which must hold zeros."""
        widths = [np.zeros(height, np.intp) for height in self._heights]
        for irrep, own in enumerate(widths):
            own[first[irrep] : last[irrep]] = self._widths[irrep]
        lengths = np.concatenate(widths)
        self._add(offsets_of(lengths), lengths, buffer, self._tasks)
        return _blocks(buffer, last - first, self._widths)

    def fill(self, triangle: Triangle) -> Triangle:
        """Compute the integrals of `triangle`, whose buffer must hold zeros."""
        self._add(triangle.offsets, triangle.widths, triangle.buffer, self._tasks)
        return triangle

    def fill_on_all_ranks(self, triangle: Triangle) -> Triangle:
        """Do as `fill`, but share the work if that pays. Every rank must call this."""
        flop = FLOP_PER_INTEGRAL * triangle.buffer.size * len(self._widths) ** 0.5
        with shared_sum([triangle.buffer], flop):
            self._add(triangle.offsets, triangle.widths, triangle.buffer, own_tasks(self._tasks))
        return triangle

    def _add(self, offsets: Ints, widths: Ints, buffer: Floats, tasks: Sequence[Ints]) -> None:
        """Add the first `widths[row]` columns of every row to `buffer`, from `offsets[row]` on."""
        in_parallel(lambda bras: self._kernel.add_rows(bras, offsets, widths, buffer), tasks)


def _blocks(buffer: Floats, heights: Ints, widths: Ints) -> list[Floats]:
    blocks = np.split(buffer, np.cumsum(heights * widths))[:-1]
    return [block.reshape(shape) for block, *shape in zip(blocks, heights, widths, strict=True)]
