"""Doubles as symmetric matrices between occupied-virtual pairs, T[ia, kc] = t_ikac, and products of these.

In this form a ring diagram is a matrix product. The matrix has a block for each spin state and irrep of a
pair. A spin state is named by its *kind*: 'singlet' or 'triplet' for a closed shell, and for an open one the
spins of i and a, such as 'ab'. Blocks are never stored. They are unpacked from the `PairArray` for a few
occupied orbitals at a time (a *panel*), to compute one tile of a product.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from itertools import product as each_of
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product, symmetric_product
from .._base.parallel import stop_if_dropped
from .._base.tasks import run_tasks, sum_of_shares, worker_count
from .._core.pair_blocks import Action
from .._integrals.pair_matrix.pair_array import ParticleHoleView, irreps_of
from .doubles import Doubles

Block = Sequence[ParticleHoleView]
"""One block of a matrix, given as views that are to be added."""
Blocks = dict[tuple[str, str], Block]
"""The blocks of a matrix, by the kinds of their rows and columns. Missing blocks are 0."""

TILE_SIDE, DEPTH = 2000, 600
"""The side of a tile, at which unpacking takes a twentieth of the time, and the columns unpacked at once."""
SHORTEST_SIDE = 200


def amplitude_blocks(x: Doubles) -> Blocks:
    """Return the blocks of X[ia, kc] = x_ikac."""
    if x.system.restricted:
        array = x.arrays[0, 0]
        return {
            ("singlet", "singlet"): [ParticleHoleView(array, 1.0, 3.0)],
            ("triplet", "triplet"): [ParticleHoleView(array, -1.0, 1.0)],
        }
    mixed = x.arrays[0, 1]
    return {
        ("aa", "aa"): [ParticleHoleView(x.arrays[0, 0], 0.0, 2.0)],
        ("bb", "bb"): [ParticleHoleView(x.arrays[1, 1], 0.0, 2.0)],
        ("aa", "bb"): [ParticleHoleView(mixed)],
        ("bb", "aa"): [ParticleHoleView(mixed, swap_holes=True, swap_particles=True)],
        ("ab", "ba"): [ParticleHoleView(mixed, -1.0, swap_particles=True)],
        ("ba", "ab"): [ParticleHoleView(mixed, -1.0, swap_holes=True)],
    }


def conserving_block(x: Doubles, spins: tuple[int, int]) -> ParticleHoleView:
    """Return X[ia, kc] where i and a have spins[0], and k and c spins[1].

    For a closed shell, one of the two spins is summed over.
    """
    kinds = ("singlet", "singlet") if x.system.restricted else ("ab"[spins[0]] * 2, "ab"[spins[1]] * 2)
    return amplitude_blocks(x)[kinds][0]


def block_products(left: Blocks, right: Blocks, rows: str, columns: str) -> list[tuple[Block, Block]]:
    """Return the pairs of blocks (L, R) whose Σ L Rᵀ is this block of the product `left` `right`ᵀ."""
    inner = [kind for own, kind in left if own == rows and (columns, kind) in right]
    return [(left[rows, kind], right[columns, kind]) for kind in inner]


def panels(view: ParticleHoleView, side: int) -> list[range]:
    """Cut the occupied orbitals of the rows (side 0) or the columns (side 1) into panels."""
    holes, particles = view.sides(side)
    pairs = holes.nocc * particles.nvir / len(np.unique(irreps_of(particles, "v")) if particles.nvir else "1")
    count = min(panel_count(pairs, view.array.nirrep, worker_count()), holes.nocc)
    return [range(*edges) for edges in pairwise(np.arange(count + 1) * holes.nocc // max(count, 1))]


def panel_count(pairs: float, nirrep: int, workers: int) -> int:
    """Return the number of panels for so many pairs in an irrep. An even number suits two workers."""
    count = max(ceil(pairs / TILE_SIDE), 2 if pairs * nirrep > SHORTEST_SIDE else 1)
    if workers > 2:
        count = max(count, min(ceil(2 * sqrt(workers)), int(pairs // SHORTEST_SIDE)))
    return count + count % 2 * (count > 1)


def height(view: ParticleHoleView, side: int, holes: range, irrep: int) -> int:
    """Return the number of pairs ia of this irrep that have i in `holes`."""
    return int(view.lengths(side, irrep)[holes.start : holes.stop].sum())


def pair_span(view: ParticleHoleView, side: int, holes: range, irrep: int) -> slice:
    """Return where the pairs ia with i in `holes` lie among all pairs of the irrep."""
    return slice(*(height(view, side, range(end), irrep) for end in (holes.start, holes.stop)))


def unpacked(block: Block, rows: range, columns: range, irrep: int) -> Floats:
    """Return the dense matrix [ia, kc] of one irrep, for i in `rows` and k in `columns`."""
    matrix = np.empty(
        (height(block[0], 0, rows, irrep), height(block[0], 1, columns, irrep)), block[0].array.values.dtype
    )
    for place, view in enumerate(block):
        view.move(Action.ADD if place else Action.WRITE, rows, columns, irrep, matrix)
    return matrix


def stretches(view: ParticleHoleView, side: int, irrep: int, length: int) -> Iterator[range]:
    """Yield non-empty ranges of occupied orbitals, each with about `length` pairs ia of this irrep."""
    ends = np.cumsum(view.lengths(side, irrep))
    start, done = 0, 0
    while len(ends) and done < ends[-1]:
        stop = min(int(np.searchsorted(ends, done + length)) + 1, len(ends))
        yield range(start, stop)
        start, done = stop, ends[stop - 1]


def tile(factors: Sequence[tuple[Block, Block]], rows: range, columns: range, irrep: int) -> Floats:
    """Return Σ L Rᵀ over the `factors`, as [ia, jb] for i in `rows` and j in `columns`.

    For the square of one block, a tile on the diagonal holds only its lower triangle.
    """
    first, second = factors[0]
    shape = height(first[0], 0, rows, irrep), height(second[0], 0, columns, irrep)
    out = np.zeros(shape, np.promote_types(first[0].array.values.dtype, second[0].array.values.dtype))
    for left, right in factors if out.size else ():
        for inner in stretches(left[0], 1, irrep, DEPTH):
            stop_if_dropped()
            panel = unpacked(left, rows, inner, irrep)
            if left is right and rows == columns:
                symmetric_product(panel, out, accumulate=True)
            else:
                product(panel, unpacked(right, columns, inner, irrep).T, out, accumulate=True)
    return out


class TilePlace(NamedTuple):
    """The place of a tile in its matrix: its spin states, its ranges of i and j, and its irrep."""

    kinds: tuple[str, str]
    rows: range
    columns: range
    irrep: int

    @property
    def is_diagonal(self) -> bool:
        return (self.kinds[0], self.rows) == (self.kinds[1], self.columns)


def sum_over_square(blocks: Blocks, share: Callable[[Floats, TilePlace], float]) -> float:
    """Return the sum of `share(tile, place)` over the lower triangle of X², for all spin states."""

    def of_tiles(task: tuple[tuple[str, str], range, range]) -> float:
        factors = block_products(blocks, blocks, *task[0])
        irreps = range(factors[0][0][0].array.nirrep)
        total = sum(share(tile(factors, *task[1:], irrep), TilePlace(*task, irrep)) for irrep in irreps)
        return total * (3 if task[0][0] == "triplet" else 1)

    holes, particles = (view := next(iter(blocks.values()))[0]).sides(0)
    flop = len(blocks) * float(holes.nocc * particles.nvir) ** 3 / view.array.nirrep**2
    return sum_of_shares(lambda: sum(run_tasks(of_tiles, *_lower_tiles(blocks)), 0.0), flop)


def _lower_tiles(blocks: Blocks) -> tuple[list[tuple[tuple[str, str], range, range]], list[float]]:
    """Return the tiles of the lower triangle of X², as kinds, rows and columns, and their relative costs."""
    cuts = {kind: panels(block[0], 0) for (kind, _), block in blocks.items()}
    tasks = [
        ((first, second), rows, columns)
        for first, second in each_of(cuts, repeat=2)
        for rows, columns in each_of(cuts[first], cuts[second])
        if block_products(blocks, blocks, first, second) and (first, rows.start) >= (second, columns.start)
    ]
    costs = [
        len(block_products(blocks, blocks, *kinds))
        * len(rows)
        * len(columns)
        / (1 + TilePlace(kinds, rows, columns, 0).is_diagonal)
        for kinds, rows, columns in tasks
    ]
    return tasks, costs
