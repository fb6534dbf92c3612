"""Time and memory of the exact sums, from the numbers of orbitals alone.

Time is in flop of a large matrix product. Copying an element counts as the flop that take as long.
"""

from itertools import product

import numpy as np

from ..._base.arrays import Floats
from ..._integrals.pair_matrix import basis_ladder, ladder
from ..._integrals.pair_matrix.pair_array import irrep_count, irreps_of
from ..._integrals.system import System
from ..._sampling.terms import Term
from . import channels, doubles

_FLOP_PER_COPY = 100.0
_TILED = 1.1
"""What unpacking its operands adds to a product."""
_MOST_PASSES = 4
"""Over the four-virtual integrals, with the least memory."""


def _largest(system: System) -> tuple[int, int]:
    """The holes and the particles of the spin that has more."""
    return max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)


def _fitting_functions(system: System) -> float:
    """In a typical irrep; 0 unless the integrals are fitted."""
    pairs, _, flop = system.integrals.ladder_cost()
    return flop / max(float(pairs @ pairs.astype(float)), 1.0)


def _pairs(system: System, spaces: str, spins: tuple[int, int]) -> Floats:
    """[irrep]: how many ordered pairs of orbitals."""
    count = irrep_count(system.orbitals)
    first, second = (
        np.bincount(irreps_of(system.orbitals[spin], space), minlength=count)
        for space, spin in zip(spaces, spins, strict=True)
    )
    return np.array([first @ second[np.arange(count) ^ irrep] for irrep in range(count)], dtype=float)


def _hole_pairs(system: System) -> Floats:
    """[irrep]: the rows of the doubles' parts, with each of αβ counted for both signs."""
    if system.restricted:
        return _pairs(system, "oo", (0, 0))
    return 2 * _pairs(system, "oo", (0, 1)) + sum(_pairs(system, "oo", (s, s)) for s in (0, 1)) / 2


def _size(system: System, spins: tuple[int, int]) -> float:
    """The elements of an [i, j, a, b] that symmetry allows."""
    return float(_pairs(system, "oo", spins) @ _pairs(system, "vv", spins))


def _stored(system: System) -> tuple[float, float, float]:
    """Doubles in t, in u, and in (ij|ab)."""
    o, v = (max(count, 1) for count in _largest(system))
    diagonals = (1 + 1 / o) * (1 + 1 / v)
    if system.restricted:
        size = diagonals * _size(system, (0, 0))
        return size / 2, size / 2, size / 4
    alike, mixed = diagonals * (_size(system, (0, 0)) + _size(system, (1, 1))), _size(system, (0, 1))
    return alike / 2 + mixed, alike / 4 + mixed, alike / 2


def _ring_cubes(system: System) -> tuple[float, float]:
    """The flop of T², which is symmetric, and of the doubles' ring."""
    if system.restricted:
        cubes = float(np.sum(_pairs(system, "ov", (0, 0)) ** 3))
        return 2 * cubes, 4 * cubes
    aa, ab, ba, bb = (_pairs(system, "ov", (s, t)) for s, t in product((0, 1), repeat=2))
    squares = float(np.sum((aa + bb) ** 3 + ab * ba * (ab + ba)))
    if _fitting_functions(system):
        mixed = float(np.sum(aa * bb * (aa + bb)))
        return squares, 2 * squares - 4 * mixed + _reading(system, 8 * _size(system, (0, 1)))
    return squares, 2 * squares


