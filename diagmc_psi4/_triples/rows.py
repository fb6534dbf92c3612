"""The rows from which any triples amplitude is made, as at most 18 dot products.

    D t_ijkabc = P(i/jk) P(a/bc) [t_jkae <ei||bc> − t_imbc <ma||jk>] = Σ ± left[j, k, a] · right[i, c, b]

The sum runs over the cyclic orders of ijk and over the orders of abc in which c has the spin of i.
The rows are

    left[j, k, a] = (t_jkae, <jk||ma>)        right[i, c, b] = ((ic|be), (ic|mb)/D)

over the particles e and holes m of the one spin and irrep (the row's *sector*) that can be non-zero.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel, spans, stop_if_dropped
from .._base.tasks import add_up, distributed, own_tasks, rank_count
from .._contractions.doubles import Doubles
from .._contractions.tensors import Spins, Tensor, conserving
from .._core import triples_rows
from .._integrals.integrals import SpinPair, flop_per_element
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .row_file import RowFile
from .row_layout import LINE_BYTES, RowIndex, RowLayout

Reals = NDArray[np.floating]
WINDOW_ROWS = 32_768
"""Of the right rows, made at a time: enough for matrix products at full speed."""
SMALLEST_SEGMENT = 1 << 19
"""In elements."""


class Keep(Enum):
    """Where the right rows are. The left ones are always in memory."""

    MEMORY = "held"
    DISK = "on disk"
    NOTHING = "streamed"


@dataclass(frozen=True)
class Window:
    """The rows (p, q, r) of one hole p and a range of q."""

    layout: RowLayout
    q: slice
    first: int
    """The line at which `rows` starts."""
    rows: Reals
    starts: Ints
    """[q, r], within `rows`; negative where there is none."""
    sectors: Ints

    def row_squares(self, column_weights: Floats) -> Floats:
        """[q, r]: Σ_e column_weights[sector, e] row_e²."""
        weights = column_weights.astype(self.rows.dtype)
        return triples_rows.row_squares(self.rows, self.starts, self.sectors, self.layout.lengths, weights)

    def add_column_squares(self, out: Floats, groups: Ints, row_weights: Floats) -> None:
        """out[groups[q, r], e] += row_weights[q, r] row_e²."""
        lengths = self.layout.lengths
        triples_rows.add_column_squares(
            self.rows, self.starts, self.sectors, lengths, row_weights, groups, out
        )


class RowParts:
    """The particle and hole columns of the rows, over the spatial orbitals of given spins."""

    def __init__(
        self,
        doubles: Tensor,
        hole_vertex: Tensor,
        particle_vertex: Callable[[int, SpinPair], Floats] | None = None,
    ) -> None:
        """The vertices take the places of <jk||ma> and, as [c, b, e] for a hole i, of (ic|be)."""
        self.system, self._doubles = doubles.system, Doubles.packed(doubles)
        self._hole_vertex, self._particle_vertex = hole_vertex, particle_vertex
        self.flop_per_element = flop_per_element(self.system.integrals)
        """The cost of building one element of the three-virtual vertex."""

    def batches(self, holes: range) -> Iterator[Sequence[int]]:
        """This rank's share. The right parts of these holes can be asked for until the next batch is."""
        yield own_tasks(holes)

    def left(self, spins: Spins) -> Callable[[int], tuple[Reals, Reals]]:
        """For the spins of jkae, what gives [k, a, e] and [k, a, m] of a hole j."""
        j, k, a, e = spins
        holes = self._hole_vertex.block((j, k, e, a)).swapaxes(2, 3)

        def of_hole(place: int) -> tuple[Reals, Reals]:
            t = self._amplitudes(place, (j, k))
            if self.system.restricted and j == k:
                t = t - t.swapaxes(1, 2)
            return (t if a == j else -t.swapaxes(1, 2)), holes[place]

        return of_hole

    def right(self, i: int, spin: int, dtype: DTypeLike) -> Iterator[tuple[slice, list[tuple[Reals, Reals]]]]:
        """Windows of c, each with [c, b, e] and [c, b, m] for every distinct spin of b."""
        pairs = [(spin, inner) for inner in range(1 if self.system.restricted else 2)]
        holes = [self._right_holes(i, pair) for pair in pairs]
        for c in windows_of(self.system, spin, whole=bool(self._particle_vertex)):
            stop_if_dropped()
            yield c, [(self._vertex(i, c, pair, dtype), t[c]) for pair, t in zip(pairs, holes, strict=True)]

    def _right_holes(self, i: int, spins: SpinPair) -> Reals:
        """[c, b, m]."""
        t = self._amplitudes(i, spins).transpose(1, 2, 0)
        return t / 2 if spins[0] == spins[1] and not self.system.restricted else t

    def _vertex(self, i: int, c: slice, spins: SpinPair, dtype: DTypeLike) -> Reals:
        if self._particle_vertex:
            return self._particle_vertex(i, spins)
        return self.system.integrals.three_virtual(i, c, spins, dtype)

    def _amplitudes(self, i: int, spins: SpinPair) -> Reals:
        """t_imcb as [m, c, b]; for a closed shell, of unlike spins."""
        return self._doubles.of_hole((0, 1) if self.system.restricted else spins, i)


