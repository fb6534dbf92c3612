"""Exact two-electron integrals over a Gaussian basis (`mp_type conv`).

Only the integrals with an occupied index are transformed to the orbitals, one pair of indices after the
other:

    (ip|λσ) = Σ_μν C_μi C_νp (μν|λσ)            (ip|rs) = Σ_λσ (ip|λσ) C_λr C_σs

The four-virtual integrals are never formed. They are applied in the basis of the SCF, to amplitudes that are
transformed back to it.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.parallel import zeros
from .._base.tasks import add_up, distributed, on_any_rank, on_ranks, own_range, own_span, rank_count
from .._core.gathers import move_columns
from .basis.adapted_basis import OrbitalBasis
from .basis.basis_matrix import BasisMatrix, least_memory
from .basis.repulsion_matrix import FLOP_OF_TABLES, FLOP_PER_INTEGRAL
from .by_rows import IntegralsByRows, Places
from .integrals import Access, Ladder, LadderCost, OfHole, SpinPair, ordered_spin_pairs, sum_by_windows
from .orbitals import Orbitals
from .pair_matrix.basis_ladder import Expansion, add_ladders_in_basis, rotated
from .pair_matrix.ladder import add_ladder, ladder, ladder_forms, orbital_costs
from .pair_matrix.triangle import Triangle, triangle_sizes


class ConventionalIntegrals(IntegralsByRows):
    """`Integrals` without density fitting. A `matrix` of the basis can be shared with another object."""

    def __init__(
        self,
        orbitals: tuple[Orbitals, Orbitals],
        coefficients: tuple[Floats, Floats],
        basis: OrbitalBasis,
        matrix: BasisMatrix | None = None,
    ) -> None:
        super().__init__(orbitals, coefficients, basis)
        self._matrix = matrix
        self._virtuals = [c[:, one.nocc :] for c, one in zip(self._coefficients, orbitals, strict=True)]
        self._free_memory = 0
        """The bytes that `prepare` was offered and did not take."""
        self._access: Access | None = None
        self._transformed: dict[SpinPair, list[Floats]] = {}
        """The rows of the pair matrix from `_first_rows` on, as [spins][irrep][pair, pair]."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the integrals as they were before `prepare`."""
        return ConventionalIntegrals, (self._orbitals, self._atomic, self._basis)

    def _first_orbital(self, spin: int, access: Access | None) -> int:
        """Return the first p whose pairs p ≥ q are transformed. Virtual orbitals are numbered first."""
        return 0 if access == Access.ELEMENTS else self._orbitals[spin].nvir

    def _first_rows(self, spin: int, access: Access | None) -> Ints:
        """Return the first transformed row of each irrep."""
        return self._pairs[spin].starts[self._first_orbital(spin, access)]

    def _row_counts(self, access: Access) -> Ints:
        """Return the number of transformed rows in each irrep, summed over the spins."""
        return np.sum([self._pairs[spin].counts - self._first_rows(spin, access) for spin in self._spins], 0)

    def memory_needed(self, access: Access, threads: int) -> int:
        transformed = len(self._spins) * int(self._row_counts(access) @ self._basis.pairs.counts)
        return 8 * transformed + self._working_memory(threads) + least_memory(self._basis.pairs)

    def work_space(self, access: Access, threads: int) -> int:
        return self._in_hand(threads) if access < Access.MANY_LADDERS else 0

    def flop(self, access: Access) -> float:
        counts, n = self._basis.pairs.counts, len(self._basis.adaptation)
        rows, width = float(self._row_counts(access) @ counts), n / len(counts)
        return FLOP_OF_TABLES + self._flop_of_a_pass() + 16 * rows * width * (1 + len(self._spins))

    def _flop_of_a_pass(self) -> float:
        """Return the cost of computing the integrals over the basis functions once."""
        counts = self._basis.pairs.counts
        # Symmetry spares only some of the integrals over atomic functions.
        return float(FLOP_PER_INTEGRAL * float(counts @ counts) / 2 * len(counts) ** 0.5)

    def over(
        self, orbitals: tuple[Orbitals, Orbitals], rotations: tuple[Floats, Floats]
    ) -> "ConventionalIntegrals":
        alpha, beta = (c @ rotation for c, rotation in zip(self._atomic, rotations, strict=True))
        return ConventionalIntegrals(orbitals, (alpha, beta), self._basis)

    def ladder_cost(self) -> LadderCost:
        """Return the ladder's sizes, supposing that the integrals over the basis stay in memory."""
        pairs = self._basis.pairs
        cache = max(8 * int(triangle_sizes(pairs)[-1]) - least_memory(pairs), 0)
        return LadderCost(pairs.counts, True, 0.0, cache=cache, recomputation=self._flop_of_a_pass())

    def prepare(self, access: Access, free_memory: int) -> None:
        if not on_any_rank(self._access is None or self._access < access == Access.ELEMENTS):
            return
        self._access, self._transformed = None, {}
        nbytes = 8 * int(self._row_counts(access) @ self._basis.pairs.counts) * (1 + len(self._spins))
        with distributed(self.flop(access) - FLOP_OF_TABLES, nbytes):
            if on_any_rank(self._matrix is None) or self._matrix is None:
                # Order 5, the walks and `three_virtual_over` read all the integrals on every rank.
                divide = access < Access.MANY_LADDERS and self._orbitals[0].fov is None
                self._matrix = None  # so that two are never held
                self._matrix = BasisMatrix(self._basis, free_memory, divide)
                self._free_memory = self._matrix.free_memory
            for spin, halves in zip(self._spins, self._half_transformed(self._matrix, access), strict=True):
                for other in self._spins:
                    self._transformed[spin, other] = [
                        self._finished(half, other, irrep) for irrep, half in enumerate(halves)
                    ]
        self._access = access

    def _finished(self, half: Floats, spin: int, irrep: int) -> Floats:
        """Return (pq|rs) as [pq, rs] from `half`, which is [pq, λσ]. The last spin overwrites `half`."""
        rotation, own = self._rotation(spin, irrep), own_span(len(half))
        rows = rotation.of_rows(half, spin == self._spins[-1], own)
        rows[: own.start] = rows[own.stop :] = 0.0
        add_up(rows)
        return rows[:, : rotation.count]

    def _half_transformed(self, matrix: BasisMatrix, access: Access) -> list[list[Floats]]:
        """Return (pq|λσ) as [spin][irrep][pair of orbitals, pair of basis functions]."""
        counts = self._basis.pairs.counts
        rotations = [
            [self._rotation(spin, irrep, self._first_orbital(spin, access)) for irrep in range(len(counts))]
            for spin in self._spins
        ]
        allocate: Callable[[tuple[int, int]], Floats] = np.empty if rank_count() == 1 else zeros
        halves = [
            [allocate((rotation.count, count)) for rotation, count in zip(own, counts, strict=True)]
            for own in rotations
        ]

        def rotate(irrep: int, span: slice, rows: Floats) -> None:
            for spin in self._spins:
                halves[spin][irrep][:, span] = rotations[spin][irrep].of_few(rows).T

        matrix.read_rows(rotate)
        for half in itertools.chain(*halves):
            add_up(half)
        return halves

    def _move(self, spins: SpinPair, irrep: int, rows: Places, columns: Places, out: Floats) -> None:
        stored = rows.sources - self._first_rows(spins[0], self._access)[irrep]
        assert stored.min() >= 0, "four virtual indices need Access.ELEMENTS"
        matrix = self._transformed[spins][irrep]
        move_columns(matrix, stored, columns.sources, out, rows.targets, columns.targets)

    def _basis_triangles(self, functions: range) -> Iterable[Triangle]:
        assert self._matrix is not None
        return self._matrix.triangles(functions)

    def ladder(self, pairs: Floats, spins: SpinPair) -> Floats:
        left, right = (self._virtuals[spin] for spin in spins)
        triangles = self._basis_triangles(range(len(left)))
        return rotated(ladder(triangles, self._basis.pairs, rotated(pairs, left, right)), left.T, right.T)

    def ladder_forms(self, pairs: Floats, spins: SpinPair) -> Floats:
        left, right = (self._virtuals[spin] for spin in spins)
        return ladder_forms(
            self._basis_triangles(range(len(left))), self._basis.pairs, rotated(pairs, left, right)
        )

    def add_ladders(self, ladders: Sequence[Ladder], memory: int, for_form: bool = False) -> None:
        pairs = self._basis.pairs
        own = own_range(orbital_costs(pairs))
        add_ladders_in_basis(
            lambda blocks: add_ladder(self._basis_triangles(own), pairs, blocks, own, for_form),
            pairs,
            [Expansion(x, out, self._virtuals[s], self._virtuals[t]) for x, out, (s, t) in ladders],
            memory + self._free_memory,
        )

    def three_virtual_over(self, mixtures: tuple[Floats, Floats]) -> dict[SpinPair, Floats]:
        """Transform the integrals a second time, with the mixtures in place of the occupied orbitals."""
        alpha, beta = (
            np.hstack([c[:, len(x) :] @ x.T, c[:, len(x) :]])
            for c, x in zip(self._atomic, mixtures, strict=True)
        )
        other = ConventionalIntegrals(self._orbitals, (alpha, beta), self._basis, self._matrix)
        with on_ranks(None):
            other.prepare(Access.FEW_LADDERS, 0)
        return {spins: other.block("ovvv", spins) for spins in ordered_spin_pairs(self._orbitals)}

    def exchange_factors(self, spin: int) -> None:
        return None

    def round_to_single(self) -> None:
        """Do nothing: over nearly dependent basis functions, the ladder would magnify the rounding."""

    def factors(self, spin: int, dtype: DTypeLike = float) -> None:
        return None

    def three_virtual_sum(self, x: OfHole, holes: Iterable[int], spins: SpinPair) -> Floats:
        one = self._orbitals[spins[1]]
        return sum_by_windows(self, x, holes, spins, (one.nocc, one.nvir))

    def coulomb_forms(self, left: Floats, right: Floats, spins: SpinPair) -> Floats:
        return np.asarray(np.einsum("nab,nab->n", left, self.coulomb(right, spins)))

    def coulomb(self, densities: Floats, spins: SpinPair) -> Floats:
        pairs, (left, right) = self._basis.pairs, (self._virtuals[spin] for spin in spins)
        in_basis = rotated(densities, right, right)
        packed = [pairs.folded(in_basis, irrep) for irrep in range(len(pairs.members))]
        sums = [np.zeros_like(x) for x in packed]
        for triangle in self._basis_triangles(range(len(left))):
            for irrep, (x, out) in enumerate(zip(packed, sums, strict=True)):
                for p in triangle.orbitals:
                    own, block = pairs.rows_of(p, irrep), triangle.block(range(p, p + 1), irrep)
                    product(x[:, : own.stop], block.T, out[:, own], accumulate=True)
                    product(x[:, own], block[:, : own.start], out[:, : own.start], accumulate=True)
        for irrep, block in enumerate(sums):
            pairs.unfold(block, irrep, in_basis)
        return rotated(in_basis, left.T, left.T)