def ladder_copies(system: System) -> tuple[int, int]:
    """The least and the most bytes that are of use for amplitudes over basis functions."""
    pairs, copied, _ = system.integrals.ladder_cost()
    rows = _hole_pairs(system)
    most = 16 * int(rows @ pairs[: len(rows)]) * copied
    return min(most, max(most // _MOST_PASSES, 64 * basis_ladder.PIECE_DOUBLES)), most


def doubles_flop(system: System) -> float:
    """Of V x, for doubles x."""
    pairs, copied, integrals = system.integrals.ladder_cost()
    rows, (t, u, coulomb) = _hole_pairs(system), _stored(system)
    if not (system.restricted or copied):
        # Unlike spins have no even and odd parts, and need all of their integrals.
        rows, integrals = rows + 2 * _pairs(system, "oo", (0, 1)), 4 * integrals
    squares, functions = pairs[: len(rows)].astype(float) ** 2, np.sqrt(2.0 * pairs.sum())
    particles = integrals + float((2 * rows + 2 * _FLOP_PER_COPY) @ squares)
    to_basis = 4 * copied * rows.sum() * functions**3
    ring = _TILED * _ring_cubes(system)[1] + _reading(system, coulomb)
    return particles + to_basis + u * _hole_pairs(system).max() + ring + 20 * _FLOP_PER_COPY * t


def _reading(system: System, elements: float) -> float:
    """Fitted integrals are made from their factors."""
    return elements * (2 * _fitting_functions(system) + 6 * _FLOP_PER_COPY)


def flop(system: System, order: int) -> dict[Term, float]:
    """Of each exact term, if those before it have been summed."""
    o, v = _largest(system)
    t, u, _ = _stored(system)
    copies, nirrep, spins = _FLOP_PER_COPY * t, irrep_count(system.orbitals), 1 if system.restricted else 4
    # Unless the integrals are fitted, all of (ia|bc) is unpacked.
    singles = spins * o * v**3 * (2 * o + _FLOP_PER_COPY)
    if _fitting_functions(system):
        singles = _reading(system, 2 * t) * nirrep
    quadruples = (
        _TILED * _ring_cubes(system)[0] + u * _hole_pairs(system).max() + 8 * t * v / nirrep + 15 * copies
    )
    costs = {
        Term("doubles", 2): _reading(system, t) + 4 * copies,
        Term("doubles", 3): doubles_flop(system),
        Term("singles", 4): singles,
        Term("doubles", 4): 2 * copies,
        Term("quadruples", 4): quadruples,
        Term("singles-singles", 5): 10 * copies * nirrep,
        Term("singles-doubles", 5): singles,
        Term("doubles-doubles", 5): doubles_flop(system),
        Term("doubles-quadruples", 5): 4 * quadruples + 50 * copies * nirrep,
        Term("quadruples-quadruples", 5): 6 * doubles_flop(system) + 150 * copies * nirrep,
    }
    if system.has_fov:
        costs |= {
            Term("singles", 2): 0.0,
            Term("singles", 3): singles,
            Term("products of singles", 4): 4 * quadruples,
            Term("one-body vertex", 5): quadruples,
            Term("products of singles", 5): 8 * doubles_flop(system),
        }
        costs = dict(sorted(costs.items(), key=lambda item: item[0].order))
    return {term: float(value) for term, value in costs.items() if term.order <= order}


def block_bytes(system: System) -> int:
    """Of the unpacked spin blocks of one set of doubles."""
    pairs = [(0, 1)] if system.restricted else [(0, 0), (0, 1), (1, 1)]
    sizes = [one.nocc * one.nvir for one in system.orbitals]
    return 8 * sum(sizes[s] * sizes[t] for s, t in pairs)


def kept_bytes(system: System) -> int:
    """Of what `Amplitudes.release` leaves, before any block of t is unpacked."""
    return int(8 * _stored(system)[0])


def memory(system: System, order: int, threads: int) -> int:
    """Peak bytes of the exact terms, on top of the integrals' own."""
    return _two_body_memory(system, order, threads) + _one_body_memory(system, order)


def _one_body_memory(system: System, order: int) -> int:
    """Its products are whole spin blocks. Order 5 also transforms the integrals a second time."""
    if not system.has_fov or order == 2:
        return 0
    o, v = _largest(system)
    blocks = ((10, 16, 16) if system.restricted else (24, 36, 36))[min(order, 5) - 3]
    transformed = o * (o + v) * int(system.integrals.ladder_cost().pairs.sum()) + o * v**3
    return 8 * (
        blocks * o * o * max(o, v) ** 2 + (order >= 5) * (1 if system.restricted else 4) * transformed
    )


def _two_body_memory(system: System, order: int, threads: int) -> int:
    (o, v), (t, u, coulomb) = _largest(system), _stored(system)
    reading = 2 * threads * max(o * v * v, min(doubles.BLOCK_DOUBLES, (o * v) ** 2 // 4))
    if order == 2:
        return int(8 * (t + reading))

    work = [_ladder_doubles(system, threads), coulomb + max(reading, _tile_doubles(system, threads))]
    if order >= 4:
        singles = o * v * _fitting_functions(system) * irrep_count(system.orbitals) + 2 * o * (o + v) ** 2
        work.append(singles + 4 * threads * min((o * v) ** 2, 10 * doubles.PIECE_DOUBLES + o * v * v))
    peak = t + u + (2 if system.restricted else 5) * o**4 + max(work)
    if order >= 5:
        # With more holes than particles, blocks such as <ij||kl> outgrow the amplitudes.
        peak += (20 if system.restricted else 40) * o * o * max(o, v) ** 2 + 2 * v**3
    return int(8 * peak)


def _ladder_doubles(system: System, threads: int) -> float:
    """The copies in the basis and the pieces on their way there, the tiles, and the sums of the tasks."""
    (o, v), (pairs, copied, _) = _largest(system), system.integrals.ladder_cost()
    copies = ladder_copies(system)[0] / 8 + 8 * threads * copied * min(
        basis_ladder.PIECE_DOUBLES, (o * v) ** 2
    )
    side = min(ladder.LONGEST_SIDE, int(pairs.max()))
    return copies + 2 * threads * side**2 + max(12, 2 * threads) * _hole_pairs(system).max() * side


def _tile_doubles(system: System, threads: int) -> float:
    """Each thread's tile of a ring and its operands; for a fitted open shell, also Y and B."""
    o, v = _largest(system)
    side = min(channels.TILE_SIDE + v, o * v / irrep_count(system.orbitals) ** 0.5)
    factors = 0 if system.restricted else 6 * o * v * _fitting_functions(system)
    return factors + threads * side * (2 * side + 2 * min(channels.DEPTH + v, o * v))
