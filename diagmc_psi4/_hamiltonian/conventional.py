"""Exact integrals, transformed in batches.

Only those with an occupied index are brought to the orbitals. The four-virtual ones are applied in the basis
of the SCF, to amplitudes taken back to it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import Floats, Ints
from . import pair_matrix
from .basis_matrix import BasisMatrix, least_memory
from .by_rows import IntegralsByRows
from .gaussians import ShellProduct
from .integrals import Access, SpinPair
from .orbitals import Orbitals
from .pair_matrix import Pairs, chunks

_TABLE_BYTES_PER_PAIR = 2_000
"""For the expansions of the shell products, and the rows that the threads have in hand."""
_LARGEST_BATCH = 2_000_000_000
"""Bytes. For a few passes, computing the basis integrals again is about as quick as filling more memory."""


class ConventionalIntegrals(IntegralsByRows):
    def __init__(
        self,
        orbitals: tuple[Orbitals, Orbitals],
        coefficients: tuple[Floats, Floats],
        basis: Pairs,
        adaptation: Floats,
        products: Callable[[], Sequence[ShellProduct]],
    ) -> None:
        """`coefficients` are [adapted function, orbital], and `adaptation` is [atomic, adapted function]."""
        super().__init__(orbitals, len(basis.members))
        self._basis, self._adaptation, self._products = basis, adaptation, products
        self._virtuals = [c[:, one.nocc :] for c, one in zip(coefficients, orbitals, strict=True)]
        self._coefficients = [
            [
                np.roll(coefficients[spin], -orbitals[spin].nocc, axis=1)[np.ix_(functions, members)]
                for functions, members in zip(basis.members, self._pairs[spin].members, strict=True)
            ]
            for spin in self._spins
        ]
        """[spin][irrep], with the orbitals numbered as in `_pairs`."""
        self._matrix: BasisMatrix | None = None
        self._access: Access | None = None
        self._transformed: dict[SpinPair, list[Floats]] = {}
        """By irrep: the last rows of the pair matrix, from `_first_rows` on."""

    def _first_orbital(self, spin: int, access: Access | None) -> int:
        return 0 if access == Access.ELEMENTS else self._orbitals[spin].nvir

    def _first_rows(self, spin: int, access: Access | None) -> Ints:
        return self._pairs[spin].starts[self._first_orbital(spin, access)]

    def _own_memory(self, access: Access) -> int:
        rows = sum(self._pairs[spin].counts - self._first_rows(spin, access) for spin in self._spins)
        transformed = 8 * len(self._spins) * int(rows @ self._basis.counts)
        return transformed + self._gathering_memory() + _TABLE_BYTES_PER_PAIR * int(self._basis.counts.sum())

    def memory_needed(self, access: Access) -> int:
        return self._own_memory(access) + least_memory(self._basis)

    def prepare(self, access: Access, memory: int, threads: int) -> None:
        if self._access is not None and (access < Access.ELEMENTS or self._access == access):
            return
        if self._matrix is None:
            spare = memory - self._own_memory(access)
            batch = spare if access >= Access.MANY_LADDERS else min(spare, _LARGEST_BATCH)
            self._matrix = BasisMatrix(self._basis, self._products(), self._adaptation, batch, threads)
        self._access, self._transformed = None, {}
        for spin, halves in zip(self._spins, self._half_transformed(self._matrix, access), strict=True):
            # The last spin overwrites the half-transformed rows.
            for other in self._spins:
                self._transformed[spin, other] = [
                    self._second_half(half, irrep, other, in_place=other == self._spins[-1])
                    for irrep, half in enumerate(halves)
                ]
        self._access = access

    def _half_transformed(self, matrix: BasisMatrix, access: Access) -> list[list[Floats]]:
        """[spin][irrep][pair of orbitals, pair of basis functions]."""
        halves = []
        for spin in self._spins:
            heights = self._pairs[spin].counts - self._first_rows(spin, access)
            halves.append([np.zeros(shape) for shape in zip(heights, self._basis.counts, strict=True)])
        rotations = [
            [self._rotation(spin, irrep, self._first_orbital(spin, access)) for irrep in range(self._nirrep)]
            for spin in self._spins
        ]
        for p, rows in matrix.sweep():
            for irrep, block in enumerate(rows):
                for spin in self._spins:
                    target = halves[spin][irrep][:, self._basis.rows_of(p, irrep)]
                    rotated = np.empty(target.shape[::-1])
                    rotations[spin][irrep](block, rotated)
                    target[...] = rotated.T
        return halves

    def _second_half(self, half: Floats, irrep: int, spin: int, in_place: bool) -> Floats:
        width = self._pairs[spin].counts[irrep]
        out = half[:, :width] if in_place else np.empty((len(half), width))
        self._rotation(spin, irrep, 0)(half, out)
        return out

    def _rotation(self, spin: int, irrep: int, first: int) -> Callable[[Floats, Floats], None]:
        """Takes rows from pairs of basis functions to the pairs p ≥ q of orbitals with p ≥ `first`."""
        pairs, coefficients = self._pairs[spin], self._coefficients[spin]
        parts = []
        for own, members in enumerate(pairs.members):
            other, wanted = own ^ irrep, members >= first
            # With every p wanted, the mirror image of a block need not be made.
            kept = (pairs.members[other][:, None] <= members[wanted]) | (first == 0 and other != own)
            if kept.any() and (first > 0 or other <= own):
                places = pairs.squares[other][own][:, wanted][kept] - pairs.starts[first, irrep]
                sides = coefficients[other].T.copy(), coefficients[own][:, wanted].copy()
                parts.append((self._basis.squares[other][own], *sides, np.flatnonzero(kept), places))

        def rotate(rows: Floats, out: Floats) -> None:
            for span, chunk in chunks(rows):
                result = np.empty((len(chunk), out.shape[1]))
                for square, left, right, kept, places in parts:
                    quarter = chunk.take(square, axis=1).reshape(-1, len(right)) @ right
                    both = left @ quarter.reshape(len(chunk), len(square), -1)
                    result[:, places] = both.reshape(len(chunk), -1).take(kept, axis=1)
                out[span] = result

        return rotate

    def _rows(self, spins: SpinPair, irrep: int, places: Ints) -> Floats:
        rows = places - self._first_rows(spins[0], self._access)[irrep]
        assert rows.min() >= 0, "four virtual indices need Access.ELEMENTS"
        return self._transformed[spins][irrep][rows]

    def ladder(self, pairs: Floats, spins: SpinPair) -> Floats:
        assert self._matrix is not None
        left, right = (self._virtuals[spin] for spin in spins)
        applied = pair_matrix.ladder(self._matrix.sweep(), self._basis, self._basis, left @ pairs @ right.T)
        return left.T @ applied @ right

    def coulomb(self, densities: Floats, spins: SpinPair) -> Floats:
        assert self._matrix is not None
        left, right = (self._virtuals[spin] for spin in spins)
        in_basis = right @ densities @ right.T
        packed = [self._basis.folded(in_basis, irrep) for irrep in range(self._nirrep)]
        sums = [np.empty_like(block) for block in packed]
        for p, rows in self._matrix.sweep():
            for irrep, block in enumerate(rows):
                sums[irrep][:, self._basis.rows_of(p, irrep)] = packed[irrep] @ block.T
        for irrep, block in enumerate(sums):
            self._basis.unfold(block, irrep, in_basis)
        return left.T @ in_basis @ left
