"""Density-fitted integrals, (pq|rs) = Σ_Q B_Qpq B_Qrs. Only B is stored."""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Floats, Ints
from . import pair_matrix
from .by_rows import IntegralsByRows
from .integrals import Access, SpinPair
from .orbitals import Orbitals
from .pair_matrix import Pairs

FactorSource = Callable[[int, int], Iterator[Floats]]
"""Given bytes and threads, yields B[Q, p, q] for alpha and, if it differs, for beta."""

_NULL_EIGENVALUE = 1e-14


class FittedIntegrals(IntegralsByRows):
    def __init__(
        self, orbitals: tuple[Orbitals, Orbitals], nirrep: int, naux: int, source: FactorSource
    ) -> None:
        super().__init__(orbitals, nirrep)
        self._naux, self._source = naux, source
        self._virtual_pairs = [Pairs(one.irreps[one.nocc :], nirrep) for one in orbitals]
        self._factors: list[list[Floats]] = []
        """[irrep][spin][pair, Q]."""

    def memory_needed(self, access: Access) -> int:
        count = len(self._orbitals[0].energies)
        return self._packed_bytes() + max(self._source_bytes(), self._gathering_memory() + 8 * count**3)

    def _packed_bytes(self) -> int:
        return 8 * self._naux * sum(int(pairs.counts.sum()) for pairs in self._pairs)

    def _source_bytes(self) -> int:
        """One whole B, and room for the source to make it in."""
        return 8 * self._naux * (len(self._orbitals[0].energies) ** 2 * 3 // 2 + 4 * self._naux) + 20_000_000

    def prepare(self, access: Access, memory: int, threads: int) -> None:
        if self._factors:
            return
        packed: list[list[Floats]] = [[] for _ in range(self._nirrep)]
        for spin, whole in enumerate(self._source(memory - self._packed_bytes(), threads)):
            order = np.argsort(self._numbers[spin])
            for irrep, by_spin in enumerate(packed):
                p, q = np.nonzero(np.tril(self._pairs[spin].irreps == irrep))
                by_spin.append(whole.reshape(len(whole), -1).take(order[p] * len(order) + order[q], axis=1).T)
            del whole
        self._factors = [self._of_one_irrep(packed.pop(0)) for _ in range(self._nirrep)]

    def _of_one_irrep(self, factors: list[Floats]) -> list[Floats]:
        """Rotate Q, and drop the combinations that symmetry keeps from these pairs."""
        if self._nirrep == 1:
            return [np.ascontiguousarray(factor) for factor in factors]
        weights, vectors = np.linalg.eigh(sum(factor.T @ factor for factor in factors))
        return [factor @ vectors[:, weights > _NULL_EIGENVALUE * weights[-1]] for factor in factors]

    def _rows(self, spins: SpinPair, irrep: int, places: Ints) -> Floats:
        return self._factors[irrep][spins[0]][places] @ self._factors[irrep][spins[1]].T

    def ladder(self, pairs: Floats, spins: SpinPair) -> Floats:
        first, second = self._distinct(spins)
        left, right = self._virtual_pairs[first], self._virtual_pairs[second]
        sweep = (
            (
                a,
                [
                    factors[first][left.rows_of(a, irrep)] @ factors[second][: right.counts[irrep]].T
                    for irrep, factors in enumerate(self._factors)
                ],
            )
            for a in range(len(left.places))
        )
        return pair_matrix.ladder(sweep, left, right, pairs)

    def coulomb(self, densities: Floats, spins: SpinPair) -> Floats:
        first, second = self._distinct(spins)
        left, right = self._virtual_pairs[first], self._virtual_pairs[second]
        out = np.zeros((len(densities), *left.places.shape))
        for irrep, factors in enumerate(self._factors):
            fitted = right.folded(densities, irrep) @ factors[second][: right.counts[irrep]]
            left.unfold(fitted @ factors[first][: left.counts[irrep]].T, irrep, out)
        return out
