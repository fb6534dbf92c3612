"""out[n, a, b] = Σ_cd (ac|bd) x[n, c, d], from the lower triangle of the pair matrix.

The parts of x that are even and odd in c and d go to those of out, through

    V±[ab, cd] = (ac|bd) ± (ad|bc),    a ≥ b, c ≥ d

which halves the work. V± is symmetric, so only c ≤ a is made, and each element is used both ways.
"""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise

import numpy as np

from .._arrays import Floats, Ints
from .._core.gathers import crossed_pairs
from .._parallel import in_parallel, zeros
from .pairs import Pairs
from .triangle import Triangle

TILE = 60_000
"""Elements of V+ that are made at a time. With those of V−, they fit in a core's cache."""
_SIGNS = (1, -1)
_ROUNDING = 1e-14


class _Part:
    """One irrep and sign of x, as [n, pair], for those n in which it is more than rounding noise."""

    def __init__(self, pairs: Pairs, x: Floats, sizes: Floats, irrep: int, sign: int) -> None:
        folded = pairs.folded(x, irrep, sign)
        self.active = np.flatnonzero(np.linalg.norm(folded, axis=1) > _ROUNDING * sizes)
        self.x = np.ascontiguousarray(folded[self.active])
        self.out = zeros(self.x.shape)


def ladder(triangles: Iterable[Triangle], pairs: Pairs, x: Floats) -> Floats:
    sizes = np.sqrt(np.einsum("ncd,ncd->n", x, x))
    parts = [[_Part(pairs, x, sizes, irrep, sign) for sign in _SIGNS] for irrep in range(len(pairs.members))]
    present = [irrep for irrep, both in enumerate(parts) if any(len(part.active) for part in both)]
    for triangle in triangles:
        for a in triangle.orbitals:
            tiles = [(irrep, *span) for irrep in present for span in _tiles(pairs, a, irrep)]
            sums = in_parallel(partial(_apply_tile, triangle, a, triangle.row_starts(a), parts), tiles)
            for (irrep, _, _), both in zip(tiles, sums, strict=True):
                for part, rows in zip(parts[irrep], both, strict=True):
                    part.out[:, pairs.rows_of(a, irrep)] += rows

    out = zeros(x.shape)
    for (p, q), both in zip(pairs.listed, parts, strict=True):
        even, odd = halves = np.zeros((2, len(x), len(p)))
        for half, part in zip(halves, both, strict=True):
            half[part.active] = part.out / 2
        out[:, p, q], out[:, q, p] = even + odd, even - odd
    return out


def _tiles(pairs: Pairs, a: int, irrep: int) -> Iterable[tuple[int, int]]:
    """Ranges of c ≤ a with about equal numbers of pairs."""
    starts = pairs.starts[: a + 2, irrep]
    count = -(-(starts[-1] - starts[-2]) * starts[-1] // TILE)
    edges = np.searchsorted(starts, np.arange(count + 1) * starts[-1] // max(count, 1))
    return pairwise(dict.fromkeys(edges.tolist()))


def _apply_tile(
    triangle: Triangle, a: int, row_starts: Ints, parts: list[list[_Part]], tile: tuple[int, int, int]
) -> list[Floats]:
    """Add to out[cd] for c < a, and return what goes to out[ab]."""
    pairs, (irrep, lowest, highest) = triangle.pairs, tile
    own, (first, last) = pairs.rows_of(a, irrep), pairs.starts[[lowest, highest], irrep]
    partners = pairs.listed[irrep][1][own]
    blocks = np.empty((2, last - first, len(partners)))
    crossed_pairs(
        triangle.buffer,
        row_starts,
        pairs.places,
        pairs.irreps,
        irrep,
        partners,
        lowest,
        highest,
        first,
        blocks,
    )
    below = min(last, own.start) - first
    for block, part in zip(blocks, parts[irrep], strict=True):
        part.out[:, first : first + below] += part.x[:, own] @ block[:below].T
    return [part.x[:, first:last] @ block for block, part in zip(blocks, parts[irrep], strict=True)]
