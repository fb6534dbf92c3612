"""Density-fitted integrals in the Coulomb metric (`mp_type df`). Only the factors B are stored.

    (pq|rs) = Σ_Q B_pqQ B_rsQ            B_pqQ = Σ_P (pq|P) X_PQ            X Xᵀ = (P|Q)⁻¹

See Vahtras, Almlöf and Feyereisen, Chem. Phys. Lett. 213, 514 (1993).
"""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.blas import product, symmetric_eigenvectors
from .._base.errors import DiagMCError
from .._base.parallel import in_parallel, matrix_product, on_threads, round_into, spans, thread_count, zeros
from .._base.tasks import add_up, distributed, on_any_rank, own_span, own_tasks, rank_count
from .._core.gathers import move_columns
from .basis.adapted_basis import ChargeDistributions, FittingBasis, OrbitalBasis
from .basis.repulsion_matrix import FLOP_OF_TABLES, FLOP_PER_INTEGRAL, RepulsionMatrix
from .by_rows import ROWS_AT_ONCE, IntegralsByRows, Places
from .integrals import Access, Factors, Ladder, LadderCost, OfHole, SpinPair, ordered_spin_pairs
from .orbitals import Orbitals
from .pair_matrix.orbital_ladder import OrbitalLadder

_SMALLEST_EIGENVALUE = 1e-10
"""Eigenvectors of the metric (P|Q) with a smaller eigenvalue are dropped, as in Psi4's DF-MP3."""
_METRIC_ARRAYS = 8
"""The arrays of the metric's size that inverting it takes, with index tables and LAPACK's work space."""
_PAIRS_AT_ONCE = 2048
_MOST_IN_A_READ = 4_000_000
"""The most doubles of a block that are counted for one thread. A step that reads more counts them itself."""


