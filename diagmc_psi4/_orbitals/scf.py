"""Hartree-Fock in the orbital space of a file or of arrays: RHF for a closed shell, and otherwise UHF.

The energy is minimised over rotations, which needs no good guess and passes saddle points by. Newton steps
then bring f_ia down to rounding. Rotations keep to the irreps.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, expm_frechet
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, minres

from .._base.arrays import Floats, Ints
from .._base.errors import DiagMCError
from .._integrals.packed import PackedHamiltonian, pair_table
from .mean_field import Determinant

_CONVERGED = 1e-10
"""The largest f_ia, as a share of the largest Fock element."""
_DESCENTS, _DESCENT_STEPS, _NEWTON_STEPS, _REFILLS = 10, 100, 20, 4
_KICK = 1e-2
"""In radians. It breaks any symmetry of the guess that would hold it on a saddle point."""


@dataclass(frozen=True, eq=False)
class Solution:
    determinant: Determinant
    """Over the new orbitals, which have the irreps of the old."""
    rotations: Floats
    """[spin, old orbital, new orbital]."""


def solve_hartree_fock(packed: PackedHamiltonian, start: Determinant, irreps: Ints) -> Solution:
    """The lower of the solutions reached from `start` and from the orbitals of h alone.

    A `start` that is nearly a solution is only refined, and one that the header names keeps its state.
    """
    solver = _Solver(packed, irreps[: packed.spins])
    own = np.array([np.eye(packed.norb)] * packed.spins), start.occupations > 0
    named = packed.named is not None and packed.named.has_counts
    found = []
    if start.reference(irreps).kind in ("RHF", "UHF") and (named or start.fills_from_below):
        found = solver.refined(*own)
    if not found and named:
        found = solver.refined(solver.descended(*own), own[1])
    elif not found:
        found = solver.solutions(*own) + solver.solutions(*solver.lowest_orbitals(solver.bare))
    if not found:
        raise DiagMCError(
            "The Hartree-Fock equations did not converge in these orbitals. A partly filled shell of "
            "degenerate levels is the usual cause: check the number of electrons and the spin, or solve them "
            "with another program and give its orbitals."
        )
    return min(found, key=lambda solution: round(solution.determinant.energy, 9))


class _Solver:
    """Orbitals are [spin, old, new], and `filled` is [spin, new]."""

    def __init__(self, packed: PackedHamiltonian, irreps: Ints) -> None:
        self._packed, self._irreps = packed, irreps
        self._electrons_per_orbital = 2 // packed.spins
        self.bare = np.broadcast_to(packed.one_electron, (packed.spins, packed.norb, packed.norb))
        self._pairs = pair_table(np.arange(packed.norb))
        self._triangle = np.tril_indices(packed.norb)
        self._exchange = [
            self._exchange_matrix(packed.integrals(s, s)) for s in range(len(packed.one_electron))
        ]

    def _exchange_matrix(self, integrals: Floats) -> Floats:
        """[pq, rs] = [(pr|qs) + (ps|qr)] / 2."""
        matrix, (r, s) = np.empty_like(integrals), self._triangle
        for row, (p, q) in enumerate(zip(self._pairs[r], self._pairs[s], strict=True)):
            matrix[row] = (integrals[p[r], q[s]] + integrals[p[s], q[r]]) / 2
        return matrix

    def _field(self, densities: Floats) -> Floats:
        """J − K of symmetric densities."""
        r, s = self._triangle
        weights = densities[:, r, s] * np.where(r == s, 1, 2)
        fields = [
            self._electrons_per_orbital
            * sum(self._packed.integrals(spin, t) @ w for t, w in enumerate(weights))
            - self._exchange[-spin] @ own
            for spin, own in enumerate(weights)
        ]
        return np.array(fields)[:, self._pairs]

    def _determinant(self, orbitals: Floats, filled: NDArray[np.bool_]) -> Determinant:
        densities = orbitals * filled[:, None] @ orbitals.swapaxes(1, 2)
        fock = self.bare + self._field(densities)
        energy = self._packed.constant + self._electrons_per_orbital / 2 * np.sum(
            (self.bare + fock) * densities
        )
        overlap = orbitals[0].T @ orbitals[-1] if self._packed.shared_orbitals else None
        return Determinant(
            filled.astype(float), orbitals.swapaxes(1, 2) @ fock @ orbitals, float(energy), overlap
        )

    def _free(self, filled: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """[spin, a, i]: the rotations that change the determinant and keep the symmetry."""
        return np.asarray(
            (filled[:, :, None] < filled[:, None]) & (self._irreps[:, :, None] == self._irreps[:, None])
        )

    def _eigenvectors(self, matrices: Floats, groups: Ints) -> tuple[Floats, Floats]:
        """Of the blocks in which `groups` are equal."""
        levels, vectors = np.zeros(matrices.shape[:2]), np.zeros(matrices.shape)
        for spin, matrix in enumerate(matrices):
            for group in np.unique(groups[spin]):
                members = np.flatnonzero(groups[spin] == group)
                block = np.ix_(members, members)
                levels[spin, members], vectors[spin][block] = np.linalg.eigh(matrix[block])
        return levels, vectors

    def lowest_orbitals(self, matrices: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        levels, vectors = self._eigenvectors(matrices, self._irreps)
        places = np.argsort(np.argsort(levels, kind="stable"))
        return vectors, places < np.array(self._packed.electrons[: len(levels)])[:, None]

    def _scaled_rotations(self, orbitals: Floats, filled: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Semicanonical orbitals, and for each free rotation the angle that costs about a unit of energy."""
        levels, vectors = self._eigenvectors(
            self._determinant(orbitals, filled).fock, 2 * self._irreps + filled
        )
        gaps = np.abs(levels[:, :, None] - levels[:, None])[self._free(filled)]
        return orbitals @ vectors, 1 / np.sqrt(np.maximum(gaps, np.median(gaps) / 10 or 1.0))

    def solutions(self, orbitals: Floats, filled: NDArray[np.bool_]) -> list[Solution]:
        """From this guess, and then with electrons moved to other irreps while lower levels are empty."""
        found = []
        for _ in range(_REFILLS):
            orbitals = self.descended(orbitals, filled)
            found += self.refined(orbitals, filled)
            determinant = self._determinant(orbitals, filled)
            if determinant.fills_from_below or not self._irreps.any():
                break
            vectors, filled = self.lowest_orbitals(determinant.fock)
            orbitals = orbitals @ vectors
        return found

    def descended(self, orbitals: Floats, filled: NDArray[np.bool_]) -> Floats:
        free = self._free(filled)
        if not free.any():
            return orbitals
        orbitals = orbitals @ expm(_generator(free, _KICK * np.random.default_rng(0).normal(size=free.sum())))
        for _ in range(_DESCENTS):
            orbitals, scales = self._scaled_rotations(orbitals, filled)
            # In units in which the tolerances suit any Hamiltonian.
            unit = float(scales.max())
            options = {"maxiter": _DESCENT_STEPS, "ftol": 1e-15, "gtol": 1e-7}
            arguments = orbitals, filled, scales / unit, unit**2
            best = minimize(self._energy, 0 * scales, arguments, "L-BFGS-B", jac=True, options=options)
            step = best.x * scales / unit
            orbitals = orbitals @ expm(_generator(free, step))
            if np.abs(step).max() < _KICK:
                break
        return orbitals

    def _energy(
        self, x: Floats, orbitals: Floats, filled: NDArray[np.bool_], scales: Floats, factor: float
    ) -> tuple[float, Floats]:
        """`factor` times the electronic energy after a rotation by x `scales`, and its gradient."""
        free = self._free(filled)
        generator = _generator(free, x * scales)
        rotation = expm(generator)
        determinant = self._determinant(orbitals @ rotation, filled)
        slopes = 2 * self._electrons_per_orbital * rotation @ determinant.fock * filled[:, None]
        back = np.array([expm_frechet(k.T, slope)[1] for k, slope in zip(generator, slopes, strict=True)])
        gradient = scales * (back - back.swapaxes(1, 2))[free]
        return factor * (determinant.energy - self._packed.constant), factor * gradient

    def refined(self, orbitals: Floats, filled: NDArray[np.bool_]) -> list[Solution]:
        """The solution nearby, or none."""
        free = self._free(filled)
        for _ in range(_NEWTON_STEPS):
            determinant = self._determinant(orbitals, filled)
            if np.abs(determinant.fock[free]).max(initial=0.0) <= _CONVERGED * np.abs(determinant.fock).max():
                return [Solution(determinant, orbitals)]
            orbitals, scales = self._scaled_rotations(orbitals, filled)
            orbitals = orbitals @ expm(_generator(free, self._newton_step(orbitals, filled, scales)))
        return []

    def _newton_step(self, orbitals: Floats, filled: NDArray[np.bool_], scales: Floats) -> Floats:
        free, fock = self._free(filled), self._determinant(orbitals, filled).fock

        def response(x: Floats) -> Floats:
            """The change of f_ai under a small rotation."""
            generator = _generator(free, x * scales)
            half = orbitals @ (generator * free) @ orbitals.swapaxes(1, 2)
            field = orbitals.swapaxes(1, 2) @ self._field(half + half.swapaxes(1, 2)) @ orbitals
            return np.asarray(scales * (fock @ generator - generator @ fock + field)[free])

        slope = scales * fock[free]
        size = np.linalg.norm(slope)
        hessian = LinearOperator((len(scales),) * 2, response, dtype=float)
        return np.asarray(-size * scales * minres(hessian, slope / size, maxiter=200)[0])


def _generator(free: NDArray[np.bool_], angles: Floats) -> Floats:
    lower = np.zeros(free.shape)
    lower[free] = angles
    return lower - lower.swapaxes(1, 2)
