"""The exact terms of orders 2 to 4 as steps of the cost model, from the numbers of orbitals alone."""

from dataclasses import replace
from itertools import product

import numpy as np

from .._base.arrays import Floats
from .._base.cost import Cost, Step, copies
from .._integrals.pair_matrix import basis_ladder, ladder
from .._integrals.pair_matrix.pair_array import irrep_count, irreps_of
from .._integrals.system import System
from .._sampling.terms import Term
from . import channels, doubles

_TILED = 1.1
"""What unpacking its operands adds to a product."""
_MOST_PASSES = 4
"""Over the four-virtual integrals, with the least memory."""


class Sizes:
    """The numbers that costs are stated in. o and v count the orbitals of the spin that has more."""

    def __init__(self, system: System, single: bool = False) -> None:
        self.single, self.itemsize = single, 4 if single else 8
        """Of the doubles and of their products, after order 2."""
        self.system, self.restricted = system, system.restricted
        self.o, self.v = max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)
        self.nirrep, self.ladder = irrep_count(system.orbitals), system.integrals.ladder_cost()
        self.nfit = self.ladder.flop / max(float(self.ladder.pairs @ self.ladder.pairs.astype(float)), 1.0)
        """The fitting functions of a typical irrep; 0 unless the integrals are fitted."""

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
        """[irrep]: the rows of the doubles' parts, with each of αβ counted for both signs."""
        # The elements that are stored, of the doubles and of (ij|ab).
        self.t2_1 = alike / 2 + mixed
        self.t2_2 = self.t2_1 if self.restricted else alike / 4 + mixed
        self.oovv = alike / 4 if self.restricted else alike / 2

        alpha, beta = (one.nocc * one.nvir for one in system.orbitals)
        self.spin_blocks = alpha * beta + (0 if self.restricted else alpha**2 + beta**2)
        """The elements of one set of doubles, unpacked."""

    def pairs(self, spaces: str, *spins: int) -> Floats:
        """[irrep]: how many ordered pairs of orbitals."""
        first, second = (self._counts[space][spin] for space, spin in zip(spaces, spins, strict=True))
        return np.asarray(second[self._products] @ first)

    def allowed(self, *spins: int) -> float:
        """The elements of an [i, j, a, b] that symmetry allows."""
        return float(self.pairs("oo", *spins) @ self.pairs("vv", *spins))

    def rounded(self, cost: Cost) -> Cost:
        """In this precision."""
        return replace(cost, flop=cost.flop * self.itemsize / 8)

    def reading(self, elements: float) -> Cost:
        """Of so many integrals. Fitted ones are made from their factors."""
        return Cost(2 * self.nfit * elements) + copies(6 * elements)


def exact_steps(n: Sizes, order: int, threads: int, spare: int) -> list[Step]:
    """The ladder takes up to `spare` bytes more than it must."""
    o, v = n.o, n.v
    reading = 8 * 2 * threads * max(o * v * v, min(doubles.BLOCK_DOUBLES, (o * v) ** 2 // 4))
    steps = [Step(Term("doubles", 2), n.reading(n.t2_1) + copies(4 * n.t2_1), {"t2_1": 8 * n.t2_1}, reading)]
    if order >= 3:
        least, most = ladder_copies(n)
        in_ladder = min(least + spare, most) + _ladder_bytes(n, threads)
        in_ring = n.itemsize * n.oovv + max(reading, _tile_bytes(n, threads))
        keeps = {"t2_2": n.itemsize * n.t2_2, "oooo": 8 * (2 if n.restricted else 5) * o**4}
        steps.append(Step(Term("doubles", 3), n.rounded(doubles_cost(n)), keeps, max(in_ladder, in_ring)))
    if order >= 4:
        in_singles = n.itemsize * (o * v * n.nfit * n.nirrep + 2 * o * (o + v) ** 2 + 2 * threads * o * v * v)
        in_densities = n.itemsize * 4 * threads * min((o * v) ** 2 / n.nirrep, 10 * doubles.PIECE_DOUBLES)
        in_quadruples = max(_tile_bytes(n, threads), in_densities)
        steps += [
            Step(Term("singles", 4), n.rounded(singles_cost(n)), work=in_singles),
            Step(Term("doubles", 4), copies(2 * n.t2_1)),
            Step(Term("quadruples", 4), n.rounded(quadruples_cost(n)), work=in_quadruples),
        ]
    return steps


def rounding_steps(n: Sizes) -> list[Step]:
    """`Amplitudes.round_to_single`. Each array is held in both precisions for a moment."""
    if not n.single:
        return []
    spins, nirrep, orbitals = 1 if n.restricted else 2, n.nirrep, n.o + n.v
    factors = spins * n.nfit * orbitals * (orbitals + nirrep) / 2
    return [
        Step(None, keeps={"t2_1": 4 * n.t2_1}, work=8 * n.t2_1),
        Step(None, keeps={"freed of the factors": -4 * factors}, work=8 * factors),
    ]


RELEASE = Step(None, keeps={"t2_2": 0, "oooo": 0, "products with fov": 0})
"""`Amplitudes.release`."""


def doubles_cost(n: Sizes) -> Cost:
    """Of `Amplitudes.doubles_from`."""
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
    """Of `Amplitudes.singles_from`. Unless the integrals are fitted, all of (ia|bc) is unpacked."""
    if n.nfit:
        return n.nirrep * n.reading(2 * n.t2_1)
    return (1 if n.restricted else 4) * n.o * n.v**3 * (Cost(2 * n.o) + copies(1))


def quadruples_cost(n: Sizes) -> Cost:
    densities = Cost(8 * n.t2_1 * n.v / n.nirrep)
    return _TILED * _ring_products(n)[0] + _hole_ladder(n) + densities + copies(15 * n.t2_1)


def ladder_copies(n: Sizes) -> tuple[int, int]:
    """The least and the most bytes that are of use for amplitudes over basis functions."""
    most = 16 * int(n.hole_pairs @ n.ladder.pairs[: n.nirrep]) * n.ladder.copied
    return min(most, max(most // _MOST_PASSES, 64 * basis_ladder.PIECE_DOUBLES)), most


def _hole_ladder(n: Sizes) -> Cost:
    return Cost(n.t2_2 * n.hole_pairs.max())


def _ring_products(n: Sizes) -> tuple[Cost, Cost]:
    """T², which is symmetric, and the ring of the doubles."""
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
    """Rows of the integrals, amplitudes on their way to the basis, the tiles, and the sums of the tasks."""
    pieces = 8 * threads * n.ladder.copied * min(basis_ladder.PIECE_DOUBLES, (n.o * n.v) ** 2)
    height = min(ladder.tile_side(int(n.hole_pairs.max()) // 2), int(n.ladder.pairs.max()))
    length = min(max(height, 4 * n.v), int(n.ladder.pairs.max()))
    sums = min(max(12, 2 * threads), n.ladder.pairs.sum() / max(length, 1) + 1) * n.hole_pairs.max() * height
    return (8 if n.ladder.copied else n.itemsize) * float(
        n.ladder.buffer + pieces + 4 * threads * height * length + sums
    )


def _tile_bytes(n: Sizes, threads: int) -> float:
    """Each thread's tile of a ring and its operands; for a fitted open shell, also Y and B."""
    o, v = n.o, n.v
    pairs = o * v / n.nirrep**0.5
    side = min(pairs / channels.panel_count(pairs, n.nirrep, threads) + v / 2, pairs)
    factors = 0 if n.restricted else 6 * o * v * n.nfit
    return n.itemsize * float(factors + threads * side * (2 * side + 2 * min(channels.DEPTH + v, o * v)))
