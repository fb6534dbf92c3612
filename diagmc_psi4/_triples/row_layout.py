"""Where each of the jka and icb rows of rows.py lies in memory.

A row's address is found from two tables of at most o v numbers, which stay in the cache. Labels are spin
orbitals, with the occupied and the virtual ones each counted from 0. Addresses and lengths are in cache
lines.
"""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Floats, Ints
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .sectors import SECTORS, OrbitalSpace

Mask = NDArray[np.bool_]
LINE_BYTES = 64
_LEAST_DISTANCE = 0.01
"""What is added to an orbital's distance from mid-gap, in Eh, so that a tiny gap gives no huge importance."""
_CLASSES = np.arange(2 * SECTORS)[:, None]
"""The classes of the first two labels pq of a row, as a column.

The class is SECTORS × (spin of p) + (sector of p ^ sector of q). It fixes which rows pqr exist, and
their lengths."""


class RowIndex:
    """Row (p, q, r) starts at bases[p, q] + offsets[class of pq, r]. Rows lie in the order of pqr."""

    def __init__(
        self,
        spaces: tuple[OrbitalSpace, OrbitalSpace, OrbitalSpace],
        lengths: NDArray[np.int32],
        pairs: Mask,
        thirds: Mask,
        first: int,
    ):
        """Lay out, from line `first` on, the rows with pairs[p, q] and thirds[class of pq, r] both true."""
        p, q, self._sectors = (space.sectors.astype(np.intp) for space in spaces)
        self._classes = p[:, None] // IRREPS * SECTORS + (p[:, None] ^ q)
        self._pairs, self._thirds = pairs, thirds
        sizes = thirds * lengths[_CLASSES % SECTORS ^ self._sectors].astype(np.int64)
        self.offsets = np.cumsum(sizes, axis=1) - sizes
        self.sizes = pairs * sizes.sum(axis=1)[self._classes]
        """The number of lines in all rows of each pair [p, q]."""
        self.bases = first + np.cumsum(self.sizes).reshape(pairs.shape) - self.sizes
        self.first, self.end = first, first + int(self.sizes.sum())
        self.count = int(thirds.sum(axis=1)[self._classes][pairs].sum())
        self.nbytes = LINE_BYTES * (self.end - self.first)

    def places(self, p: int, q: slice, r: slice = slice(None)) -> tuple[Ints, Ints]:
        """Return the starts and the sectors of the rows of p, both as [q, r]. A missing row starts at −1."""
        classes = self._classes[p, q]
        stored = self._pairs[p, q, None] & self._thirds[classes, r]
        starts = np.where(stored, self.bases[p, q, None] + self.offsets[classes, r], -1)
        return starts, classes[:, None] % SECTORS ^ self._sectors[r]

    def starts(self, p: Ints, q: Ints, r: Ints) -> Ints:
        """Return the starts of these rows, each of which must be stored or shared with the other spin."""
        return np.asarray(self.bases[p, q] + self.offsets[self._classes[p, q], r])


class RowLayout:
    """The layout of both tables. `bind_layout` in cython_core/triples/triples.pxd reads its attributes."""

    def __init__(self, system: System, dtype: DTypeLike = np.float64, compact: bool = False) -> None:
        """A `compact` layout has only the jka rows that sampler.py reads.

        Those are jα kβ aα for a closed shell, and j < k for an open one.
        """
        self.system, self.dtype = system, np.dtype(dtype)
        self.occupied, self.virtual = o, v = OrbitalSpace(system, "o"), OrbitalSpace(system, "v")
        self.energies, self.sectors = system.spin_orbitals.energies, np.concatenate([o.sectors, v.sectors])
        """The orbital energies and the sectors of the occupied labels, and then of the virtual ones."""
        self.lanes = LINE_BYTES // self.dtype.itemsize
        """The number of elements in a cache line."""
        counts = np.array([v.sector_sizes, o.sector_sizes])
        self.lengths = (-(-counts.sum(axis=0) // self.lanes)).astype(np.int32)
        """The length of a row of each sector. It has the virtual columns, the occupied ones, and zeros."""
        self.width = self.lanes * int(self.lengths.max())
        """The number of elements in the longest row."""
        by_spin = counts.reshape(2, 2, IRREPS)
        self.columns = np.array([(by_spin.cumsum(axis=2) - by_spin).reshape(2, SECTORS), counts])
        """Which orbitals of its spin a row covers, as [first or count, virtual or occupied, sector]."""
        self.places = (np.arange(v.count) - v.sector_starts[v.sectors]).astype(np.int32)
        """The column of each virtual orbital within a row of its sector."""
        self.jka = self._index_of_jka(compact)
        self.icb = self._index_of_icb(self.jka.end)
        if system.restricted:
            self._share_between_spins()

    def starts(self, triples: Ints) -> Ints:
        """Return where the rows jka and icb of each triple start, as [2, triple].

        `triples` is [triple, 6]. It holds ijkabc in the labels of `System.spin_orbitals`.
        """
        i, j, k, a, b, c = (triples - np.repeat([0, self.virtual.offset], 3)).T
        return np.array([self.jka.starts(j, k, a), self.icb.starts(i, c, b)])

    def distances(self) -> tuple[Floats, Floats]:
        """Return how far each occupied and each virtual orbital lies from mid-gap.

        With d the sum of these over the three labels of a row, |D| ≈ d_jka + d_icb ≥ 2 √(d_jka d_icb).
        """
        below, above = self.occupied.energies, self.virtual.energies
        middle = (below.max() + above.min()) / 2
        return np.abs(below - middle) + _LEAST_DISTANCE, np.abs(above - middle) + _LEAST_DISTANCE

    def _has_own_rows(self) -> Mask:
        """Return which occupied labels have rows, as a column. A closed shell's beta ones have none."""
        return np.asarray((self.occupied.spins == 0) | (not self.system.restricted))[:, None]

    def _index_of_jka(self, compact: bool) -> RowIndex:
        o, v = self.occupied, self.virtual
        pairs = self._has_own_rows() & np.ones(o.count, bool)
        # If j and k have one spin, a must have it too.
        thirds = (_CLASSES & IRREPS > 0) | (v.spins == _CLASSES // SECTORS)
        if compact and self.system.restricted:
            pairs, thirds = pairs & (o.spins == 1), thirds & (v.spins == 0)
        elif compact:
            pairs = np.triu(pairs, 1)
        return RowIndex((o, o, v), self.lengths, pairs, thirds, 0)

    def _index_of_icb(self, first: int) -> RowIndex:
        o, v = self.occupied, self.virtual
        pairs = self._has_own_rows() & (o.spins[:, None] == v.spins)
        thirds = np.tile((v.spins == 0) | (not self.system.restricted), (len(_CLASSES), 1))
        return RowIndex((o, v, v), self.lengths, pairs, thirds, first)

    def _share_between_spins(self) -> None:
        """Use that flipping all spins changes no row of a closed shell, and the spin of b no icb row."""
        o, v, jka, icb = self.occupied.count // 2, self.virtual.count // 2, self.jka, self.icb
        jka.bases[o:] = np.roll(jka.bases[:o], o, axis=1)
        jka.offsets[SECTORS:] = np.roll(jka.offsets[:SECTORS], v, axis=1)
        icb.bases[o:, v:] = icb.bases[:o, :v]
        icb.offsets[:, v:] = icb.offsets[:, :v]
