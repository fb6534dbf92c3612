"""Integrals that are held as whole four-index arrays: those of FCIDUMP files and model Hamiltonians."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats
from .._base.parallel import in_parallel, matrix_product, spans
from .integrals import Access, Ladder, LadderCost, OfHole, SpinPair, ordered_spin_pairs, sum_by_windows
from .orbitals import Orbitals
from .pair_matrix.orbital_ladder import OrbitalLadder
from .pair_matrix.pair_array import irrep_count

_DOUBLES_AT_ONCE = 20_000


class DenseIntegrals:
    """`Integrals` over one array [p, q, r, s] of (pq|rs) for each of the spins (0, 0), (0, 1) and (1, 1)."""

    def __init__(self, orbitals: tuple[Orbitals, Orbitals], arrays: Mapping[SpinPair, Floats]) -> None:
        self._orbitals = orbitals
        self._arrays = arrays

    @cached_property
    def _ladder(self) -> OrbitalLadder:
        return OrbitalLadder(self._orbitals, irrep_count(self._orbitals))

    def memory_needed(self, access: Access, threads: int) -> int:
        v = max(one.nvir for one in self._orbitals)
        in_hand = 8 * (2 * threads * v**3 + 2 * self._ladder.buffer_size) if access > Access.PAIRS else 0
        return in_hand + sum({id(array): array.nbytes for array in self._arrays.values()}.values())

    def work_space(self, access: Access, threads: int) -> int:
        return 0

    def working_copy(self) -> "DenseIntegrals":
        """Return this object itself, since none of its methods changes it."""
        return self

    def prepare(self, access: Access, free_memory: int) -> None:
        """Do nothing, since everything is in memory already."""

    def flop(self, access: Access) -> float:
        return 0.0

    def over(self, orbitals: tuple[Orbitals, Orbitals], rotations: tuple[Floats, Floats]) -> "DenseIntegrals":
        def rotated(s: int, t: int) -> Floats:
            left, right = rotations[s], rotations[t]
            half = np.empty((len(left), len(left), right.shape[1], right.shape[1]))
            for p, block in enumerate(self._arrays[s, t]):
                half[p] = right.T @ block @ right
            whole = np.empty((left.shape[1], left.shape[1], *half.shape[2:]))
            for r in range(right.shape[1]):
                whole[:, :, r] = np.einsum("pa,qb,pqs->abs", left, left, half[:, :, r], optimize=True)
            return whole

        pairs = (0, 0), (0, 1), (1, 1)
        if orbitals[0] is orbitals[1]:
            return DenseIntegrals(orbitals, dict.fromkeys(pairs, rotated(0, 0)))
        return DenseIntegrals(orbitals, {spins: rotated(*spins) for spins in pairs})

    def ladder_cost(self) -> LadderCost:
        return LadderCost(self._ladder.pairs[1].counts, False, 0.0)

    def block(self, spaces: str, spins: SpinPair, windows: tuple[slice, ...] = ()) -> Floats:
        whole = self._arrays[spins] if spins[0] <= spins[1] else self._arrays[0, 1].transpose(2, 3, 0, 1)
        parts = tuple(self._orbitals[spins[axis // 2]].span(space) for axis, space in enumerate(spaces))
        return whole[parts][windows]

    def forget_blocks(self) -> None:
        """Do nothing, since the blocks are views."""

    def three_virtual(self, i: int, window: slice, spins: SpinPair, dtype: DTypeLike = float) -> Floats:
        return np.ascontiguousarray(self.block("ovvv", spins)[i, window], dtype)

    def three_virtual_sum(self, x: OfHole, holes: Iterable[int], spins: SpinPair) -> Floats:
        one = self._orbitals[spins[1]]
        return sum_by_windows(self, x, holes, spins, (one.nocc, one.nvir))

    def three_virtual_over(self, mixtures: tuple[Floats, Floats]) -> dict[SpinPair, Floats]:
        return {
            spins: np.einsum("if,fabc->iabc", mixtures[spins[0]], self.block("vvvv", spins))
            for spins in ordered_spin_pairs(self._orbitals)
        }

    def exchange_factors(self, spin: int) -> None:
        return None

    def round_to_single(self) -> None:
        """Do nothing, since the arrays belong to the caller's Hamiltonian."""

    def factors(self, spin: int, dtype: DTypeLike = float) -> None:
        return None

    def ladder(self, pairs: Floats, spins: SpinPair) -> Floats:
        return _applied(pairs, self.block("vvvv", spins).swapaxes(1, 2))

    def coulomb_forms(self, left: Floats, right: Floats, spins: SpinPair) -> Floats:
        return np.asarray(np.einsum("nab,nab->n", left, self.coulomb(right, spins)))

    def coulomb(self, densities: Floats, spins: SpinPair) -> Floats:
        return _applied(densities, self.block("vvvv", spins))

    def ladder_forms(self, pairs: Floats, spins: SpinPair) -> Floats:
        return np.asarray(np.einsum("nab,nab->n", pairs, self.ladder(pairs, spins)))

    def add_ladders(self, ladders: Sequence[Ladder], memory: int, for_form: bool = False) -> None:
        for one in ladders:
            self._ladder.add(self._fill, *one, for_form)

    def _fill(self, spins: SpinPair, irrep: int, rows: slice, columns: slice, out: Floats) -> None:
        """Write (ab|cd) to out[ab, cd], for some pairs of virtual orbitals of one irrep."""
        left, right = (self._ladder.pairs[spin].listed[irrep] for spin in spins)
        out[...] = self.block("vvvv", spins)[(*left[:, rows, None], *right[:, columns])]


def _applied(stack: Floats, matrix: Floats) -> Floats:
    """Return out[n, p, q] = Σ_rs matrix[p, q, r, s] stack[n, r, s], copying only a few p at a time."""
    p, q, r, s = matrix.shape
    flat, out = stack.reshape(len(stack), r * s), np.empty((len(stack), p, q))

    def apply(span: slice) -> None:
        count = span.stop - span.start
        rows = matrix[span].reshape(count * q, r * s)
        out[:, span] = matrix_product(flat, rows.T).reshape(len(stack), count, q)

    in_parallel(apply, spans(p, max(1, _DOUBLES_AT_ONCE // max(q * r * s, 1))))
    return out
