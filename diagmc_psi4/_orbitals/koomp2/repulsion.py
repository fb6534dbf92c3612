"""The contractions with two-electron integrals that a κ-OOMP2 iteration needs, conventional or fitted.

They are J − K of a density, and the amplitude gradient of functional.py. The integrals over basis functions
are computed once. Those over orbitals, (ia|jb), exist for one occupied orbital j at a time.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._base.arrays import Floats
from ..._base.blas import product
from ..._base.parallel import in_parallel, spans
from ..._integrals.basis.adapted_basis import FittingBasis, OrbitalBasis
from ..._integrals.basis.basis_matrix import BasisMatrix, least_memory
from ..._integrals.fitted import fitted_rows, metric_memory
from ..._integrals.pair_matrix.ladder import ladder
from ..._integrals.pair_matrix.pairs import Pairs
from ..._integrals.pair_matrix.rotation import Rotation
from .orbitals import Spaces
from .rows import Rows, side_by_side, stacked

Amplitudes = Callable[[int, int, int, Floats], Floats]
"""A function from the spins s and t, the orbital j and (ia|jb) to the amplitudes T.

Both arrays are [i, a, b]. The orbitals i and a have spin s, and j and b spin t.
"""


def _fields(coulomb: Sequence[Floats], exchange: Sequence[Floats]) -> list[Floats]:
    """Return J − K for each spin, from each spin's own J and K. A closed shell has one of each."""
    return [coulomb[0] + coulomb[-1] - own for own in exchange]


class ExactRepulsion:
    """The contractions with conventional integrals."""

    def __init__(self, basis: OrbitalBasis) -> None:
        self._basis, self._pairs = basis, basis.pairs

    def memory_needed(self) -> int:
        return least_memory(self._pairs)

    def memory_of_gradients(self, spins: Sequence[Spaces], threads: int) -> int:
        """Return the bytes that `amplitude_gradients` needs with one occupied orbital in a batch."""
        size = len(self._pairs.places)
        return self._bytes_per_occupied() + 8 * threads * size**2 * max(spin.nocc for spin in spins)

    def _bytes_per_occupied(self) -> int:
        return 8 * len(self._pairs.places) * int(self._pairs.counts.max())

    def prepare(self, free_memory: int) -> None:
        """Store the integrals that fit in `free_memory` bytes. The others are recomputed in each pass."""
        self._matrix = BasisMatrix(self._basis, free_memory)
        self._batch_size = 1 + self._matrix.free_memory // self._bytes_per_occupied()

    def fields(self, spins: Sequence[Spaces]) -> list[Floats]:
        """Return J − K of the determinant as [μ, ν], for each spin."""
        return self._fields_of([product(spin.occupied, spin.occupied.T) for spin in spins])

    def responses(self, spins: Sequence[Spaces], densities: Sequence[Floats]) -> list[Floats]:
        """Return J − K of the densities [μ, ν] as [i, μ], for each spin."""
        fields = self._fields_of(densities)
        return [product(spin.occupied.T, field) for spin, field in zip(spins, fields, strict=True)]

    def _fields_of(self, densities: Sequence[Floats]) -> list[Floats]:
        pairs, stack = self._pairs, np.array(densities)
        packed = pairs.folded(stack, 0)
        sums, coulomb, exchange = np.zeros_like(packed), np.zeros_like(stack), np.zeros_like(stack)
        for triangle in self._matrix.triangles(range(len(pairs.places))):
            exchange += ladder([triangle], pairs, stack)
            for p in triangle.orbitals:
                own, block = pairs.rows_of(p, 0), triangle.block(range(p, p + 1), 0)
                product(packed[:, : own.stop], block.T, sums[:, own], accumulate=True)
                product(packed[:, own], block[:, : own.start], sums[:, : own.start], accumulate=True)
        pairs.unfold(sums, 0, coulomb)
        return _fields(list(coulomb), list(exchange))

    def amplitude_gradients(self, spins: Sequence[Spaces], amplitudes: Amplitudes) -> list[Floats]:
        """Return the amplitude gradient [i, a] of each spin.

        That is the derivative of Σ T (ia|jb), over both spins of j and b, with T, j and b held fixed.
        """

        def of_occupied(t: int, item: tuple[int, Rows]) -> list[Floats]:
            (j, rows), gradients = item, []
            # The rows hold the b in the order of the irreps of jb.
            order = np.argsort(spins[t].irreps[j] ^ spins[t].irreps[spins[t].nocc :], kind="stable")
            for s, spin in enumerate(spins):
                oo, ov = rows.oo_and_ov(spin)
                ov = np.ascontiguousarray(ov[np.argsort(order)].transpose(1, 2, 0))
                gradients.append(rows.gradient(spin, amplitudes(s, t, j, ov).transpose(2, 0, 1)[order], oo))
            return gradients

        totals = [np.zeros((spin.nocc, spin.nvir)) for spin in spins]
        for t, spin in enumerate(spins):
            for batch in spans(spin.nocc, self._batch_size):
                for gradients in in_parallel(partial(of_occupied, t), self._half_transformed(spin, batch)):
                    totals = [total + own for total, own in zip(totals, gradients, strict=True)]
        return totals

    def _half_transformed(self, spin: Spaces, batch: slice) -> list[tuple[int, Rows]]:
        """Return each occupied orbital j of a batch, with its integrals (jb|μν)."""
        orbitals = np.r_[spin.nocc : len(spin.irreps), batch]
        pairs, irreps = Pairs(spin.irreps[orbitals], len(self._pairs.counts)), range(len(self._pairs.counts))
        rotations = [
            Rotation(self._pairs, pairs, spin.coefficients[:, orbitals], h, spin.nvir) for h in irreps
        ]
        halves = [np.empty((rotations[h].count, self._pairs.counts[h])) for h in irreps]

        def rotate(irrep: int, span: slice, rows: Floats) -> None:
            halves[irrep][:, span] = rotations[irrep].of_few(rows).T

        def rows_of(p: int) -> Rows:
            places, own = pairs.places[p, : spin.nvir], pairs.irreps[p, : spin.nvir]
            return Rows(self._pairs, halves, [places[own == h] - pairs.starts[spin.nvir, h] for h in irreps])

        self._matrix.read_rows(rotate)
        return [(int(orbitals[p]), rows_of(p)) for p in range(spin.nvir, len(orbitals))]