class FittedIntegrals(IntegralsByRows):
    """`Integrals` that are multiplied out from the factors B whenever they are read."""

    def __init__(
        self,
        orbitals: tuple[Orbitals, Orbitals],
        coefficients: tuple[Floats, Floats],
        basis: OrbitalBasis,
        fitting: FittingBasis,
    ) -> None:
        super().__init__(orbitals, coefficients, basis)
        self._fitting, self.nfit = fitting, int(fitting.counts.sum())
        self._ladder = OrbitalLadder(orbitals, len(fitting.counts))
        self._virtual_pairs = self._ladder.pairs
        self._factors: list[list[Floats]] = []
        """The factors B, as [irrep][spin][pair of orbitals, Q]. The pairs are the contiguous index."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the integrals as they were before `prepare`."""
        return FittedIntegrals, (self._orbitals, self._atomic, self._basis, self._fitting)

    def memory_needed(self, access: Access, threads: int) -> int:
        factors = 8 * len(self._spins) * int(self._basis.pairs.counts @ self._fitting.counts)
        rows = 8 * threads * self._ladder.buffer_size if access >= Access.MANY_LADDERS else 0
        in_prepare = max(metric_memory(self._fitting), self._working_memory(threads))
        return factors + max(rows + self._reading_memory(threads), in_prepare)

    def work_space(self, access: Access, threads: int) -> int:
        factors = 8 * len(self._spins) * int(self._basis.pairs.counts @ self._fitting.counts)
        reading = self._reading_memory(threads)
        return self.memory_needed(access, threads) - factors - reading if access < Access.MANY_LADDERS else 0

    def _reading_memory(self, threads: int) -> int:
        """Return the bytes that `block` works in: the index tables, and each thread's rows."""
        virtuals, pairs = max(one.nvir for one in self._orbitals), int(self._basis.pairs.counts.sum())
        rows = min(ROWS_AT_ONCE, virtuals) * (virtuals**2 // 2 + self.nfit) // len(self._fitting.counts)
        return 8 * (20 * pairs + threads * min(rows, _MOST_IN_A_READ))

    def flop(self, access: Access) -> float:
        counts, functions = self._basis.pairs.counts, self._fitting.counts
        size, width = float(counts @ functions), len(self._basis.adaptation) / len(counts)
        rotations = 8 * width * len(self._spins) + 2 * functions.mean()
        return FLOP_OF_TABLES + size * (FLOP_PER_INTEGRAL + rotations) + 20 * float((functions**3.0).sum())

    def over(
        self, orbitals: tuple[Orbitals, Orbitals], rotations: tuple[Floats, Floats]
    ) -> "FittedIntegrals":
        alpha, beta = (c @ rotation for c, rotation in zip(self._atomic, rotations, strict=True))
        return FittedIntegrals(orbitals, (alpha, beta), self._basis, self._fitting)

    def ladder_cost(self) -> LadderCost:
        counts = self._virtual_pairs[-1].counts
        return LadderCost(counts, False, float(counts**2.0 @ self._fitting.counts), self._ladder.buffer_size)

    def prepare(self, access: Access, free_memory: int) -> None:
        if not on_any_rank(not self._factors or self._dtype != np.float64):
            return
        self._factors, self._kept = [], {}
        nbytes = 8 * len(self._spins) * int(self._basis.pairs.counts @ self._fitting.counts)
        with distributed(self.flop(access) - FLOP_OF_TABLES, nbytes):
            self._factors = self._built_alone() if rank_count() == 1 else self._built_by_ranks()

    def _built_alone(self) -> list[list[Floats]]:
        """Return the factors, computed by this process. The last spin overwrites those over the basis."""
        factors = []
        for irrep, rows in enumerate(fitted_rows(self._basis, self._fitting)):
            rotations = {spin == self._spins[-1]: self._rotation(spin, irrep) for spin in self._spins}
            factors.append([one.of_rows(rows, last)[:, : one.count].T for last, one in rotations.items()])
        return factors

    def _built_by_ranks(self) -> list[list[Floats]]:
        """Return the factors. Each rank computes (pq|P) for some P, and the ranks add up the sum over P."""
        fitting, factors = self._fitting, []
        functions, shares = fitting.distributions(), [own_span(count) for count in fitting.counts]
        roots = _common_roots(fitting, functions)
        for irrep, rows in enumerate(RepulsionMatrix(functions, self._basis.distributions()).whole(shares)):
            factors.append(list[Floats]())
            for spin in self._spins:
                rotation, own = self._rotation(spin, irrep), shares[irrep]
                rotated = rotation.of_rows(rows, spin == self._spins[-1], own)
                factor = _fitted(rotated[:, : rotation.count], roots[irrep], own)
                add_up(rotated[: len(factor)])
                factors[-1].append(factor.T)
        return factors

    @property
    def _dtype(self) -> DTypeLike:
        return self._factors[0][0].dtype

    def round_to_single(self) -> None:
        self._factors = [
            [round_into(np.empty(factor.T.shape, np.float32), factor.T).T for factor in own]
            for own in self._factors
        ]

    def _move(self, spins: SpinPair, irrep: int, rows: Places, columns: Places, out: Floats) -> None:
        left, right = (self._factors[irrep][spin] for spin in spins)
        first, last = columns.sources.min(), columns.sources.max() + 1
        if 2 * len(columns.sources) < last - first:
            right, sources = _taken(right, columns.sources), np.arange(len(columns.sources))
        else:
            right, sources = right[first:last], columns.sources - first
        matrix = product(_taken(left, rows.sources), right.T)
        move_columns(matrix, np.arange(len(matrix)), sources, out, rows.targets, columns.targets)

    def factors(self, spin: int, dtype: DTypeLike = float) -> Factors:
        spin = self._distinct((spin, spin))[0]
        pairs, one = self._pairs[spin], self._orbitals[spin]
        counts = [own[spin].shape[1] for own in self._factors]
        irreps = np.repeat(np.arange(len(counts)), counts)
        whole = zeros((len(one.energies), one.nvir, len(irreps)), dtype)

        def gather(p: int) -> None:
            number = self._numbers[spin][p]
            for irrep, (own, end) in enumerate(zip(self._factors, np.cumsum(counts), strict=True)):
                partners = self._virtuals_of(spin, one.irreps[p] ^ irrep)
                whole[p, partners, end - counts[irrep] : end] = _taken(
                    own[spin], pairs.places[number, partners]
                )

        in_parallel(gather, range(len(whole)))
        return Factors(whole[: one.nocc], whole[one.nocc :], irreps)

    def three_virtual_over(self, mixtures: tuple[Floats, Floats]) -> dict[SpinPair, Floats]:
        factors, blocks = [self.factors(spin).vv for spin in self._spins], {}
        for s, t in ordered_spin_pairs(self._orbitals):
            (holes, outer), (inner, _, count) = mixtures[s].shape, factors[t].shape
            mixed = product(mixtures[s], factors[s].reshape(outer, outer * count)).reshape(
                holes * outer, count
            )
            blocks[s, t] = matrix_product(mixed, factors[t].reshape(inner**2, count).T).reshape(
                holes, outer, inner, inner
            )
        return blocks

    def _virtuals_of(self, spin: int, irrep: int) -> slice:
        """Return the slice of the virtual orbitals that have this irrep."""
        return slice(*np.searchsorted(self._virtual_pairs[spin].orbital_irreps, [irrep, irrep + 1]))

    def three_virtual_sum(self, x: OfHole, holes: Iterable[int], spins: SpinPair) -> Floats:
        """Sum through Y[i, e, Q] = Σ_mf x(m)[i, f, e] B_mfQ, so that no (mf|ea) is formed."""
        first, second = self._distinct(spins)
        one = self._orbitals[second]
        fitted = [zeros((one.nocc, one.nvir, own[first].shape[1]), self._dtype) for own in self._factors]

        def of_hole(m: int) -> list[tuple[Floats, Floats]]:
            amplitudes, places, operands = x(m).swapaxes(1, 2), self._pairs[first].places, []
            for irrep, own in enumerate(self._factors):
                f = self._virtuals_of(first, self._orbitals[first].irreps[m] ^ irrep)
                operands.append((amplitudes[..., f], _taken(own[first], places[self._numbers[first][m], f])))
            return operands

        def add(batch: list[list[tuple[Floats, Floats]]], i: slice) -> None:
            for operands in batch:
                for (amplitudes, factor), total in zip(operands, fitted, strict=True):
                    product(amplitudes[i], factor, total[i], accumulate=True)

        def of_particles(particles: slice) -> Floats:
            out = np.zeros((one.nocc, one.nvir))
            for e in range(particles.start, particles.stop):
                for irrep, own in enumerate(self._factors):
                    a = self._virtuals_of(second, one.irreps[one.nocc + e] ^ irrep)
                    factor = _taken(own[second], self._pairs[second].places[e, a])
                    out[:, a] += product(fitted[irrep][:, e], factor.T)
            return out

        holes, threads = list(holes), thread_count()
        for span in spans(len(holes), threads):
            in_parallel(
                partial(add, in_parallel(of_hole, holes[span])), spans(one.nocc, -(-one.nocc // threads))
            )
        return sum(in_parallel(of_particles, spans(one.nvir, 16)), np.zeros((one.nocc, one.nvir)))

    def exchange_factors(self, spin: int) -> list[Floats]:
        spin = self._distinct((spin, spin))[0]
        holes, particles = (self._numbers[spin][self._orbitals[spin].span(space)] for space in "ov")
        places = self._places(spin, holes, particles)
        return [_taken(own[spin], pairs.sources) for own, pairs in zip(self._factors, places, strict=True)]

    def _fill(self, spins: SpinPair, irrep: int, rows: slice, columns: slice, out: Floats) -> None:
        """Write (ab|cd) to out[ab, cd], for some pairs of virtual orbitals of one irrep."""
        left, right = (self._factors[irrep][spin] for spin in self._distinct(spins))
        product(left[rows], right[columns].T, out)

    def ladder(self, pairs: Floats, spins: SpinPair) -> Floats:
        return self._ladder.of_matrices(self._fill, pairs, spins, self._dtype)

    def ladder_forms(self, pairs: Floats, spins: SpinPair) -> Floats:
        return self._ladder.forms(self._fill, pairs, spins, self._dtype)

    def add_ladders(self, ladders: Sequence[Ladder], memory: int, for_form: bool = False) -> None:
        for one in ladders:
            self._ladder.add(self._fill, *one, for_form)

    def coulomb_forms(self, left: Floats, right: Floats, spins: SpinPair) -> Floats:
        def fitted(densities: Floats, spin: int) -> Floats:
            pairs = self._virtual_pairs[spin]
            return np.hstack(
                [
                    product(pairs.folded(densities, irrep), own[spin][: pairs.counts[irrep]])
                    for irrep, own in enumerate(self._factors)
                ]
            )

        first, second = self._distinct(spins)
        near = fitted(left, first)
        far = near if left is right and first == second else fitted(right, second)
        return np.asarray(np.einsum("nq,nq->n", near, far, dtype=float))

    def coulomb(self, densities: Floats, spins: SpinPair) -> Floats:
        first, second = self._distinct(spins)
        left, right = self._virtual_pairs[first], self._virtual_pairs[second]
        out = np.zeros((len(densities), *left.places.shape))
        for irrep, factors in enumerate(self._factors):
            fitted = product(right.folded(densities, irrep), factors[second][: right.counts[irrep]])
            left.unfold(product(fitted, factors[first][: left.counts[irrep]].T), irrep, out)
        return out


def fitted_rows(basis: OrbitalBasis, fitting: FittingBasis, condition: float = 0.0) -> list[Floats]:
    """Return B over the basis functions, as [irrep][Q, pair of basis functions].

    Eigenvalues of the metric below `condition` times the largest are dropped, as are tiny ones.
    """
    distributions = fitting.distributions()
    roots = _inverse_roots(fitting, fitting.without_symmetry(distributions), condition)
    return list(map(_fitted, RepulsionMatrix(distributions, basis.distributions()).whole(), roots))


def metric_memory(fitting: FittingBasis) -> int:
    """Return the bytes that `fitted_rows` takes to invert the metric."""
    return 8 * _METRIC_ARRAYS * int(fitting.counts.sum()) ** 2


def _inverse_roots(
    fitting: FittingBasis, atomic: ChargeDistributions, condition: float = 0.0
) -> list[Floats]:
    """Return X[P, Q] with X Xᵀ = (P|Q)⁻¹, for each irrep."""
    [metric] = RepulsionMatrix(atomic, atomic).whole()

    def diagonalised(adaptation: Floats) -> tuple[Floats, Floats]:
        if np.array_equal(adaptation, np.eye(len(metric))):
            return symmetric_eigenvectors(metric)
        applied = product(metric, adaptation)
        block = product(adaptation.T, applied)
        if not np.allclose(applied, product(adaptation, block), atol=1e-5 * metric.max()):
            raise DiagMCError(
                "The fitting basis lacks the symmetry of the molecule. "
                "Add 'symmetry c1' to the molecule, or set mp_type conv."
            )
        return symmetric_eigenvectors(block)

    # LAPACK's threads gain little here, and lose much on a busy machine.
    with on_threads(1) if thread_count() > 1 else nullcontext():
        blocks = list(map(diagonalised, fitting.adaptations))
    lowest = max(_SMALLEST_EIGENVALUE, *(condition * values.max(initial=0.0) for values, _ in blocks))
    return [vectors[:, values >= lowest] / np.sqrt(values[values >= lowest]) for values, vectors in blocks]


def _common_roots(fitting: FittingBasis, functions: ChargeDistributions) -> list[Floats]:
    """Return the leader's X on all ranks, since another rank's LAPACK may choose other signs."""
    roots = [np.zeros((count, count)) for count in fitting.counts]
    if own_tasks([roots]):  # a single task goes to the leader
        for root, own in zip(
            roots, _inverse_roots(fitting, fitting.without_symmetry(functions)), strict=True
        ):
            root[:, : own.shape[1]] = own
    for root in roots:
        add_up(root)
    return [root[:, root.any(axis=0)] for root in roots]


def _fitted(rows: Floats, root: Floats, own: slice = slice(None)) -> Floats:
    """Overwrite rows[P, pair] by Σ_P root[P, Q] rows[P, pair], summed over the `own` P. Return [Q, pair]."""
    out = rows[: root.shape[1]]

    def fit(span: slice) -> None:
        out[:, span] = product(root[own].T, rows[own, span])

    in_parallel(fit, spans(rows.shape[1], _PAIRS_AT_ONCE))
    return out


def _taken(factor: Floats, pairs: Ints) -> Floats:
    """Return factor[pairs]. NumPy is slow at this, since the pairs are the contiguous index."""
    out, functions = np.empty((factor.shape[1], len(pairs)), factor.dtype), np.arange(factor.shape[1])
    move_columns(factor.T, functions, np.ascontiguousarray(pairs), out, functions, np.arange(len(pairs)))
    return out.T
