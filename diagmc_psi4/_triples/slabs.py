"""Builds slabs: the amplitudes t_ijk^abc for all values of two indices p and q, with the other four fixed.

An amplitude is a sum of up to 18 dot products of a jka row with an icb row (rows.py). While p and q each stay
within one sector, the rows of each of those terms lie at even steps in memory. So the term is a *grid* of dot
products, much like a matrix product. The slabs of one batch share many rows, and are built together.
"""

from collections.abc import Mapping
from itertools import product
from typing import cast

import numpy as np

from .._base.arrays import Floats, Ints
from .._core.slab_products import add_grids
from .._integrals.orbitals import IRREPS
from .._sampling.terms import StopFlag
from .rows import Reals, TriplesRows
from .sectors import TURNS

_TERMS = np.array([[*h, *(3 + p[turn])] for h, p, turn in product(TURNS, TURNS, ([0, 1, 2], [1, 0, 2]))])
"""The order in which each of the 18 terms row[j, k, a] · row[i, c, b] takes a triple's labels."""
_SIGNS = np.tile([1, -1], 9)
_JKA, _ICB, _OUT, _HEIGHT = 0, 3, 6, 8
"""Where some fields of a grid are, as in slab_products.pyx. A start is followed by its steps in p and q."""
_SIDES_EXCHANGED = np.array([3, 4, 5, 0, 1, 2, *range(6, 12)])


class Slabs:
    """The builder of the slabs of one pair of slots."""

    def __init__(
        self, table: TriplesRows, slots: tuple[int, int], pairs: Mapping[int, Ints], widest: int = 8
    ) -> None:
        """`pairs` has the (p, q) of each kind. They go to these `slots` of (i, j, k, a, b, c)."""
        self._table, self._slots, self._widest = table, slots, widest
        self._blocks = {kind: _Blocks(own, table.sectors.astype(np.intp)) for kind, own in pairs.items()}
        self.block_size = sum(map(len, pairs.values())) / max(
            sum(len(blocks.corners) for blocks in self._blocks.values()), 1
        )
        """The mean number of pairs in a grid."""

    def of(self, triples: Mapping[int, Ints], stop: StopFlag) -> dict[int, Floats]:
        """Return the amplitudes [triple, pair] of each kind. The triples' own p and q are ignored."""
        table, kinds = self._table, list(triples)
        starts = np.cumsum([0, *(len(triples[kind]) * self._blocks[kind].size for kind in kinds)])
        out = np.zeros(starts[-1], table.dtype)
        planned = [
            self._grids(triples[kind], self._blocks[kind], start)
            for kind, start in zip(kinds, starts, strict=False)
        ]
        grids = np.concatenate([np.empty((0, 14), np.int64), *planned])
        for owners, first, icb in table.segments():
            if stop[0]:
                break
            self._add(_within(grids, owners, first * table.lanes), icb, out, stop)
        return {
            kind: self._over_denominators(triples[kind], self._blocks[kind], out[start:end])
            for kind, start, end in zip(kinds, starts, starts[1:], strict=False)
        }

    def _grids(self, triples: Ints, blocks: "_Blocks", start: int) -> Ints:
        """Return the grids of these slabs as [grid, field], to be written to the output from `start` on.

        Two fields follow the kernel's: the first i of the icb rows, and 1 or 2 if i is p or q, or else 0.
        """
        table = self._table
        labels = np.repeat(triples[:, None], len(blocks.corners), axis=1)
        labels[..., self._slots] = blocks.corners
        sectors = table.sectors[labels]
        spins = sectors // IRREPS
        allowed = (np.bitwise_xor.reduce(sectors, axis=2) == 0) & (
            spins[..., :3].sum(2) == spins[..., 3:].sum(2)
        )
        right_sectors = np.bitwise_xor.reduce(sectors[..., _TERMS[:, [0, 4, 5]]], axis=3)
        present = (spins[..., _TERMS[:, 0]] == spins[..., _TERMS[:, 5]]) & allowed[..., None]
        n, block, term = np.nonzero(present & (table.lengths[right_sectors] > 0))

        orders, sizes = _TERMS[term], blocks.shapes[block]
        own, length = labels[n[:, None], block[:, None], orders], table.lengths[right_sectors[n, block, term]]
        first, steps = table.starts(own), []
        for side, slot in enumerate(self._slots):
            moved = table.starts(own + (orders == slot) * (sizes[:, side, None] > 1)) - first
            in_jka = (orders[:, 1:4] == slot).any(axis=1)
            steps.append(np.maximum(moved, 1) * [in_jka, ~in_jka])
        places = table.lanes * np.stack([first, *steps], axis=1).reshape(6, -1)
        outs = start + n * blocks.size + blocks.starts[block], sizes[:, 1]
        varied = (orders[:, 0] == self._slots[0]) + 2 * (orders[:, 0] == self._slots[1])
        owners = own[:, 0] % len(table.owners)
        return np.array([*places, *outs, *sizes.T, table.lanes * length, _SIGNS[term], owners, varied]).T

    def _add(self, grids: Ints, icb: Reals, out: Reals, stop: StopFlag) -> None:
        """Run the kernel, whose `many` rows must be those of the table in which q appears."""
        jka, in_jka = self._table.rows, grids[:, _JKA + 2] > 0
        for many, few, own in (
            (jka, icb, grids[in_jka]),
            (icb, jka, grids[~in_jka][:, _SIDES_EXCHANGED]),
        ):
            ordered = np.ascontiguousarray(own[np.lexsort(own[:, :_ICB].T[::-1])])
            add_grids(many, few, ordered, out, stop, self._widest)

    def _over_denominators(self, triples: Ints, blocks: "_Blocks", numerators: Reals) -> Floats:
        table, fixed = self._table, np.delete(triples, self._slots, axis=1)
        energies = np.where(np.arange(len(table.energies)) < table.occupied.count, 1, -1) * table.energies
        slabs = numerators.reshape(len(triples), blocks.size)
        slabs = slabs if blocks.size == len(blocks.pairs) else slabs.take(blocks.places, axis=1)
        sums = energies[fixed].sum(axis=1), energies[blocks.pairs].sum(axis=1)
        slabs /= np.add.outer(*(one.astype(slabs.dtype) for one in sums))
        return cast(Floats, slabs)  # They may be in single precision.


