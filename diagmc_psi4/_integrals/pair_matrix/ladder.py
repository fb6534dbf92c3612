"""The particle ladder, out[n, a, b] = Σ_cd (ac|bd) x[n, c, d], from the lower triangle of the pair matrix.

This is `particle_ladder` in _theory/equations.py, where n is a pair of occupied orbitals. The parts of x that
are even and odd in c and d go to those of out, through

    V±[ab, cd] = (ac|bd) ± (ad|bc),    a ≥ b, c ≥ d

which halves the work (Scuseria, Janssen and Schaefer, J. Chem. Phys. 89, 7382 (1988)). V± is symmetric, so
only c ≤ a is built, and each element is used both ways. Between unlike spins x has no such parts, and
V[ab, cd] = (ac|bd) takes the place of V±.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._base.arrays import Floats, Ints
from ..._base.blas import product
from ..._base.parallel import in_parallel, stop_if_dropped, thread_count, zeros
from ..._core.gathers import crossed_mixed_pairs, crossed_pairs
from .pair_array import EVEN, ODD, PLAIN
from .pairs import MixedPairs, Pairs, folded, unfolded
from .triangle import Triangle

SHORTEST_SIDE, LONGEST_SIDE = 192, 768
"""The limits on the side of a tile of V±. Small tiles stay in the cache; large ones pay for many n."""
_FEWEST_ORBITALS, _TASKS = 4, 12
"""The size of a small group of orbitals a, and the tasks for each. The threads wait after every group."""
_ORBITALS_IN_TILE = 4
_ROUNDING = 1e-14
Layout = Pairs | MixedPairs


class LadderBlock(NamedTuple):
    """The part of x and of out with one irrep and one sign, each as [n, pair]."""

    irrep: int
    sign: int
    x: Floats
    out: Floats


def ladder(triangles: Iterable[Triangle], pairs: Layout, x: Floats, dtype: DTypeLike = float) -> Floats:
    """Return the ladder of x[n, c, d] as [n, a, b]. The triangles hold numbers of `dtype`."""
    blocks, present = _blocks(pairs, x, dtype)
    add_ladder(triangles, pairs, blocks)
    parts = {block.sign: zeros((len(x), pairs.counts.sum())) for block in blocks}
    ends = np.cumsum(pairs.counts)
    for block, rows in zip(blocks, present, strict=True):
        parts[block.sign][rows, ends[block.irrep] - pairs.counts[block.irrep] : ends[block.irrep]] = block.out
    return unfolded(parts, np.hstack(pairs.listed), x.shape[1:])


def ladder_forms(triangles: Iterable[Triangle], pairs: Layout, x: Floats, dtype: DTypeLike = float) -> Floats:
    """Return the dot product of each matrix x[n] with its `ladder`, at half the cost."""
    (blocks, present), forms = _blocks(pairs, x, dtype), np.zeros(len(x))
    add_ladder(triangles, pairs, blocks, for_form=True)
    for block, rows in zip(blocks, present, strict=True):
        weights = np.where(np.equal(*pairs.listed[block.irrep]) | (block.sign == PLAIN), 1.0, 2.0)
        forms[rows] += np.einsum("np,np,p->n", block.x, block.out, weights)
    return forms


def _blocks(pairs: Layout, x: Floats, dtype: DTypeLike) -> tuple[list[LadderBlock], list[Ints]]:
    """Split x into blocks, and list the n that each holds. Parts that are rounding noise are left out."""
    sizes, blocks, present = np.sqrt(np.einsum("ncd,ncd->n", x, x)), [], []
    signs = (EVEN, ODD) if isinstance(pairs, Pairs) else (PLAIN,)
    for irrep, listed in enumerate(pairs.listed):
        for sign, part in zip(signs, folded(x, listed, signs), strict=True):
            present.append(np.flatnonzero(np.sqrt(np.einsum("np,np->n", part, part)) > _ROUNDING * sizes))
            rows = (part if len(present[-1]) == len(part) else part[present[-1]]).astype(dtype, copy=False)
            blocks.append(LadderBlock(irrep, sign, rows, zeros(rows.shape, dtype)))
    return blocks, present


def add_ladder(
    triangles: Iterable[Triangle],
    pairs: Layout,
    blocks: Sequence[LadderBlock],
    orbitals: range | None = None,
    for_form: bool = False,
) -> None:
    """Add to each block's `out` the share of the rows of V± whose a is among `orbitals`; by default, all.

    With `for_form`, only the dot product of x and out is right: each element is used one way, and counts
    twice.
    """
    by_irrep: dict[int, list[LadderBlock]] = {}
    for block in blocks:
        if block.x.size:
            by_irrep.setdefault(block.irrep, []).append(block)
    if not by_irrep:
        return
    side = tile_side(max(len(block.x) for block in blocks))
    # A pair c = d counts once. To keep V+ symmetric, the kernel halves its rows a = b as well.
    doubled = [block.out for block in by_irrep.get(0, []) if block.sign == EVEN]
    diagonal = np.flatnonzero(np.equal(*pairs.listed[0]))
    for out in doubled:
        out[:, diagonal] /= 2
    for triangle in triangles:
        held, wanted = triangle.orbitals, triangle.orbitals if orbitals is None else orbitals
        for group in groups(pairs, range(max(held.start, wanted.start), min(held.stop, wanted.stop)), side):
            tasks = [(irrep, edges) for irrep in by_irrep for edges in _tiles(pairs, group, irrep, side)]
            for additions in in_parallel(
                partial(_apply_tiles, triangle, pairs, group, by_irrep, for_form), tasks
            ):
                for target, addition in additions:
                    target += addition
    for out in doubled:
        out[:, diagonal] *= 2


def tile_side(rows: int) -> int:
    """Return the side of the tiles of V± that suits an x with so many rows."""
    return min(max(2 * rows, SHORTEST_SIDE), LONGEST_SIDE)


def orbital_costs(pairs: Layout) -> Ints:
    """Return, for each orbital a, the number of elements in its rows of V+."""
    return (np.diff(pairs.starts, axis=0) * pairs.starts[1:]).sum(axis=1)


def groups(pairs: Layout, orbitals: range, rows: int) -> Iterator[range]:
    """Yield ranges of orbitals with about `rows` pairs in an irrep, but short, as their rows are padded."""
    stop = orbitals.stop
    while stop > orbitals.start:
        each = int((pairs.starts[stop] - pairs.starts[stop - 1]).sum())
        count = min(max(1, rows * len(pairs.listed) // max(each, 1)), max(_FEWEST_ORBITALS, stop // 10))
        yield range(max(orbitals.start, stop - count), stop)
        stop -= count


def _tiles(pairs: Layout, group: range, irrep: int, side: int) -> list[list[int]]:
    """Return the edges of each task's tiles, which are ranges of c with about equal numbers of pairs."""
    starts = pairs.starts[: group.stop + 1, irrep]
    if starts[-1] == starts[group.start]:
        return []
    # Long tiles use each cache line of the integrals for several c.
    count = -(-int(starts[-1]) // min(LONGEST_SIDE**2 // side, max(side, _ORBITALS_IN_TILE * len(starts))))
    tasks = min(count + count % 2 * (count > 1), max(_TASKS, 2 * thread_count()))
    each = -(-count // tasks)
    edges = np.searchsorted(starts, np.arange(tasks * each + 1) * starts[-1] // (tasks * each)).tolist()
    return [edges[task * each : (task + 1) * each + 1] for task in range(tasks)]


def _apply_tiles(
    triangle: Triangle,
    pairs: Layout,
    group: range,
    by_irrep: dict[int, list[LadderBlock]],
    for_form: bool,
    task: tuple[int, list[int]],
) -> list[tuple[Floats, Floats]]:
    """Apply one task's tiles of V±, for the a in `group`.

    The task adds to its own out[:, cd]. All tasks add to out[:, ab], so those views and additions are
    returned.
    """
    irrep, edges = task
    starts, blocks = pairs.starts[:, irrep].copy(), by_irrep[irrep]
    own, partners = slice(starts[group.start], starts[group.stop]), pairs.listed[irrep][1]
    buffer, row_starts = triangle.buffer, triangle.row_starts(group)
    sums = [np.zeros((len(block.x), own.stop - own.start), buffer.dtype) for block in blocks]
    for lowest, highest in pairwise(edges):
        stop_if_dropped()
        tile = slice(starts[lowest], starts[highest])
        if tile.start == tile.stop:
            continue
        shape = 1 + isinstance(pairs, Pairs), tile.stop - tile.start, own.stop - own.start
        vvvv = np.empty(shape, buffer.dtype)
        where = starts, partners, group.start, lowest, highest
        if isinstance(pairs, Pairs):
            crossed_pairs(buffer, row_starts, pairs.places, pairs.irreps, irrep, *where, vvvv)
        else:
            crossed_mixed_pairs(buffer, row_starts, pairs.second.places, *where, vvvv[0])
        for block, total in zip(blocks, sums, strict=True):
            integrals = vvvv[int(block.sign == ODD)]
            if not for_form:
                product(block.x[:, own], integrals.T, block.out[:, tile], accumulate=True)
            product(block.x[:, tile], integrals, total, 1.0 + for_form, accumulate=True)
    return [(block.out[:, own], total) for block, total in zip(blocks, sums, strict=True)]
