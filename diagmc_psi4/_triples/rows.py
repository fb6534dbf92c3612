"""The two tables from which the connected numerator W of any triple is computed, as at most 18 dot products.

    W = D t_ijk^abc = P(i/jk) P(a/bc) [t_jk^ae <ei||bc> − t_im^bc <ma||jk>] = Σ ± row[j, k, a] · row[i, c, b]

This is `triples_from_doubles` of _theory/equations.py. The last sum runs over the cyclic orders of ijk, and
over those orders of abc in which c has the spin of i. The sums over e and m share one dot product:

    table        virtual columns e    occupied columns m    size
    jka rows     t_jk^ae              <jk||ma>              o²v (o + v)
    icb rows     (ic|be)              t_im^cb               o v² (o + v)

In the icb rows the amplitude is not antisymmetrised, since the orders of abc do that. A row holds only the
columns of the one spin and irrep that can be non-zero, which is its sector (sectors.py).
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
from .._integrals.system import System
from .row_layout import LINE_BYTES, RowLayout
from .scratch import row_file

Reals = NDArray[np.floating]
WINDOW_ROWS = 32_768
"""The number of icb rows that are built at a time. It is enough for matrix products at full speed."""
SMALLEST_SEGMENT = 1 << 19
"""The number of elements that is worth one read from disk."""


class Keep(Enum):
    """Where the icb rows are kept. The jka rows are always in memory."""

    MEMORY = "held"
    DISK = "on disk"
    NOTHING = "streamed"


@dataclass(frozen=True)
class Window:
    """A window shows the rows (p, q, r) of one occupied orbital p, for a range of q and all r."""

    layout: RowLayout
    q: slice
    first: int
    """The cache line of the whole table at which `rows` starts."""
    rows: Reals
    starts: Ints
    """The line of `rows` at which each row [q, r] starts. It is negative where there is no such row."""
    sectors: Ints

    def row_squares(self, column_weights: Floats) -> Floats:
        """Return Σ_e column_weights[sector, e] row_e², as [q, r]."""
        weights = column_weights.astype(self.rows.dtype)
        return triples_rows.row_squares(self.rows, self.starts, self.sectors, self.layout.lengths, weights)

    def add_column_squares(self, out: Floats, groups: Ints, row_weights: Floats) -> None:
        """Add row_weights[q, r] row_e² to out[groups[q, r], e], for every row."""
        lengths = self.layout.lengths
        triples_rows.add_column_squares(
            self.rows, self.starts, self.sectors, lengths, row_weights, groups, out
        )


class RowParts:
    """The source of the rows' virtual and occupied columns, as dense arrays over orbitals of given spins."""

    def __init__(
        self,
        doubles: Tensor,
        ooov: Tensor,
        three_virtual: Callable[[int, SpinPair], Floats] | None = None,
    ) -> None:
        """`ooov` is <jk||ma>. Order 5 puts its third-order vertices in the places of both integrals.

        Its `three_virtual` then takes i and the spins of c and b, and returns an array [c, b, e].
        """
        self.system, self._doubles = doubles.system, Doubles.packed(doubles)
        self._ooov, self._three_virtual = ooov, three_virtual
        self.flop_per_element = flop_per_element(self.system.integrals)
        """The cost of building one element of the three-virtual vertex."""

    def batches(self, occupied: range) -> Iterator[Sequence[int]]:
        """Yield this rank's orbitals i in batches. `icb` serves only those of the latest batch."""
        yield own_tasks(occupied)

    def jka(self, spins: Spins) -> Callable[[int], tuple[Reals, Reals]]:
        """Return a function from j to t_jk^ae [k, a, e] and <jk||ma> [k, a, m], for these spins of jkae."""
        j, k, a, e = spins
        integrals = self._ooov.block((j, k, e, a)).swapaxes(2, 3)

        def of_orbital(index: int) -> tuple[Reals, Reals]:
            t = self._amplitudes(index, (j, k))
            if self.system.restricted and j == k:
                t = t - t.swapaxes(1, 2)
            return (t if a == j else -t.swapaxes(1, 2)), integrals[index]

        return of_orbital

    def icb(self, i: int, spin: int, dtype: DTypeLike) -> Iterator[tuple[slice, list[tuple[Reals, Reals]]]]:
        """Yield ranges of c, each with (ic|be) as [c, b, e] and t_im^cb as [c, b, m] for every spin of b."""
        pairs = [(spin, inner) for inner in range(1 if self.system.restricted else 2)]
        amplitudes = [self._occupied_columns(i, pair) for pair in pairs]
        for c in windows_of(self.system, spin, whole=bool(self._three_virtual)):
            stop_if_dropped()
            by_spin = zip(pairs, amplitudes, strict=True)
            yield c, [(self._virtual_columns(i, c, pair, dtype), t[c]) for pair, t in by_spin]

    def _occupied_columns(self, i: int, spins: SpinPair) -> Reals:
        t = self._amplitudes(i, spins).transpose(1, 2, 0)
        # An amplitude of like spins is antisymmetric already, so both orders of c and b would count it.
        return t / 2 if spins[0] == spins[1] and not self.system.restricted else t

    def _virtual_columns(self, i: int, c: slice, spins: SpinPair, dtype: DTypeLike) -> Reals:
        if self._three_virtual:
            return self._three_virtual(i, spins)
        return self.system.integrals.three_virtual(i, c, spins, dtype)

    def _amplitudes(self, i: int, spins: SpinPair) -> Reals:
        """Return t_im^cb as [m, c, b]. For a closed shell it is always the amplitude of unlike spins."""
        return self._doubles.of_hole((0, 1) if self.system.restricted else spins, i)


