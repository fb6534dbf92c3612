"""The cost of the exact terms of orders 2 to 4, and the size of each intermediate.

All of it follows from the numbers of orbitals. docs/internals/method.md lists the flop of each contraction.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from .._base.arrays import Floats
from .._base.cost import Cost, Step, copies
from .._integrals.pair_matrix import basis_ladder, ladder
from .._integrals.pair_matrix.pair_array import irrep_count, irreps_of
from .._integrals.system import System
from . import channels, doubles, terms
from .intermediates import Intermediate

_TILED = 1.1
"""The factor by which unpacking its operands slows a product that is computed in tiles."""
_MOST_PASSES = 4
"""The number of passes that the particle ladder makes over the integrals when it has the least memory."""


class Sizes:
    """The numbers that costs are stated in. o and v count the orbitals of the spin that has more."""

    def __init__(self, system: System, single: bool = False) -> None:
        self.single, self.itemsize = single, 4 if single else 8
        """The bytes of one element of the doubles and of their products, after order 2."""
        self.system, self.restricted = system, system.restricted
        self.o, self.v = max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)
        self.nirrep, self.ladder = irrep_count(system.orbitals), system.integrals.ladder_cost()
        self.nfit = self.ladder.flop / max(float(self.ladder.pairs @ self.ladder.pairs.astype(float)), 1.0)
        """The number of fitting functions of a typical irrep. It is 0 unless the integrals are fitted."""

        irreps = np.arange(self.nirrep)
        self._products = irreps[:, None] ^ irreps
        self._counts = {
            space: [
                1.0 * np.bincount(irreps_of(one, space), minlength=self.nirrep) for one in system.orbitals
            ]
            for space in "ov"
        }

        diagonals = (1 + 1 / max(self.o, 1)) * (1 + 1 / max(self.v, 1))
        if self.restricted:
            alike, mixed, hole_pairs = diagonals * self.allowed(0, 0), 0.0, self.pairs("oo", 0, 0)
        else:
            alike, mixed = diagonals * (self.allowed(0, 0) + self.allowed(1, 1)), self.allowed(0, 1)
            hole_pairs = 2 * self.pairs("oo", 0, 1) + (self.pairs("oo", 0, 0) + self.pairs("oo", 1, 1)) / 2
        self.hole_pairs = hole_pairs
        """The number of rows ij of the packed doubles, as [irrep]. A row of unlike spins counts twice."""
        # The numbers of stored elements of t₂⁽¹⁾, t₂⁽²⁾ and (ij|ab).
        self.t2_1 = alike / 2 + mixed
        self.t2_2 = self.t2_1 if self.restricted else alike / 4 + mixed
        self.oovv = alike / 4 if self.restricted else alike / 2

        alpha, beta = (one.nocc * one.nvir for one in system.orbitals)
        self.spin_blocks = alpha * beta + (0 if self.restricted else alpha**2 + beta**2)
        """The number of elements of one set of doubles, unpacked."""

    @property
    def spin_pairs(self) -> int:
        """The number of distinct spin blocks of the doubles."""
        return 1 if self.restricted else 3

    @property
    def dense_doubles_bytes(self) -> int:
        """The size of one set of unpacked doubles, or of <ij||kl> where that is larger."""
        return self.itemsize * self.o**2 * max(self.o, self.v) ** 2 * (1 if self.restricted else 3)

    @property
    def dense_factor_bytes(self) -> float:
        """The size of `Integrals.factors`, for both spins."""
        spins = 1 if self.restricted else 2
        return self.itemsize * (self.o + self.v) * self.v * self.nfit * self.nirrep * spins

    def pairs(self, spaces: str, *spins: int) -> Floats:
        """Return the number of ordered pairs of orbitals, such as 'ov', as [irrep]."""
        first, second = (self._counts[space][spin] for space, spin in zip(spaces, spins, strict=True))
        return np.asarray(second[self._products] @ first)

    def allowed(self, *spins: int) -> float:
        """Return the number of elements of an array [i, j, a, b] that symmetry allows."""
        return float(self.pairs("oo", *spins) @ self.pairs("vv", *spins))

    def rounded(self, cost: Cost) -> Cost:
        """Return `cost` with its flop halved, if the precision is single."""
        return replace(cost, flop=cost.flop * self.itemsize / 8)

    def reading(self, elements: float) -> Cost:
        """Return the cost of reading so many integrals. Fitted ones are computed from their factors."""
        return Cost(2 * self.nfit * elements) + copies(6 * elements)


def intermediate_bytes(n: Sizes, order: int) -> dict[Intermediate, float]:
    """Return the size of each intermediate in a job of this order. It is 0 if the job does not use it."""
    o, v, blocks = n.o, n.v, 1 if n.restricted else 4
    has_fov, is_fifth = n.system.has_fov, order >= 5
    # Only the generated diagrams work on dense spin blocks.
    dense = n.dense_doubles_bytes * (is_fifth or (has_fov and order >= 3))
    return {
        Intermediate.T2_2: n.itemsize * n.t2_2,
        Intermediate.UNPACKED_T2_1: dense,
        Intermediate.UNPACKED_T2_2: dense,
        Intermediate.INTEGRAL_BLOCKS: 8 * (2 if n.restricted else 5) * o**4 + 2 * dense,
        Intermediate.RING: dense * is_fifth,
        Intermediate.INTEGRALS_WITH_T1: 2 * dense * has_fov,
        Intermediate.THREE_VIRTUAL_WITH_T1: 8 * blocks * o * v**3 * (has_fov and not n.nfit),
        Intermediate.THREE_VIRTUAL_LADDERS: n.itemsize * blocks * o**3 * v * (has_fov + is_fifth),
        Intermediate.DENSE_FACTORS: 1.5 * n.dense_factor_bytes,
        Intermediate.DIAGRAM_PRODUCTS: dense * (3 * is_fifth + 2 * (has_fov and order >= 4)),
    }


def exact_steps(n: Sizes, order: int, threads: int, ladder_memory: int) -> list[Step]:
    """Return the terms through `order`, or 4. The ladder takes up to `ladder_memory` beyond its minimum."""
    o, v = n.o, n.v
    reading = 8 * 2 * threads * max(o * v * v, min(doubles.BLOCK_DOUBLES, (o * v) ** 2 // 4))
    steps = [Step(terms.MP2_DOUBLES, n.reading(n.t2_1) + copies(4 * n.t2_1), {"t2_1": 8 * n.t2_1}, reading)]
    if order >= 3:
        least, most = ladder_copies(n)
        in_ladder = min(least + ladder_memory, most) + _ladder_bytes(n, threads)
        passes = ladder_passes(n, ladder_memory)
        in_ring = n.itemsize * n.oovv + max(reading, _tile_bytes(n, threads))
        steps.append(
            Step(terms.MP3_DOUBLES, n.rounded(doubles_cost(n)), work=max(in_ladder, in_ring), passes=passes)
        )
    if order >= 4:
        in_singles = n.itemsize * (o * v * n.nfit * n.nirrep + 2 * o * (o + v) ** 2 + 2 * threads * o * v * v)
        in_densities = n.itemsize * 4 * threads * min((o * v) ** 2 / n.nirrep, 10 * doubles.PIECE_DOUBLES)
        in_quadruples = max(_tile_bytes(n, threads), in_densities)
        steps += [
            Step(terms.MP4_SINGLES, n.rounded(singles_cost(n)), work=in_singles),
            Step(terms.MP4_DOUBLES, copies(2 * n.t2_1)),
            Step(terms.MP4_QUADRUPLES, n.rounded(quadruples_cost(n)), work=in_quadruples),
        ]
    return steps


def rounding_steps(n: Sizes) -> list[Step]:
    """Return the steps of `Amplitudes.round_to_single`, which holds each array in both precisions briefly."""
    if not n.single:
        return []
    spins, nirrep, orbitals = 1 if n.restricted else 2, n.nirrep, n.o + n.v
    factors = spins * n.nfit * orbitals * (orbitals + nirrep) / 2
    return [
        Step(None, keeps={"t2_1": 4 * n.t2_1}, work=8 * n.t2_1),
        Step(None, keeps={"freed of the factors": -4 * factors}, work=8 * factors),
    ]


def doubles_cost(n: Sizes) -> Cost:
    """Return the cost of `Amplitudes.doubles_from`."""
    rows, integrals = n.hole_pairs, n.ladder.flop
    if not (n.restricted or n.ladder.copied):
        # Unlike spins have no even and odd parts, and need all of their integrals.
        rows, integrals = rows + 2 * n.pairs("oo", 0, 1), 4 * integrals
    vvvv, functions = n.ladder.pairs[: len(rows)].astype(float) ** 2, np.sqrt(2.0 * n.ladder.pairs.sum())
    to_basis = Cost(4 * n.ladder.copied * rows.sum() * functions**3)
    particle_ladder = Cost(integrals + 2 * rows @ vvvv) + copies(2 * vvvv.sum()) + to_basis
    ring = _TILED * _ring_products(n)[1] + n.reading(n.oovv)
    return particle_ladder + _hole_ladder(n) + ring + copies(20 * n.t2_1)


def singles_cost(n: Sizes) -> Cost:
    """Return the cost of `Amplitudes.singles_from`. Without fitting, all of (ia|bc) is unpacked."""
    if n.nfit:
        return n.nirrep * n.reading(2 * n.t2_1)
    return (1 if n.restricted else 4) * n.o * n.v**3 * (Cost(2 * n.o) + copies(1))


def quadruples_cost(n: Sizes) -> Cost:
    densities = Cost(8 * n.t2_1 * n.v / n.nirrep)
    return _TILED * _ring_products(n)[0] + _hole_ladder(n) + densities + copies(15 * n.t2_1)


def ladder_copies(n: Sizes) -> tuple[int, int]:
    """Return the least and the most bytes for the copies of the amplitudes over basis functions.

    Only the particle ladder of conventional integrals makes such copies.
    """
    most = 16 * int(n.hole_pairs @ n.ladder.pairs[: n.nirrep]) * n.ladder.copied
    return min(most, max(most // _MOST_PASSES, 64 * basis_ladder.PIECE_DOUBLES)), most


def ladder_passes(n: Sizes, ladder_memory: int) -> int:
    """Return the particle ladder's passes over the integrals, given so many bytes beyond its minimum."""
    least, most = ladder_copies(n)
    return -(-most // (least + ladder_memory)) if most else 1


def _hole_ladder(n: Sizes) -> Cost:
    return Cost(n.t2_2 * n.hole_pairs.max())


def _ring_products(n: Sizes) -> tuple[Cost, Cost]:
    """Return the costs of the symmetric product T² of T[ia, jb] = t_ijab, and of the ring of the doubles."""
    if n.restricted:
        cubes = float(np.sum(n.pairs("ov", 0, 0) ** 3))
        return Cost(2 * cubes), Cost(4 * cubes)
    aa, ab, ba, bb = (n.pairs("ov", *spins) for spins in product((0, 1), repeat=2))
    square = float(np.sum((aa + bb) ** 3 + ab * ba * (ab + ba)))
    if n.nfit:
        mixed = float(np.sum(aa * bb * (aa + bb)))
        return Cost(square), Cost(2 * square - 4 * mixed) + n.reading(8 * n.allowed(0, 1))
    return Cost(square), Cost(2 * square)


def _ladder_bytes(n: Sizes, threads: int) -> float:
    """Return the work space of the particle ladder.

    It holds some rows of the integrals, amplitudes on their way to the basis functions, each thread's
    tiles, and the partial sums of the tasks.
    """
    pieces = 8 * threads * n.ladder.copied * min(basis_ladder.PIECE_DOUBLES, (n.o * n.v) ** 2)
    height = min(ladder.tile_side(int(n.hole_pairs.max()) // 2), int(n.ladder.pairs.max()))
    length = min(max(height, 4 * n.v), int(n.ladder.pairs.max()))
    sums = min(max(12, 2 * threads), n.ladder.pairs.sum() / max(length, 1) + 1) * n.hole_pairs.max() * height
    return (8 if n.ladder.copied else n.itemsize) * float(
        n.ladder.buffer + pieces + 4 * threads * height * length + sums
    )


def _tile_bytes(n: Sizes, threads: int) -> float:
    """Return the work space of a ring: each thread's tile and its operands.

    An open shell with fitted integrals also holds the factors B[ia, Q] and their product with T.
    """
    o, v = n.o, n.v
    pairs = o * v / n.nirrep**0.5
    side = min(pairs / channels.panel_count(pairs, n.nirrep, threads) + v / 2, pairs)
    factors = 0 if n.restricted else 6 * o * v * n.nfit
    return n.itemsize * float(factors + threads * side * (2 * side + 2 * min(channels.DEPTH + v, o * v)))
