"""What every source of two-electron integrals offers."""

from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.parallel import in_parallel, spans
from .orbitals import Orbitals
from .pair_matrix.pair_array import PairArray

SpinPair = tuple[int, int]
OfHole = Callable[[int], Floats]
WINDOW_DOUBLES = 1_000_000
_FLOP_TO_GATHER = 200.0


def virtual_windows(count: int, nvir: int) -> list[slice]:
    """Windows over `count` orbitals, for which `three_virtual` gives a few megabytes."""
    return spans(count, max(1, WINDOW_DOUBLES // max(nvir * nvir, 1)))


def ordered_spin_pairs(orbitals: tuple[Orbitals, Orbitals]) -> list[SpinPair]:
    return [(0, 0)] if orbitals[0] is orbitals[1] else [(0, 0), (0, 1), (1, 0), (1, 1)]


class Access(IntEnum):
    """How a scheme will read the integrals. Each level includes those before it."""

    PAIRS = 0
    """The 'ovov' block alone (order 2)."""
    FEW_LADDERS = 1
    """Blocks with up to two virtuals, `three_virtual`, and one `ladder` per spin pair (orders 3 and 4)."""
    MANY_LADDERS = 2
    """`ladder` and `coulomb` again and again, from several threads at once (order 5)."""
    ELEMENTS = 3
    """Any block, 'nnnn' too (the walks)."""


class Factors(NamedTuple):
    """(ia|bc) = Σ_Q ov[i, a, Q] vv[b, c, Q], also between spins. Both are C-contiguous."""

    ov: Floats
    vv: Floats
    irreps: Ints
    """Of each Q, in rising order. A factor is 0 unless its pair has that irrep."""


class LadderCost(NamedTuple):
    pairs: Ints
    """For each irrep, the pairs p ≥ q of the functions over which the ladder runs."""
    copied: bool
    """Whether amplitudes must be copied to those functions."""
    flop: float
    """To make the integrals for one pass over like spins."""
    buffer: int = 0
    """The elements that are made at a time."""
    cache: int = 0
    """The bytes, beyond the least, that would keep the integrals from one pass to the next."""


class Ladder(NamedTuple):
    """The ladder of `x` goes to `out`. Only the parts that `out` has are made."""

    x: PairArray
    out: PairArray
    spins: SpinPair


class Integrals(Protocol):
    """Real integrals (pq|rs) over the active orbitals: p and q have spins[0], r and s have spins[1].

    Making one is cheap; the work starts in `prepare`. Returned arrays must not be written to.
    """

    def memory_needed(self, access: Access, threads: int) -> int:
        """The least number of bytes that `prepare` and later reads can work in."""

    def work_space(self, access: Access, threads: int) -> int:
        """The part of `memory_needed` that is free after `prepare`, but for the `buffer` of a ladder."""

    def working_copy(self) -> "Integrals":
        """Return a copy that shares all arrays. Preparing, reading or rounding it leaves this one alone."""

    def prepare(self, access: Access, spare: int) -> None:
        """Get ready for `access`, with `spare` bytes beyond `memory_needed`. Calling it again is cheap.

        Within `on_ranks`, the ranks may share the work, and all must call it.
        """

    def flop(self, access: Access) -> float:
        """What `prepare` costs, in the flop of a matrix product that takes as long."""

    def ladder_cost(self) -> LadderCost:
        """Of `add_ladders`."""

    def over(self, orbitals: tuple[Orbitals, Orbitals], rotations: tuple[Floats, Floats]) -> "Integrals":
        """The same integrals, not yet prepared, over other orbitals. A rotation is [old, new]."""

    def block(self, spaces: str, spins: SpinPair, windows: tuple[slice, ...] = ()) -> Floats:
        """(pq|rs) with each index occupied ('o'), virtual ('v') or either ('n'), in any order.

        A whole block with up to two virtuals is kept. `windows` narrow the first indices; then p or q must be
        occupied.
        """

    def forget_blocks(self) -> None:
        """Free the blocks that are kept."""

    def round_to_single(self) -> None:
        """Hold the fitted factors, and make all products of them, in single precision until `prepare`."""

    def three_virtual(self, i: int, window: slice, spins: SpinPair, dtype: DTypeLike = float) -> Floats:
        """(ia|bc) as a C-contiguous [a, b, c], for the a in `window`."""

    def three_virtual_over(self, mixtures: tuple[Floats, Floats]) -> dict[SpinPair, Floats]:
        """Σ_f mixtures[i, f] (fa|bc) as [i, a, b, c], for each distinct pair of spins.

        Each spin has a mixture for each hole, and of its irrep.
        """

    def factors(self, spin: int, dtype: DTypeLike = float) -> Factors | None:
        """None unless the integrals are fitted. Each call gathers them anew: (o + v) v Q numbers."""

    def exchange_factors(self, spin: int) -> list[Floats] | None:
        """The same for (ia|jb) alone: for each irrep, [pair (i, a) of that irrep, Q], as precise as held."""

    def ladder(self, pairs: Floats, spins: SpinPair) -> Floats:
        """out[n, a, b] = Σ_cd (ac|bd) pairs[n, c, d], over virtual orbitals."""

    def ladder_forms(self, pairs: Floats, spins: SpinPair) -> Floats:
        """[n]: the dot product of each matrix with its `ladder`."""

    def add_ladders(self, ladders: Sequence[Ladder], memory: int, for_form: bool = False) -> None:
        """Add each `ladder`, as tasks of a `shared_sum`. With less `memory` for copies, it takes more passes.

        With `for_form`, only the dot product of x with what is added is right. That halves the products.
        """

    def three_virtual_sum(self, x: OfHole, holes: Iterable[int], spins: SpinPair) -> Floats:
        """out[i, a] = Σ (mf|ea) x(m)[i, f, e] over f, e and these holes m."""

    def coulomb_forms(self, left: Floats, right: Floats, spins: SpinPair) -> Floats:
        """out[n] = Σ left[n, a, b] (ab|cd) right[n, c, d]."""

    def coulomb(self, densities: Floats, spins: SpinPair) -> Floats:
        """out[n, a, b] = Σ_cd (ab|cd) densities[n, c, d], over virtual orbitals."""


def flop_per_element(integrals: Integrals) -> float:
    """Return the cost of reading one integral: gathering it, and summing over Q if it is fitted."""
    ladder = integrals.ladder_cost()
    return _FLOP_TO_GATHER + 2 * ladder.flop / max(float(np.sum(ladder.pairs**2.0)), 1.0)


def sum_by_windows(
    integrals: Integrals, x: OfHole, holes: Iterable[int], spins: SpinPair, shape: tuple[int, int]
) -> Floats:
    """`three_virtual_sum` from `three_virtual`."""

    def of_hole(m: int) -> Floats:
        amplitudes, out = x(m), np.zeros(shape)
        for f in virtual_windows(*amplitudes.shape[1:]):
            block = integrals.three_virtual(m, f, spins).reshape(-1, shape[1])
            product(amplitudes[:, f].reshape(shape[0], -1), block, out, accumulate=True)
        return out

    return sum(in_parallel(of_hole, holes), np.zeros(shape))
