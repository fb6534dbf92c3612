"""The diagram ½ M_ijad <if||cj> t_klcd t_klaf of quadruples_squared.py, for a tile of a, d, f and c at a
time.

For each spin state of ij it is Σ H[ad, fc] G[af, dc], with H = Σ_ij w_ijad x_ijfc and G = Σ_kl t_klaf t_kldc.
Here w stands for M, and x for the integrals. Exchanging the occupied indices of w, x or t transposes it. So
the parts that are even and odd in them give two tiles of H, or of G, for the price of one.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product as each_of
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product
from .._base.parallel import in_parallel, spans, stop_if_dropped
from .._base.tasks import run_tasks, sum_of_shares
from .._integrals.integrals import SpinPair
from .._integrals.pair_matrix.pair_array import EVEN, ODD, PLAIN, irreps_of
from .._integrals.system import System
from .spin_blocks import Read
from .tensors import Scaled, Tensor

SHORTEST_SEGMENT, LONGEST_SEGMENT = 12, 20
"""The limits on the virtual orbitals along a side of a tile.

Tiles on a diagonal are computed whole, so there should be many. Products run a fifth faster if the side is a
multiple of 4.
"""


class _Segment(NamedTuple):
    """A range of virtual orbitals of one irrep."""

    start: int
    stop: int
    irrep: int


_Side = tuple[_Segment, _Segment]
_Tiles = dict[_Side, Floats]
"""A tensor cut by the ranges of its two virtual indices. Each tile is [pair ij, pair ab]."""
_Products = list[tuple[_Tiles, _Tiles]]


class _Channel(NamedTuple):
    """One spin state of ij, with the pairs of tensors whose products give the even and odd parts of H."""

    even: _Products
    odd: _Products
    weights: Sequence[float]
    """The factor with which each G multiplies this H."""


def square_diagram(t: Tensor, m: Tensor, read: Read) -> float:
    """Return the diagram's value. `read` is like `Integrals.block`."""
    diagram = _closed_shell if t.system.restricted else _open_shell
    flop = sum(float(one.nocc * one.nvir**2) ** 2 for one in t.system.orbitals)
    return sum_of_shares(lambda: diagram(t, m, read), flop)


def _closed_shell(t: Tensor, m: Tensor, read: Read) -> float:
    """Return a closed shell's value. The pair ij is a charge density, or one of the three spin densities."""
    system, spin, exchange = t.system, m.scaled((0, 1, 0, 1)), (1.0, _exchange(read, (0, 0)))
    factor, flipped = m.scaled((0, 0, 1, 1))

    def channel(w: list[Scaled], x: list[Scaled], weights: Sequence[float]) -> _Channel:
        parts = ([_tiles(system, one, (0, 0), (0, 0), sign, True) for one in (w, x)] for sign in (EVEN, ODD))
        even, odd = ([(left, right), (right, left)] for left, right in parts)
        return _Channel(even, odd, weights)

    channels = [
        channel([spin, (2 * factor, flipped)], [exchange, (-2.0, read("oovv", (0, 0)))], (-1, -3)),
        channel([spin], [exchange], (3, -3)),
    ]
    doubles = [_tiles(system, [t.scaled((0, 1, 0, 1))], (0, 0), (0, 0), sign) for sign in (EVEN, ODD)]
    return _with_like_holes(system, (0, 0), channels, doubles)


def _open_shell(t: Tensor, m: Tensor, read: Read) -> float:
    system, total = t.system, _with_unlike_holes(t, m, read)

    def factors(holes: int, particles: int, sign: int) -> list[_Tiles]:
        vertex = [(-1.0, read("oovv", (holes, particles)))]
        vertex += [(1.0, _exchange(read, (holes, holes)))] if holes == particles else []
        spins = (holes, holes), (particles, particles)
        return [_tiles(system, one, *spins, sign, True) for one in ([m.scaled(spins[0] + spins[1])], vertex)]

    def products(first: int, second: int, sign: int) -> Iterator[tuple[_Tiles, _Tiles]]:
        for holes in (0, 1):
            left = factors(holes, first, sign)
            yield from zip(
                left, (left if first == second else factors(holes, second, sign))[::-1], strict=True
            )

    for spins in ((0, 0), (0, 1), (1, 1)):
        alike = spins[0] == spins[1]
        doubles = _tiles(system, [t.scaled(spins * 2)], spins, spins, ODD if alike else PLAIN)
        even, odd = (list(products(*spins, sign)) for sign in (EVEN, ODD))
        total -= _with_like_holes(system, spins, [_Channel(even, odd, [0.5 if alike else 1.0])], [doubles])
    return total