class _Blocks:
    """The rectangles that cover some pairs (p, q). Within each, p and q both keep to one sector."""

    def __init__(self, pairs: Ints, sectors: Ints) -> None:
        self.pairs, self.places = pairs, np.zeros(len(pairs), np.intp)
        """Where each pair lies, if the rectangles are stored one after another."""
        corners, shapes, starts = [], [], [0]
        for sector in np.unique(sectors[pairs[:, 0]]):
            own = sectors[pairs[:, 0]] == sector
            corners.append(pairs[own].min(axis=0))
            shapes.append(pairs[own].max(axis=0) + 1 - corners[-1])
            self.places[own] = starts[-1] + (pairs[own] - corners[-1]) @ [shapes[-1][1], 1]
            starts.append(starts[-1] + shapes[-1].prod())
        self.corners, self.shapes, self.starts = map(np.array, (corners, shapes, starts))
        self.size = int(starts[-1])


def _within(grids: Ints, owners: range, shift: int) -> Ints:
    """Return the parts of the grids whose i is among `owners`, for icb rows read from the element `shift`."""
    grids, (owner, varied) = grids[:, :-2].copy(), grids[:, -2:].T
    count = np.choose(varied, [1, grids[:, _HEIGHT], grids[:, _HEIGHT + 1]])
    first, end = (np.clip(edge - owner, 0, count) for edge in (owners.start, owners.stop))
    for side in (0, 1):
        own = varied == side + 1
        grids[own, _ICB] += first[own] * grids[own, _ICB + 1 + side]
        grids[own, _OUT] += first[own] * (1 if side else grids[own, _OUT + 1])
        grids[own, _HEIGHT + side] = (end - first)[own]
    grids[:, _ICB] -= shift
    return grids[first < end]