class FittedRepulsion:
    """The contractions of `ExactRepulsion`, with the fitted integrals (μν|λσ) = Σ_Q B_Qμν B_Qλσ."""

    def __init__(self, basis: OrbitalBasis, fitting: FittingBasis, condition: float = 0.0) -> None:
        self._basis, self._fitting, self._condition = basis, fitting, condition

    def memory_needed(self) -> int:
        return 8 * int(self._basis.pairs.counts @ self._fitting.counts) + metric_memory(self._fitting)

    def memory_of_gradients(self, spins: Sequence[Spaces], threads: int) -> int:
        return 8 * int(self._fitting.counts.sum()) * sum(s.nocc * (s.nocc + 2 * s.nvir) for s in spins)

    def prepare(self, free_memory: int) -> None:
        packed = fitted_rows(self._basis, self._fitting, self._condition)
        self._rows = Rows(self._basis.pairs, packed, [np.arange(len(block)) for block in packed])

    def fields(self, spins: Sequence[Spaces]) -> list[Floats]:
        exchange = [np.zeros(self._basis.pairs.places.shape) for _ in spins]
        for _, squares in self._rows.squares():
            for spin, total in zip(spins, exchange, strict=True):
                half = stacked(product(spin.occupied.T, squares))
                product(half.T, half, total, accumulate=True)
        return _fields([self._coulomb(product(spin.occupied, spin.occupied.T)) for spin in spins], exchange)

    def responses(self, spins: Sequence[Spaces], densities: Sequence[Floats]) -> list[Floats]:
        coulomb = self._coulomb(densities[0] + densities[-1])
        totals = [product(spin.occupied.T, coulomb) for spin in spins]
        for _, squares in self._rows.squares():
            for spin, density, total in zip(spins, densities, totals, strict=True):
                half = product(density, product(squares, spin.occupied))
                product(stacked(half).T, stacked(squares), total, factor=-1.0, accumulate=True)
        return totals

    def _coulomb(self, density: Floats) -> Floats:
        pairs, symmetric, out = self._basis.pairs, self._rows.packed[0], np.zeros((1, *density.shape))
        pairs.unfold(product(product(pairs.folded(density[None], 0), symmetric.T), symmetric), 0, out)
        return out[0]

    def amplitude_gradients(self, spins: Sequence[Spaces], amplitudes: Amplitudes) -> list[Floats]:
        oo, ov = zip(*map(self._rows.oo_and_ov, spins), strict=True)
        weights = [np.zeros_like(factor) for factor in ov]

        def of_occupied(t: int, j: int) -> None:
            """Compute weights[Q, j, b] = Σ B[Q, i, a] T[i, a, b] for one j of spin t."""
            for s, factor in enumerate(map(side_by_side, ov)):
                block = product(factor.T, ov[t][:, j]).reshape(*ov[s].shape[1:], spins[t].nvir)
                product(factor, stacked(amplitudes(s, t, j, block)), weights[t][:, j], accumulate=True)

        for t, spin in enumerate(spins):
            in_parallel(partial(of_occupied, t), range(spin.nocc))
        return list(map(self._rows.gradient, spins, weights, oo))


Repulsion = ExactRepulsion | FittedRepulsion