def _with_like_holes(
    system: System, spins: SpinPair, channels: list[_Channel], doubles: list[_Tiles]
) -> float:
    """Return the part in which i and j have one spin. a and d have spins[0], and f and c spins[1].

    Each H holds its mirror image too, with ad and fc exchanged.
    """

    def share(left: _Side, right: _Side) -> float:
        (a, d), (f, c), total = left, right, 0.0
        direct = [_sum_of([(one, one)], (a, f), (d, c)) for one in doubles]
        crossed = direct if f == c else [_sum_of([(one, one)], (a, c), (d, f)) for one in doubles]
        for channel in channels:
            even, odd = (_sum_of(one, left, right) for one in (channel.even, channel.odd))
            for subscripts, h, parts in (
                ("adfc,afdc", even + odd, direct),
                ("adfc,acdf", even - odd, crossed),
            ):
                g = sum(weight * part for weight, part in zip(channel.weights, parts, strict=True))
                total += float(np.einsum(f"{subscripts}->ad", h, g).sum(dtype=float))
        return total * (1 + (a != d)) * (1 + (f != c)) / 2

    lefts, rights = (_sides(system, (spin, spin), True) for spin in spins)
    return _over_tiles(share, lefts, rights, spins[0] == spins[1])


def _with_unlike_holes(t: Tensor, m: Tensor, read: Read) -> float:
    """Return the part in which i and j differ in spin: twice w[ad] x[cf] t[af] t[cd], with a and c alpha."""
    blocks = m.scaled((0, 1, 0, 1)), (1.0, read("ovov", (0, 1)).swapaxes(1, 2)), t.scaled((0, 1, 0, 1))
    w, x, doubles = (_tiles(t.system, [block], (0, 1), (0, 1), PLAIN) for block in blocks)

    def share(left: _Side, right: _Side) -> float:
        (a, d), (c, f) = left, right
        halves = _sum_of([(w, x), (x, w)], left, right), _sum_of([(doubles, doubles)], (a, f), (c, d))
        return float(np.einsum("adcf,afcd->ad", *halves).sum(dtype=float))

    sides = _sides(t.system, (0, 1))
    return 2 * _over_tiles(share, sides, sides, True)


def _over_tiles(
    share: Callable[[_Side, _Side], float],
    lefts: list[_Side],
    rights: list[_Side],
    mirrored: bool,
) -> float:
    """Sum `share` over this rank's tiles. If `mirrored`, sum only the lower half of the symmetric matrix."""

    def row(task: tuple[_Side, list[_Side]]) -> float:
        left, total = task[0], 0.0
        for right in task[1]:
            stop_if_dropped()
            total += share(left, right) / (1 + (mirrored and left == right))
        return total

    tasks = [
        (
            left,
            [right for right in rights if _irrep(right) == _irrep(left) and (right <= left or not mirrored)],
        )
        for left in lefts
    ]
    return sum(run_tasks(row, tasks, [len(own) for _, own in tasks]), 0.0)


def _sum_of(products: _Products, first: _Side, second: _Side) -> Floats:
    """Return Σ_ij left[ij, first] right[ij, second], summed over the `products`, as [a, b, c, d]."""
    shape = [segment.stop - segment.start for segment in first + second]
    out = np.empty((shape[0] * shape[1], shape[2] * shape[3]), products[0][0][first].dtype)
    for place, (left, right) in enumerate(products):
        product(left[first].T, right[second], out, accumulate=place > 0)
    return out.reshape(shape)


def _tiles(
    system: System, terms: list[Scaled], holes: SpinPair, particles: SpinPair, sign: int, lower: bool = False
) -> _Tiles:
    """Return the tiles of the part with this sign of a sum of arrays [i, j, a, b]; if `lower`, for a ≥ b
    only.

    The parts of the two signs are scaled so that sums of products over ij keep their values.
    """
    first, second = (irreps_of(system.orbitals[spin], "o") for spin in holes)
    kept = np.tri(len(first), len(second), {EVEN: 0, ODD: -1, PLAIN: len(second)}[sign], dtype=bool)

    def tile(side: _Side) -> Floats:
        i, j = np.nonzero(kept & (first[:, None] ^ second == _irrep(side)))
        a, b = (slice(segment.start, segment.stop) for segment in side)
        x = np.asarray(sum(factor * block[i, j, a, b] for factor, block in terms))
        if sign != PLAIN:
            x += sum(sign * factor * block[j, i, a, b] for factor, block in terms)
            x *= np.where(i == j, 0.5, 0.5**0.5).astype(x.dtype)[:, None, None]
        return x.reshape(len(x), x.shape[1] * x.shape[2])

    sides = _sides(system, particles, lower)
    return dict(zip(sides, in_parallel(tile, sides), strict=True))


def _exchange(read: Read, spins: SpinPair) -> Floats:
    """Return (ic|jf) as [i, j, f, c]."""
    return read("ovov", spins).transpose(0, 2, 3, 1)


def _irrep(side: _Side) -> int:
    return side[0].irrep ^ side[1].irrep


def _sides(system: System, spins: SpinPair, lower: bool = False) -> list[_Side]:
    first, second = (list(_segments(system, spin)) for spin in spins)
    return [(p, q) for p, q in each_of(first, second) if q <= p or not lower]


def _segments(system: System, spin: int) -> Iterator[_Segment]:
    """Cut the virtual orbitals of one spin into short ranges, each within one irrep."""
    irreps = irreps_of(system.orbitals[spin], "v")
    longest = min(max(4 * -(-len(irreps) // 32), SHORTEST_SEGMENT), LONGEST_SEGMENT)
    for irrep, start, count in zip(*np.unique(irreps, return_index=True, return_counts=True), strict=True):
        for span in spans(count, longest):
            yield _Segment(int(start + span.start), int(start + span.stop), int(irrep))
