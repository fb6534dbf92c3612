"""Where each row of rows.py lies. Nothing here is larger than o v numbers, so it stays in the cache.

Labels are spin orbitals, with holes and particles each counted from 0. Places and lengths are in cache lines.
"""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Floats, Ints
from .._integrals.orbitals import IRREPS
from .._integrals.system import System

Mask = NDArray[np.bool_]
SECTORS = 2 * IRREPS
"""A sector is spin × IRREPS + irrep. That of a row is the exclusive or of those of its three labels."""
LINE_BYTES = 64
_LEAST_DISTANCE = 0.01
_KINDS = np.arange(2 * SECTORS)[:, None]
"""The kind of a pair of labels pq is SECTORS × (spin of p) + (sector of p ^ sector of q)."""


class RowIndex:
    """Row (p, q, r) starts at bases[p, q] + offsets[kind of pq, r]. They lie in the order of pqr."""

    def __init__(
        self,
        sectors: tuple[Ints, Ints, Ints],
        lengths: NDArray[np.int32],
        pairs: Mask,
        thirds: Mask,
        first: int,
    ):
        """It holds the `thirds`[kind, r] of the `pairs`[p, q], from line `first` on."""
        p, q, self._sectors = sectors
        self._kinds, self.pairs, self._thirds = (
            p[:, None] // IRREPS * SECTORS + (p[:, None] ^ q),
            pairs,
            thirds,
        )
        sizes = thirds * lengths[_KINDS % SECTORS ^ self._sectors].astype(np.int64)
        self.offsets = np.cumsum(sizes, axis=1) - sizes
        self.sizes = pairs * sizes.sum(axis=1)[self._kinds]
        """[p, q]."""
        self.bases = first + np.cumsum(self.sizes).reshape(pairs.shape) - self.sizes
        self.first, self.end = first, first + int(self.sizes.sum())
        self.count = int(thirds.sum(axis=1)[self._kinds][pairs].sum())

    def places(self, p: int, q: slice, r: slice = slice(None)) -> tuple[Ints, Ints]:
        """[q, r]: the starts, with −1 for a row that is not held, and the sectors."""
        kinds = self._kinds[p, q]
        held = self.pairs[p, q, None] & self._thirds[kinds, r]
        starts = np.where(held, self.bases[p, q, None] + self.offsets[kinds, r], -1)
        return starts, kinds[:, None] % SECTORS ^ self._sectors[r]

    def starts(self, p: Ints, q: Ints, r: Ints) -> Ints:
        """Of rows that are held, or shared with the other spin."""
        return np.asarray(self.bases[p, q] + self.offsets[self._kinds[p, q], r])


class RowLayout:
    """The attributes are read by `bind_triples` in cython_core/triples/triples.pxd."""

    def __init__(self, system: System, dtype: DTypeLike = np.float64, compact: bool = False) -> None:
        """`compact` has only the left rows of order 4's draws: jα kβ aα for a closed shell, else j < k."""
        self.system, self.dtype, labels = system, np.dtype(dtype), system.spin_orbitals
        self.nholes, self.nparticles = labels.nholes, len(labels.energies) - labels.nholes
        self.energies, self.lanes = labels.energies, LINE_BYTES // self.dtype.itemsize
        self.sectors = (labels.spins * IRREPS + labels.irreps).astype(np.int32)
        """Of the holes, and then the particles."""
        holes, particles = np.split(self.sectors.astype(np.intp), [self.nholes])
        counts = np.array([np.bincount(own, minlength=SECTORS) for own in (particles, holes)])
        self.lengths = (-(-counts.sum(axis=0) // self.lanes)).astype(np.int32)
        """[sector]. A row has its particles, then its holes, then zeros."""
        self.width = self.lanes * int(self.lengths.max())
        by_spin = counts.reshape(2, 2, IRREPS)
        self.columns = np.array([(by_spin.cumsum(axis=2) - by_spin).reshape(2, SECTORS), counts])
        """[first or count, particles or holes, sector], among the orbitals of the sector's spin."""
        self.places = (np.arange(self.nparticles) - np.searchsorted(particles, particles)).astype(np.int32)
        """Each particle's place within a row of its sector."""

        closed, hole_spins, spins = system.restricted, holes // IRREPS, particles // IRREPS
        own = ((hole_spins == 0) | (not closed))[:, None]
        pairs = own & np.ones(self.nholes, bool)
        thirds = (_KINDS & IRREPS > 0) | (spins == _KINDS // SECTORS)
        if compact and closed:
            pairs, thirds = pairs & (hole_spins == 1), thirds & (spins == 0)
        elif compact:
            pairs = np.triu(pairs, 1)
        self.left = RowIndex((holes, holes, particles), self.lengths, pairs, thirds, 0)
        pairs = own & (hole_spins[:, None] == spins)
        thirds = (_KINDS >= 0) & ((spins == 0) | (not closed))
        self.right = RowIndex((holes, particles, particles), self.lengths, pairs, thirds, self.left.end)
        if closed:
            self._share_between_spins()

    def labels(self, space: str, spin: int) -> slice:
        alpha = self.system.orbitals[0]
        count, end = (alpha.nocc, self.nholes) if space == "o" else (alpha.nvir, self.nparticles)
        return slice(count, end) if spin else slice(0, count)

    def starts(self, triples: Ints) -> Ints:
        """[left or right, triple], for labels ijkabc whose particles follow on from the holes."""
        i, j, k, a, b, c = (triples - self.nholes * (np.arange(6) > 2)).T
        return np.array([self.left.starts(j, k, a), self.right.starts(i, c, b)])

    def distances(self) -> tuple[Floats, Floats]:
        """Of the holes and the particles from mid-gap. Summed over each row, 1/|D| ≤ 1/(2 √(left right))."""
        holes, particles = np.split(self.energies, [self.nholes])
        middle = (holes.max() + particles.min()) / 2
        return np.abs(holes - middle) + _LEAST_DISTANCE, np.abs(particles - middle) + _LEAST_DISTANCE

    def size(self, index: RowIndex) -> int:
        """In bytes."""
        return LINE_BYTES * (index.end - index.first)

    def _share_between_spins(self) -> None:
        """Flipping all spins changes no row, and the spin of b no right row."""
        o, v, left, right = self.nholes // 2, self.nparticles // 2, self.left, self.right
        left.bases[o:] = np.roll(left.bases[:o], o, axis=1)
        left.offsets[SECTORS:] = np.roll(left.offsets[:SECTORS], v, axis=1)
        right.bases[o:, v:] = right.bases[:o, :v]
        right.offsets[:, v:] = right.offsets[:, :v]
