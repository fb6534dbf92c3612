"""The rows of rows.py in single precision, with the right ones never stored: they pass by, hole after hole.

Labels are those of a `BlockLayout`. Rows carry the weights of importance.py.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats
from ..._base.parallel import in_parallel, spans, stop_if_dropped
from ..._base.team import Team
from ..._core.triples_stream import LANES
from ..._integrals.orbitals import IRREPS
from ..dressed.doubles import Doubles
from ..dressed.tensors import Spins, Tensor
from .block_tables import BlockLayout
from .row_layout import SECTORS

Singles = NDArray[np.float32]
WINDOW_ROWS = 16_384
"""Made at a time: enough for matrix products at full speed."""
_FLOOR = 0.01
"""Of the mean weight, under every row; and in Eh, under an orbital's distance from mid-gap."""
_LEFT_WEIGHT, _RIGHT_WEIGHT = -2, -1
"""Their places in a row."""


def stride_of(layout: BlockLayout) -> int:
    return LANES * -(-(int(layout.depths.sum(axis=1).max()) + 2) // LANES)


def left_rows_exist(layout: BlockLayout) -> NDArray[np.bool_]:
    """[j, k, a]."""
    spins, holes = layout.hole_sectors // IRREPS, np.arange(len(layout.hole_sectors))
    spin_of_e = (spins[:, None] + spins).astype(np.int8)[:, :, None] - (layout.sectors // IRREPS).astype(
        np.int8
    )
    return ((holes[:, None] < holes) | layout.closed_shell)[:, :, None] & (spin_of_e >= 0) & (spin_of_e <= 1)


class StreamedRows:
    """`closed_shell`, `stride`, `numbers` and `left` are read by StreamKernel."""

    def __init__(self, layout: BlockLayout, doubles: Doubles, hole_vertex: Tensor, team: Team) -> None:
        self.layout, self._doubles = layout, doubles
        self.closed_shell, self.stride = layout.closed_shell, stride_of(layout)
        self._spins = range(1 if self.closed_shell else 2)
        holes = range(len(layout.hole_sectors))
        exists = left_rows_exist(layout)
        self.numbers = np.where(exists, np.cumsum(exists, dtype=np.int32).reshape(exists.shape) - 1, -1)
        """[j, k, a]: the number of that left row."""
        spare = np.empty((np.count_nonzero(exists) * self.stride + LANES), np.float32)
        self.left = spare[-spare.ctypes.data // 4 % LANES :][: len(spare) - LANES].reshape(-1, self.stride)
        vertices = cache(hole_vertex.block)
        own = sum(in_parallel(lambda j: self._fill_left(j, vertices), holes))

        # Cauchy-Schwarz is tightest when each column has the same norm on both sides. A few rows show that.
        other = sum(in_parallel(self._some_right_squares, holes))
        ratio = np.sqrt((other + 1e-3 * np.mean(other)) / np.where(own > 0, own, np.inf))
        self._scales = [
            (x / (x.max() or 1.0)).astype(np.float32) for x in (ratio, (own > 0) / (ratio + (own == 0)))
        ]
        """[left or right][sector, column]."""
        middle = (layout.hole_energies.max() + layout.energies.min()) / 2
        below, above = (np.abs(e - middle) + _FLOOR for e in (layout.hole_energies, layout.energies))

        self.left_weights = np.array(in_parallel(self._left_norms, holes))
        """[j, k, a]; 0 where there is no row."""
        self.right_weights = self._shared_right_norms(team)
        """[i, c, b]."""
        for x in holes:
            self.left_weights[x] /= np.sqrt(below[x] + below[:, None] + above)
            self.right_weights[x] /= np.sqrt(below[x] + above[:, None] + above)
        same_spin = (layout.hole_sectors[:, None] ^ layout.sectors) < IRREPS
        _normalise(self.left_weights, exists)
        _normalise(self.right_weights, same_spin[:, :, None])
        self.left[:, _LEFT_WEIGHT] = self.left_weights[exists]

    def windows(self, i: int) -> list[slice]:
        """Of the labels c that have the spin of i."""
        spin = self.layout.hole_sectors[i] & IRREPS
        first, end = self.layout.first_particles[[spin, spin + IRREPS]].tolist()
        width = max(1, WINDOW_ROWS // len(self.layout.sectors))
        return [slice(first + span.start, first + span.stop) for span in spans(end - first, width)]

    def right_rows(self, i: int, weighted: bool = True) -> Iterator[tuple[slice, Singles]]:
        """The `windows`, with their rows [c, b]."""
        for window, rows in self._right_rows(i, self.windows(i)):
            if weighted:
                rows[..., _RIGHT_WEIGHT] = self.right_weights[i, window]
            yield window, rows

    def _right_rows(self, i: int, windows: list[slice]) -> Iterator[tuple[slice, Singles]]:
        layout, own = self.layout, self.layout.hole_sectors[i]
        spin = own // IRREPS
        place, first = i - layout.first_holes[spin * IRREPS], layout.first_particles[spin * IRREPS]
        pairs = [(spin, inner) for inner in self._spins]
        amplitudes = [self._doubles.of_hole(self._key(pair), place) for pair in pairs]
        for labels in windows:
            stop_if_dropped()
            window = slice(labels.start - first, labels.stop - first)
            rows = np.zeros((window.stop - window.start, len(layout.sectors), self.stride), np.float32)
            for pair, t in zip(pairs, amplitudes, strict=True):
                integrals = layout.system.integrals.three_virtual(place, window, pair)
                holes = t[:, window].transpose(1, 2, 0) * (
                    0.5 if self._key(pair)[0] == self._key(pair)[1] else 1
                )
                b = slice(*layout.first_particles[[pair[1] * IRREPS, (pair[1] + 1) * IRREPS]])
                self._pack(rows[:, b], own ^ layout.sectors[labels], layout.sectors[b], integrals, holes)
            yield labels, rows

    def _key(self, pair: tuple[int, int]) -> tuple[int, int]:
        return (0, 1) if self.closed_shell else pair

    def _fill_left(self, j: int, hole_vertex: Callable[[Spins], Floats]) -> Floats:
        """Returns the squares of their columns."""
        layout, own = self.layout, self.layout.hole_sectors[j]
        spin = own // IRREPS
        place = j - layout.first_holes[spin * IRREPS]
        rows = np.zeros((*self.numbers.shape[1:], self.stride), np.float32)
        for other in self._spins[spin:]:
            key = self._key((spin, other))
            t = self._doubles.of_hole(key, place)
            for spin_a in {spin, other}:
                order = key if spin_a == spin else key[::-1]
                holes = hole_vertex((*key, *order[::-1]))[place].swapaxes(1, 2)
                k = slice(*layout.first_holes[[other * IRREPS, (other + 1) * IRREPS]])
                a = slice(*layout.first_particles[[spin_a * IRREPS, (spin_a + 1) * IRREPS]])
                particles = t if spin_a == spin else -t.swapaxes(1, 2)
                self._pack(rows[k, a], own ^ layout.hole_sectors[k], layout.sectors[a], particles, holes)
        numbers = self.numbers[j]
        self.left[numbers[numbers >= 0]] = rows[numbers >= 0]
        return self._column_squares(rows, own ^ layout.hole_sectors)

    def _pack(
        self, rows: Singles, down: NDArray[np.int32], across: NDArray[np.int32], *parts: Floats
    ) -> None:
        """From [row, column, e] and [row, column, m]. The sector of a row is down[row] ^ across[column]."""
        for place, sector in _runs(down, across):
            start = 0
            for part, firsts in zip(
                parts, (self.layout.first_particles, self.layout.first_holes), strict=True
            ):
                first, last = firsts[sector : sector + 2] - firsts[sector & IRREPS]
                rows[place][..., start : start + last - first] = part[place][..., first:last]
                start += last - first

    def _column_squares(self, rows: Singles, down: NDArray[np.int32]) -> Floats:
        squares = np.zeros((SECTORS, self.stride))
        for place, sector in _runs(down, self.layout.sectors):
            squares[sector] += np.einsum("rce,rce->e", rows[place], rows[place])
        return squares

    def _some_right_squares(self, i: int) -> Floats:
        own = self.layout.hole_sectors[i]
        labels = self.layout.labels("v", own // IRREPS)
        windows = [slice(c, c + 1) for c in np.roll(labels, -7919 * i)[:1]]
        parts = (
            self._column_squares(rows, own ^ self.layout.sectors[c])
            for c, rows in self._right_rows(i, windows)
        )
        return sum(parts, np.zeros((SECTORS, self.stride)))

    def _norms(self, rows: Singles, down: NDArray[np.int32], side: int) -> Singles:
        norms = np.empty(rows.shape[:2], np.float32)
        for place, sector in _runs(down, self.layout.sectors):
            norms[place] = np.einsum("rce,rce->rc", rows[place], rows[place] * self._scales[side][sector])
        return norms

    def _left_norms(self, j: int) -> Singles:
        sectors, numbers = self.layout.hole_sectors, self.numbers[j]
        return self._norms(self.left[numbers], sectors[j] ^ sectors, 0) * (numbers >= 0)

    def _shared_right_norms(self, team: Team) -> Singles:
        count, holes = len(self.layout.sectors), range(len(self.layout.hole_sectors))
        norms, own = np.zeros((len(holes), count, count)), team.share(holes)
        for i, found in zip(own, in_parallel(self._right_norms, own), strict=True):
            norms[i] = found
        team.add_up(norms)
        return norms.astype(np.float32)

    def _right_norms(self, i: int) -> Singles:
        norms = np.zeros((len(self.layout.sectors),) * 2, np.float32)
        for c, rows in self.right_rows(i, weighted=False):
            norms[c] = self._norms(rows, self.layout.hole_sectors[i] ^ self.layout.sectors[c], 1)
        return norms


def _runs(down: NDArray[np.int32], across: NDArray[np.int32]) -> Iterator[tuple[tuple[slice, slice], int]]:
    """The rectangles in which down ^ across is one sector."""
    starts = [np.flatnonzero(np.diff(labels, prepend=-1, append=-1)) for labels in (down, across)]
    for rows, columns in product(*([slice(*ends) for ends in pairwise(edges)] for edges in starts)):
        yield (rows, columns), int(down[rows.start] ^ across[columns.start])


def _normalise(weights: Singles, exists: NDArray[np.bool_]) -> None:
    weights /= weights.mean(dtype=np.float64) or 1.0
    weights += np.float32(_FLOOR) * exists