class TriplesRows(RowLayout):
    """The two tables of rows. The icb rows are held, read from disk, or built anew when wanted."""

    def __init__(
        self,
        parts: RowParts,
        keep: Keep = Keep.MEMORY,
        dtype: DTypeLike = np.float64,
        compact: bool = False,
    ) -> None:
        """Within `on_ranks`, the ranks may share the building of the icb rows that are kept."""
        super().__init__(parts.system, dtype, compact)
        self.keep, self._parts = keep, parts if keep is Keep.NOTHING else None
        self.owners = range(self.occupied.count // (2 if self.system.restricted else 1))
        """The occupied labels that have rows of their own. For a closed shell these are the alpha ones."""
        self.rows = aligned((self.icb if keep is Keep.MEMORY else self.jka).end * self.lanes, dtype)
        """The jka rows, followed by the icb rows if those are held."""
        self._file = row_file(self.system) if keep is Keep.DISK else None
        self.flop_to_build = self.icb.nbytes / 8 * parts.flop_per_element
        """The cost of building all icb rows once. A flop in single precision counts half."""
        if keep is not Keep.NOTHING:  # These come first, so that the jka rows take no pages meanwhile.
            with distributed(self.flop_to_build, self.icb.nbytes):
                self._build_all_icb(parts)
        for spins in conserving(2):
            j, k = (self.occupied.halves[spin] for spin in spins[:2])
            if (
                j.start < j.stop
                and (self.jka.places(j.start, k, self.virtual.halves[spins[2]])[0] >= 0).any()
            ):
                in_parallel(partial(self._build_jka, parts.jka(spins), spins), range(j.start, j.stop))

    def icb_rows(self, i: int) -> Iterator[Window]:
        """Yield the icb rows of i. A window that is built anew is valid only until the next is taken."""
        if self._parts:
            yield from self._build_icb(self._parts, i)
            return
        c = self.virtual.halves[self.occupied.spins[i]]
        first, end = self._lines_of(i, c)
        yield self._window(i, c, first, self.read(first, end))

    def read(self, first: int, end: int, buffer: Reals | None = None) -> Reals:
        """Return these lines of the icb rows, which must be kept. From disk they go to `buffer`, if given."""
        if not self._file:
            return self.rows[first * self.lanes : end * self.lanes]
        size = (end - first) * self.lanes
        rows = aligned(size, self.dtype) if buffer is None else buffer[:size]
        self._file.read(rows, LINE_BYTES * (first - self.icb.first))
        return rows

    def segments(self) -> Iterator[tuple[range, int, Reals]]:
        """Yield ranges of i, each with the line at which its icb rows start, and with those rows.

        Rows that are held come as one segment. One from disk is valid only until the next is taken.
        """
        ends = self.icb.first + np.cumsum([0, *self.icb.sizes[: len(self.owners)].sum(axis=1)])
        count = orbitals_in_a_segment(self.system) if self._file else len(self.owners)
        buffer = aligned(count * int(np.diff(ends).max()) * self.lanes, self.dtype) if self._file else None
        for span in spans(len(self.owners), count):
            first, end = ends[[span.start, span.stop]].tolist()
            yield range(span.start, span.stop), first, self.read(first, end, buffer)

    def _build_jka(self, of_orbital: Callable[[int], tuple[Reals, Reals]], spins: Spins, j: int) -> None:
        places = self.jka.places(j, self.occupied.halves[spins[1]], self.virtual.halves[spins[2]])
        self._pack(self.rows, *places, *of_orbital(int(self.occupied.spatial[j])))

    def _build_all_icb(self, parts: RowParts) -> None:
        built = set[int]()
        for batch in parts.batches(self.owners):
            in_parallel(partial(self._store_icb, parts), batch)
            built.update(batch)
        if rank_count() > 1:
            for i in self.owners:
                self._exchange_icb(i, i in built)

    def _exchange_icb(self, i: int, built_here: bool) -> None:
        """Give the rows of i to all ranks, as a sum to which only the rank that built them contributes."""
        first, end = self._lines_of(i, self.virtual.halves[self.occupied.spins[i]])
        for_the_file = self._file and not built_here
        rows = aligned((end - first) * self.lanes, self.dtype) if for_the_file else self.read(first, end)
        if not built_here:
            rows[:] = 0
        add_up(cast(Floats, rows))  # It takes either precision.
        if self._file and for_the_file:
            self._file.write(rows, LINE_BYTES * (first - self.icb.first))

    def _store_icb(self, parts: RowParts, i: int) -> None:
        for window in self._build_icb(parts, i):
            if self._file:
                self._file.write(window.rows, LINE_BYTES * (window.first - self.icb.first))

    def _build_icb(self, parts: RowParts, i: int) -> Iterator[Window]:
        """Build the rows of i window by window: in their final place if they are held, else in a buffer."""
        spin = int(self.occupied.spins[i])
        shift, buffer = self.virtual.halves[spin].start, aligned(0, self.dtype)
        for span, by_spin in parts.icb(int(self.occupied.spatial[i]), spin, self.dtype):
            c = slice(shift + span.start, shift + span.stop)
            first, end = self._lines_of(i, c)
            held, size = self.keep is Keep.MEMORY, (end - first) * self.lanes
            if not held and len(buffer) < size:
                buffer = aligned(size, self.dtype)
            rows = self.read(first, end) if held else buffer[:size]
            window = self._window(i, c, first, rows)
            for b in self.virtual.halves[: len(by_spin)]:
                self._pack(rows, window.starts[:, b], window.sectors[:, b], *by_spin.pop(0))
            yield window

    def _lines_of(self, i: int, c: slice) -> tuple[int, int]:
        """Return the first line of the icb rows of i and a range of c, and the line after their last."""
        first = int(self.icb.bases[i, c.start]) if c.start < c.stop else self.icb.first
        return first, first + int(self.icb.sizes[i, c].sum())

    def _window(self, i: int, c: slice, first: int, rows: Reals) -> Window:
        starts, sectors = self.icb.places(
            i, c, self.virtual.halves[0] if self.system.restricted else slice(None)
        )
        return Window(self, c, first, rows, starts - first, sectors)

    def _pack(self, rows: Reals, starts: Ints, sectors: Ints, virtual: Reals, occupied: Reals) -> None:
        for part, columns in enumerate((virtual, occupied)):
            triples_rows.pack(rows, starts, sectors, self.lengths, self.columns, part, columns)


def windows_of(system: System, spin: int, whole: bool = False) -> list[slice]:
    """Return the ranges of c whose icb rows are built together."""
    count = system.orbitals[spin].nvir
    rows = count * sum(one.nvir for one in system.orbitals[: 1 if system.restricted else 2])
    windows = 1 if whole else rows // WINDOW_ROWS + 1
    return spans(count, max(-(-count // windows), 1))


def orbitals_in_a_segment(system: System) -> int:
    """Return for how many orbitals i at a time `TriplesRows.segments` reads the icb rows from disk."""
    o, v = max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)
    return max(min(SMALLEST_SEGMENT // max(v * v * (o + v), 1), o), 1)


def aligned(size: int, dtype: DTypeLike) -> Reals:
    """Return an uninitialised array that starts on a cache line."""
    padded = np.empty(size + LINE_BYTES, dtype)
    return padded[-padded.ctypes.data % LINE_BYTES // padded.itemsize :][:size]
