"""Slabs of triples amplitudes, a batch at a time: two labels, p and q, vary and the other four are fixed.

Where p and q each keep to one sector, the rows of each of the 18 dot products lie at even steps. So that term
is a *grid* of dot products. The slabs through one triple, and those of one batch, share many of their rows.
"""

from collections.abc import Mapping
from itertools import product
from typing import cast

import numpy as np

from .._base.arrays import Floats, Ints
from .._core.slab_products import add_grids
from .._integrals.orbitals import IRREPS
from .._sampling.terms import StopFlag
from .pair_interactions import TURNS
from .rows import Reals, TriplesRows

_ORDERS = np.array([[*h, *(3 + p[turn])] for h, p, turn in product(TURNS, TURNS, ([0, 1, 2], [1, 0, 2]))])
"""The ijkabc of each term left[j, k, a] · right[i, c, b]."""
_SIGNS = np.tile([1, -1], 9)
_LEFT, _RIGHT, _OUT, _HEIGHT = 0, 3, 6, 8
"""Fields of a grid, as in the kernel. Each of the three starts is followed by its steps with p and q."""
_SIDES_EXCHANGED = np.array([3, 4, 5, 0, 1, 2, *range(6, 12)])


class Slabs:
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
        """[triple, pair] for each kind. The triples' own p and q play no part."""
        table, kinds = self._table, list(triples)
        starts = np.cumsum([0, *(len(triples[kind]) * self._blocks[kind].size for kind in kinds)])
        out = np.zeros(starts[-1], table.dtype)
        planned = [
            self._grids(triples[kind], self._blocks[kind], start)
            for kind, start in zip(kinds, starts, strict=False)
        ]
        grids = np.concatenate([np.empty((0, 14), np.int64), *planned])
        for holes, first, right in table.segments():
            if stop[0]:
                break
            self._add(_within(grids, holes, first * table.lanes), right, out, stop)
        return {
            kind: self._over_denominators(triples[kind], self._blocks[kind], out[start:end])
            for kind, start, end in zip(kinds, starts, starts[1:], strict=False)
        }

    def _grids(self, triples: Ints, blocks: "_Blocks", start: int) -> Ints:
        """The kernel's fields, then the hole of the right rows, and 1 or 2 if that is p or q."""
        table = self._table
        labels = np.repeat(triples[:, None], len(blocks.corners), axis=1)
        labels[..., self._slots] = blocks.corners
        sectors = table.sectors[labels]
        spins = sectors // IRREPS
        allowed = (np.bitwise_xor.reduce(sectors, axis=2) == 0) & (
            spins[..., :3].sum(2) == spins[..., 3:].sum(2)
        )
        right_sectors = np.bitwise_xor.reduce(sectors[..., _ORDERS[:, [0, 4, 5]]], axis=3)
        present = (spins[..., _ORDERS[:, 0]] == spins[..., _ORDERS[:, 5]]) & allowed[..., None]
        n, block, term = np.nonzero(present & (table.lengths[right_sectors] > 0))

        orders, sizes = _ORDERS[term], blocks.shapes[block]
        own, length = labels[n[:, None], block[:, None], orders], table.lengths[right_sectors[n, block, term]]
        first, steps = table.starts(own), []
        for side, slot in enumerate(self._slots):
            moved = table.starts(own + (orders == slot) * (sizes[:, side, None] > 1)) - first
            on_left = (orders[:, 1:4] == slot).any(axis=1)
            steps.append(np.maximum(moved, 1) * [on_left, ~on_left])
        places = table.lanes * np.stack([first, *steps], axis=1).reshape(6, -1)
        outs = start + n * blocks.size + blocks.starts[block], sizes[:, 1]
        varied = (orders[:, 0] == self._slots[0]) + 2 * (orders[:, 0] == self._slots[1])
        holes = own[:, 0] % len(table.holes)
        return np.array([*places, *outs, *sizes.T, table.lanes * length, _SIGNS[term], holes, varied]).T

    def _add(self, grids: Ints, right: Reals, out: Reals, stop: StopFlag) -> None:
        """The kernel's many rows are those that follow q."""
        left, on_left = self._table.rows, grids[:, _LEFT + 2] > 0
        for many, few, own in (
            (left, right, grids[on_left]),
            (right, left, grids[~on_left][:, _SIDES_EXCHANGED]),
        ):
            ordered = np.ascontiguousarray(own[np.lexsort(own[:, :_RIGHT].T[::-1])])
            add_grids(many, few, ordered, out, stop, self._widest)

    def _over_denominators(self, triples: Ints, blocks: "_Blocks", numerators: Reals) -> Floats:
        table, fixed = self._table, np.delete(triples, self._slots, axis=1)
        energies = np.where(np.arange(len(table.energies)) < table.nholes, 1, -1) * table.energies
        slabs = numerators.reshape(len(triples), blocks.size)
        slabs = slabs if blocks.size == len(blocks.pairs) else slabs.take(blocks.places, axis=1)
        sums = energies[fixed].sum(axis=1), energies[blocks.pairs].sum(axis=1)
        slabs /= np.add.outer(*(one.astype(slabs.dtype) for one in sums))
        return cast(Floats, slabs)  # of either precision


class _Blocks:
    """The rectangles of p and q, each of one sector, that cover some pairs."""

    def __init__(self, pairs: Ints, sectors: Ints) -> None:
        self.pairs, self.places = pairs, np.zeros(len(pairs), np.intp)
        """[pair]: where it lies, if the rectangles follow one another."""
        corners, shapes, starts = [], [], [0]
        for sector in np.unique(sectors[pairs[:, 0]]):
            own = sectors[pairs[:, 0]] == sector
            corners.append(pairs[own].min(axis=0))
            shapes.append(pairs[own].max(axis=0) + 1 - corners[-1])
            self.places[own] = starts[-1] + (pairs[own] - corners[-1]) @ [shapes[-1][1], 1]
            starts.append(starts[-1] + shapes[-1].prod())
        self.corners, self.shapes, self.starts = map(np.array, (corners, shapes, starts))
        self.size = int(starts[-1])


def _within(grids: Ints, holes: range, shift: int) -> Ints:
    """What these holes' right rows give, if they are read from the element `shift` on."""
    grids, (hole, varied) = grids[:, :-2].copy(), grids[:, -2:].T
    count = np.choose(varied, [1, grids[:, _HEIGHT], grids[:, _HEIGHT + 1]])
    first, end = (np.clip(edge - hole, 0, count) for edge in (holes.start, holes.stop))
    for side in (0, 1):
        own = varied == side + 1
        grids[own, _RIGHT] += first[own] * grids[own, _RIGHT + 1 + side]
        grids[own, _OUT] += first[own] * (1 if side else grids[own, _OUT + 1])
        grids[own, _HEIGHT + side] = (end - first)[own]
    grids[:, _RIGHT] -= shift
    return grids[first < end]
