"""The interface of every source of two-electron integrals.

Integrals are real and in chemists' notation, (pq|rs). Indices i to n are occupied orbitals, a to f virtual
ones, and Q fitting functions. Spin 0 is alpha and 1 is beta.
"""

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
"""A function that returns the amplitudes of one occupied orbital."""
WINDOW_DOUBLES = 1_000_000
"""The number of three-virtual integrals that are read at a time."""
_FLOP_TO_GATHER = 200.0


def virtual_windows(count: int, nvir: int) -> list[slice]:
    """Cut `count` virtual orbitals into slices for which `three_virtual` returns a few megabytes."""
    return spans(count, max(1, WINDOW_DOUBLES // max(nvir * nvir, 1)))


def ordered_spin_pairs(orbitals: tuple[Orbitals, Orbitals]) -> list[SpinPair]:
    """Return the spins of the two electrons for which the integrals differ."""
    return [(0, 0)] if orbitals[0] is orbitals[1] else [(0, 0), (0, 1), (1, 0), (1, 1)]


class Access(IntEnum):
    """The integrals that a method will read. Each level includes those before it."""

    PAIRS = 0
    """Order 2 reads the 'ovov' block alone."""
    FEW_LADDERS = 1
    """Orders 3 and 4 read blocks with up to two virtuals, `three_virtual`, and one ladder per spin pair."""
    MANY_LADDERS = 2
    """Order 5 calls `ladder` and `coulomb` again and again, from several threads at once."""
    ELEMENTS = 3
    """The Metropolis walks read any block, 'nnnn' too."""


class Factors(NamedTuple):
    """The fitted factors of one spin: (ia|bc) = Σ_Q ov[i, a, Q] vv[b, c, Q]. Both are C-contiguous."""

    ov: Floats
    vv: Floats
    irreps: Ints
    """The irrep of each Q, in rising order. A factor is 0 unless its pair of orbitals has that irrep."""


class LadderCost(NamedTuple):
    """The sizes from which the cost model prices the particle ladder, Σ_cd (ac|bd) x_ijcd."""

    pairs: Ints
    """The number of pairs p ≥ q in each irrep, of the functions over which the ladder runs."""
    copied: bool
    """Whether those are basis functions, to which the amplitudes must first be transformed."""
    flop: float
    """The cost of building the four-virtual integrals once, for like spins."""
    buffer: int = 0
    """The number of those integrals that are built at a time."""
    cache: int = 0
    """The bytes, beyond the least, that would keep the integrals from one pass to the next."""
    recomputation: float = 0.0
    """The flop that each pass costs on top, if they are not kept."""


class Ladder(NamedTuple):
    """A request to add Σ_cd (ac|bd) x_ijcd to `out`. Only the parts that `out` stores are computed."""

    x: PairArray
    out: PairArray
    spins: SpinPair


class Integrals(Protocol):
    """Real integrals (pq|rs) over the active orbitals: p and q have spins[0], r and s have spins[1].

    Creating the object is cheap; the work starts in `prepare`. Returned arrays must not be written to.
    """

    def memory_needed(self, access: Access, threads: int) -> int:
        """Return the least number of bytes in which `prepare` and later reads can work."""

    def work_space(self, access: Access, threads: int) -> int:
        """Return the part of `memory_needed` that is free after `prepare`, apart from a ladder's buffer."""

    def working_copy(self) -> "Integrals":
        """Return a copy that shares all arrays. Preparing, reading or rounding it leaves this one alone."""

    def prepare(self, access: Access, free_memory: int) -> None:
        """Compute what `access` needs, with `free_memory` bytes beyond `memory_needed`.

        A second call is cheap. Within `on_ranks`, all ranks must call this, and they may share the work.
        """

    def flop(self, access: Access) -> float:
        """Return the cost of `prepare`, as the flop of a matrix product that takes as long."""

    def ladder_cost(self) -> LadderCost:
        """Return the sizes that decide the cost of `add_ladders`."""

    def over(self, orbitals: tuple[Orbitals, Orbitals], rotations: tuple[Floats, Floats]) -> "Integrals":
        """Return the same integrals, not yet prepared, over other orbitals. Each rotation is [old, new]."""

    def block(self, spaces: str, spins: SpinPair, windows: tuple[slice, ...] = ()) -> Floats:
        """Return (pq|rs) as [p, q, r, s]. `spaces` says 'o' (occupied), 'v' (virtual) or 'n' (all) for each.

        A whole block with up to two virtuals is kept for later calls. `windows` are slices of the first
        indices; with them, p or q must be occupied.
        """

    def forget_blocks(self) -> None:
        """Free the blocks that `block` has kept."""

    def round_to_single(self) -> None:
        """Hold the fitted factors, and multiply them, in single precision until the next `prepare`."""

    def three_virtual(self, i: int, window: slice, spins: SpinPair, dtype: DTypeLike = float) -> Floats:
        """Return (ia|bc) as a C-contiguous [a, b, c], for the a in `window`."""

    def three_virtual_over(self, mixtures: tuple[Floats, Floats]) -> dict[SpinPair, Floats]:
        """Return Σ_f mixtures[i, f] (fa|bc) as [i, a, b, c], for each distinct pair of spins.

        There is a matrix of `mixtures` for each spin, such as the singles. It must be 0 unless i and f share
        an irrep.
        """

    def factors(self, spin: int, dtype: DTypeLike = float) -> Factors | None:
        """Return a new copy of the fitted factors, (o + v) v Q numbers, or None if there is no fitting."""

    def exchange_factors(self, spin: int) -> list[Floats] | None:
        """Return B with (ia|jb) = B Bᵀ, as [irrep][pair ia of that irrep, Q], or None if there is no fitting.

        The factors have the precision in which they are held.
        """

    def ladder(self, pairs: Floats, spins: SpinPair) -> Floats:
        """Return out[n, a, b] = Σ_cd (ac|bd) pairs[n, c, d]."""

    def ladder_forms(self, pairs: Floats, spins: SpinPair) -> Floats:
        """Return out[n] = Σ_abcd pairs[n, a, b] (ac|bd) pairs[n, c, d]."""

    def add_ladders(self, ladders: Sequence[Ladder], memory: int, for_form: bool = False) -> None:
        """Add each of the ladders to its `out`. Within a `shared_sum`, each rank adds its share.

        `memory` is the bytes for copies of the amplitudes; with less, there are more passes over the
        integrals. With `for_form`, only the dot product of x with what is added is right, which halves the
        cost.
        """

    def three_virtual_sum(self, x: OfHole, holes: Iterable[int], spins: SpinPair) -> Floats:
        """Return out[i, a] = Σ (mf|ea) x(m)[i, f, e], over f, e and the occupied orbitals m in `holes`."""

    def coulomb_forms(self, left: Floats, right: Floats, spins: SpinPair) -> Floats:
        """Return out[n] = Σ_abcd left[n, a, b] (ab|cd) right[n, c, d]."""

    def coulomb(self, densities: Floats, spins: SpinPair) -> Floats:
        """Return out[n, a, b] = Σ_cd (ab|cd) densities[n, c, d]."""


def flop_per_element(integrals: Integrals) -> float:
    """Return the cost of reading one integral: gathering it, and summing over Q if it is fitted."""
    ladder = integrals.ladder_cost()
    return _FLOP_TO_GATHER + 2 * ladder.flop / max(float(np.sum(ladder.pairs**2.0)), 1.0)


def sum_by_windows(
    integrals: Integrals, x: OfHole, holes: Iterable[int], spins: SpinPair, shape: tuple[int, int]
) -> Floats:
    """Compute `Integrals.three_virtual_sum`, which has this `shape`, from slices of `three_virtual`."""

    def of_hole(m: int) -> Floats:
        amplitudes, out = x(m), np.zeros(shape)
        for f in virtual_windows(*amplitudes.shape[1:]):
            block = integrals.three_virtual(m, f, spins).reshape(-1, shape[1])
            product(amplitudes[:, f].reshape(shape[0], -1), block, out, accumulate=True)
        return out

    return sum(in_parallel(of_hole, holes), np.zeros(shape))