class TriplesRows(RowLayout):
    """The one source of rows. It holds the right ones, reads them from disk, or makes them anew each time."""

    def __init__(
        self,
        parts: RowParts,
        keep: Keep = Keep.MEMORY,
        dtype: DTypeLike = np.float64,
        compact: bool = False,
    ) -> None:
        """Within `on_ranks`, the ranks may share the building of the right rows that are kept."""
        super().__init__(parts.system, dtype, compact)
        self.keep, self._parts = keep, parts if keep is Keep.NOTHING else None
        self.holes = range(self.nholes // (2 if self.system.restricted else 1))
        """Those with rows of their own."""
        self.rows = aligned((self.right if keep is Keep.MEMORY else self.left).end * self.lanes, dtype)
        """The left rows, and then the right ones if they are held."""
        self._file = RowFile(self.system) if keep is Keep.DISK else None
        lines = self.right.end - self.right.first
        self.flop_to_build = lines * self.lanes * parts.flop_per_element
        """The cost of building all right rows once."""
        if keep is not Keep.NOTHING:  # first, so that the left rows take no pages while it works
            with distributed(self.flop_to_build, LINE_BYTES * lines):
                self._make_right(parts)
        for spins in conserving(2):
            j, k = (self.labels("o", spin) for spin in spins[:2])
            if j.start < j.stop and (self.left.places(j.start, k, self.labels("v", spins[2]))[0] >= 0).any():
                in_parallel(partial(self._make_left, parts.left(spins), spins), range(j.start, j.stop))

    def left_rows(self, j: int) -> Window:
        return self._window(self.left, j, slice(0, self.nholes), 0, self.rows)

    def right_rows(self, i: int) -> Iterator[Window]:
        """A window that is made anew lasts only until the next one is asked for."""
        if self._parts:
            yield from self._made_right(self._parts, i)
            return
        c = self.labels("v", self.spin_of(i))
        first, end = self._ends(i, c)
        yield self._window(self.right, i, c, first, self.read(first, end))

    def read(self, first: int, end: int, spare: Reals | None = None) -> Reals:
        """These lines of the right rows, which are held or on disk. From there they may go to `spare`."""
        if not self._file:
            return self.rows[first * self.lanes : end * self.lanes]
        size = (end - first) * self.lanes
        rows = aligned(size, self.dtype) if spare is None else spare[:size]
        self._file.read(rows, LINE_BYTES * (first - self.right.first))
        return rows

    def segments(self, whole: bool = True) -> Iterator[tuple[range, int, Reals]]:
        """Ranges of holes, the line at which their right rows start, and those rows.

        Rows that are held come as one, if they may be `whole`. Those from disk last only until the next.
        """
        ends = self.right.first + np.cumsum([0, *self.right.sizes[: len(self.holes)].sum(axis=1)])
        count = len(self.holes) if whole and not self._file else holes_in_a_segment(self.system)
        spare = aligned(count * int(np.diff(ends).max()) * self.lanes, self.dtype) if self._file else None
        for span in spans(len(self.holes), count):
            first, end = ends[[span.start, span.stop]].tolist()
            yield range(span.start, span.stop), first, self.read(first, end, spare)

    def spin_of(self, hole: int) -> int:
        return int(self.sectors[hole]) // IRREPS

    def _make_left(self, of_hole: Callable[[int], tuple[Reals, Reals]], spins: Spins, j: int) -> None:
        places = self.left.places(j, self.labels("o", spins[1]), self.labels("v", spins[2]))
        self._pack(self.rows, *places, *of_hole(j - self.labels("o", spins[0]).start))

    def _make_right(self, parts: RowParts) -> None:
        made = set[int]()
        for holes in parts.batches(self.holes):
            in_parallel(partial(self._store_right, parts), holes)
            made.update(holes)
        for i in self.holes if rank_count() > 1 else ():
            first, end = self._ends(i, self.labels("v", self.spin_of(i)))
            to_come = self._file and i not in made
            rows = aligned((end - first) * self.lanes, self.dtype) if to_come else self.read(first, end)
            if i not in made:
                rows[:] = 0
            add_up(cast(Floats, rows))  # of either precision
            if self._file and to_come:
                self._file.write(rows, LINE_BYTES * (first - self.right.first))

    def _store_right(self, parts: RowParts, i: int) -> None:
        for window in self._made_right(parts, i):
            if self._file:
                self._file.write(window.rows, LINE_BYTES * (window.first - self.right.first))

    def _made_right(self, parts: RowParts, i: int) -> Iterator[Window]:
        spin = self.spin_of(i)
        shift, spare = self.labels("v", spin).start, aligned(0, self.dtype)
        for span, by_spin in parts.right(i - self.labels("o", spin).start, spin, self.dtype):
            c = slice(shift + span.start, shift + span.stop)
            first, end = self._ends(i, c)
            held, size = self.keep is Keep.MEMORY, (end - first) * self.lanes
            if not held and len(spare) < size:
                spare = aligned(size, self.dtype)
            rows = self.read(first, end) if held else spare[:size]
            window = self._window(self.right, i, c, first, rows)
            for inner in range(len(by_spin)):
                b = self.labels("v", inner)
                self._pack(rows, window.starts[:, b], window.sectors[:, b], *by_spin.pop(0))
            yield window

    def _ends(self, i: int, c: slice) -> tuple[int, int]:
        first = int(self.right.bases[i, c.start]) if c.start < c.stop else self.right.first
        return first, first + int(self.right.sizes[i, c].sum())

    def _window(self, index: RowIndex, p: int, q: slice, first: int, rows: Reals) -> Window:
        starts, sectors = index.places(p, q, self.labels("v", 0) if self._is_shared(index) else slice(None))
        return Window(self, q, first, rows, starts - first, sectors)

    def _is_shared(self, index: RowIndex) -> bool:
        return index is self.right and self.system.restricted

    def _pack(self, rows: Reals, starts: Ints, sectors: Ints, particles: Reals, holes: Reals) -> None:
        for part, columns in enumerate((particles, holes)):
            triples_rows.pack(rows, starts, sectors, self.lengths, self.columns, part, columns)


def windows_of(system: System, spin: int, whole: bool = False) -> list[slice]:
    """The ranges of c whose right rows are made together."""
    count = system.orbitals[spin].nvir
    rows = count * sum(one.nvir for one in system.orbitals[: 1 if system.restricted else 2])
    return spans(count, max(count if whole else -(-count // (rows // WINDOW_ROWS + 1)), 1))


def holes_in_a_segment(system: System) -> int:
    """Whose right rows are read from disk at a time."""
    o, v = (max(counts) for counts in zip(*((one.nocc, one.nvir) for one in system.orbitals), strict=True))
    return max(min(SMALLEST_SEGMENT // max(v * v * (o + v), 1), o), 1)


def aligned(size: int, dtype: DTypeLike) -> Reals:
    """An empty array that starts on a cache line."""
    spare = np.empty(size + LINE_BYTES, dtype)
    return spare[-spare.ctypes.data % LINE_BYTES // spare.itemsize :][:size]


def unantisymmetrised(tensor: Tensor, pair: SpinPair) -> Floats:
    """A g with tensor[p, q, r, s] = g[p, q, r, s] − g[p, q, s, r], where r has the spin of p."""
    if tensor.system.restricted:
        return tensor.block((0, 1, 0, 1))
    return tensor.block(pair + pair) * (0.5 if pair[0] == pair[1] else 1.0)
