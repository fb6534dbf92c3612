"""Solve Hartree-Fock in the orbital space of a file or of arrays: RHF for a closed shell, otherwise UHF.

The orbitals are C exp(K), where K is antisymmetric and mixes occupied and virtual orbitals of one irrep
(Helgaker, Jørgensen and Olsen, Molecular Electronic-Structure Theory, chapter 10). L-BFGS minimises the
energy over K, which needs no good guess and does not stop at saddle points. Newton steps then bring f_ia down
to rounding.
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
"""The largest f_ia of a converged solution, as a fraction of the largest Fock element."""
_DESCENTS, _DESCENT_STEPS, _NEWTON_STEPS, _REFILLS = 10, 100, 20, 4
_KICK = 1e-2
"""The size, in radians, of a fixed random rotation that moves a symmetric guess off a saddle point."""


@dataclass(frozen=True, eq=False)
class Solution:
    determinant: Determinant
    """The determinant in the new orbitals, which have the irreps of the old ones."""
    rotations: Floats
    """The new orbitals, as [spin, old orbital, new orbital]."""


def solve_hartree_fock(packed: PackedHamiltonian, start: Determinant, irreps: Ints) -> Solution:
    """Return the lowest of the solutions reached from `start` and from the core-Hamiltonian guess.

    A `start` that is nearly a solution is only refined, and one that the header names keeps its state.
    `irreps` is [spin, orbital].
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
        found = solver.solutions(*own) + solver.solutions(*solver.lowest_orbitals(solver.hcore))
    if not found:
        raise DiagMCError(
            "The Hartree-Fock equations did not converge in these orbitals. A partly filled shell of "
            "degenerate levels is the usual cause: check the number of electrons and the spin, or solve them "
            "with another program and give its orbitals."
        )
    return min(found, key=lambda solution: round(solution.determinant.energy, 9))


class _Solver:
    """The steps of the SCF.

    Throughout, `orbitals` is [spin, old orbital, new orbital], and `filled` marks the occupied ones as [spin,
    new orbital].
    """

    def __init__(self, packed: PackedHamiltonian, irreps: Ints) -> None:
        self._packed, self._irreps = packed, irreps
        self._electrons_per_orbital = 2 // packed.spins
        self.hcore = np.broadcast_to(packed.one_electron, (packed.spins, packed.norb, packed.norb))
        self._pairs = pair_table(np.arange(packed.norb))
        self._triangle = np.tril_indices(packed.norb)
        self._exchange = [
            self._exchange_matrix(packed.integrals(s, s)) for s in range(len(packed.one_electron))
        ]

    def _exchange_matrix(self, integrals: Floats) -> Floats:
        """Return ½ [(pr|qs) + (ps|qr)] as [pq, rs], which gives K from a density in one product."""
        matrix, (r, s) = np.empty_like(integrals), self._triangle
        for row, (p, q) in enumerate(zip(self._pairs[r], self._pairs[s], strict=True)):
            matrix[row] = (integrals[p[r], q[s]] + integrals[p[s], q[r]]) / 2
        return matrix

    def _field(self, densities: Floats) -> Floats:
        """Return J − K of symmetric densities. Both are [spin, p, q] over the old orbitals."""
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
        fock = self.hcore + self._field(densities)
        energy = self._packed.constant + self._electrons_per_orbital / 2 * np.sum(
            (self.hcore + fock) * densities
        )
        overlap = orbitals[0].T @ orbitals[-1] if self._packed.shared_orbitals else None
        return Determinant(
            filled.astype(float), orbitals.swapaxes(1, 2) @ fock @ orbitals, float(energy), overlap
        )

    def _free(self, filled: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return a mask [spin, a, i] of the rotations that change the determinant and keep the symmetry."""
        return np.asarray(
            (filled[:, :, None] < filled[:, None]) & (self._irreps[:, :, None] == self._irreps[:, None])
        )

    def _eigenvectors(self, matrices: Floats, groups: Ints) -> tuple[Floats, Floats]:
        """Diagonalise `matrices` [spin, p, q] within each group, and return the eigenvalues and vectors."""
        levels, vectors = np.zeros(matrices.shape[:2]), np.zeros(matrices.shape)
        for spin, matrix in enumerate(matrices):
            for group in np.unique(groups[spin]):
                members = np.flatnonzero(groups[spin] == group)
                block = np.ix_(members, members)
                levels[spin, members], vectors[spin][block] = np.linalg.eigh(matrix[block])
        return levels, vectors

    def lowest_orbitals(self, matrices: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the eigenvectors of `matrices` [spin, p, q], and which of them the electrons fill."""
        levels, vectors = self._eigenvectors(matrices, self._irreps)
        places = np.argsort(np.argsort(levels, kind="stable"))
        return vectors, places < np.array(self._packed.electrons[: len(levels)])[:, None]

    def _scaled_rotations(self, orbitals: Floats, filled: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return semicanonical orbitals, and the preconditioner 1/√(ε_a − ε_i) of each free rotation."""
        levels, vectors = self._eigenvectors(
            self._determinant(orbitals, filled).fock, 2 * self._irreps + filled
        )
        gaps = np.abs(levels[:, :, None] - levels[:, None])[self._free(filled)]
        return orbitals @ vectors, 1 / np.sqrt(np.maximum(gaps, np.median(gaps) / 10 or 1.0))

    def solutions(self, orbitals: Floats, filled: NDArray[np.bool_]) -> list[Solution]:
        """Return the solutions reached from this guess.

        Rotations keep the electrons of each irrep. So while a virtual level lies below an occupied one, the
        orbitals are filled again from below and the search is repeated.
        """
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
        """Return the orbitals after minimising the energy by L-BFGS."""
        free = self._free(filled)
        if not free.any():
            return orbitals
        orbitals = orbitals @ expm(_generator(free, _KICK * np.random.default_rng(0).normal(size=free.sum())))
        for _ in range(_DESCENTS):
            orbitals, scales = self._scaled_rotations(orbitals, filled)
            # Energies are scaled by the smallest gap, so that the tolerances suit any Hamiltonian.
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
        """Return `factor` times the electronic energy at the angles x * scales, and its gradient by x."""
        free = self._free(filled)
        generator = _generator(free, x * scales)
        rotation = expm(generator)
        determinant = self._determinant(orbitals @ rotation, filled)
        slopes = 2 * self._electrons_per_orbital * rotation @ determinant.fock * filled[:, None]
        back = np.array([expm_frechet(k.T, slope)[1] for k, slope in zip(generator, slopes, strict=True)])
        gradient = scales * (back - back.swapaxes(1, 2))[free]
        return factor * (determinant.energy - self._packed.constant), factor * gradient

    def refined(self, orbitals: Floats, filled: NDArray[np.bool_]) -> list[Solution]:
        """Return the nearby solution that Newton's method finds, as a list that is empty if it fails."""
        free = self._free(filled)
        for _ in range(_NEWTON_STEPS):
            determinant = self._determinant(orbitals, filled)
            if np.abs(determinant.fock[free]).max(initial=0.0) <= _CONVERGED * np.abs(determinant.fock).max():
                return [Solution(determinant, orbitals)]
            orbitals, scales = self._scaled_rotations(orbitals, filled)
            orbitals = orbitals @ expm(_generator(free, self._newton_step(orbitals, filled, scales)))
        return []

    def _newton_step(self, orbitals: Floats, filled: NDArray[np.bool_], scales: Floats) -> Floats:
        """Return the angles that make f_ai vanish to first order. MINRES allows an indefinite Hessian."""
        free, fock = self._free(filled), self._determinant(orbitals, filled).fock

        def response(x: Floats) -> Floats:
            """Return the change of f_ai under a small rotation, which is the Hessian times x."""
            generator = _generator(free, x * scales)
            half = orbitals @ (generator * free) @ orbitals.swapaxes(1, 2)
            field = orbitals.swapaxes(1, 2) @ self._field(half + half.swapaxes(1, 2)) @ orbitals
            return np.asarray(scales * (fock @ generator - generator @ fock + field)[free])

        slope = scales * fock[free]
        size = np.linalg.norm(slope)
        hessian = LinearOperator((len(scales),) * 2, response, dtype=float)
        return np.asarray(-size * scales * minres(hessian, slope / size, maxiter=200)[0])


def _generator(free: NDArray[np.bool_], angles: Floats) -> Floats:
    """Return the antisymmetric K[spin, p, q] that has these angles at the `free` places."""
    lower = np.zeros(free.shape)
    lower[free] = angles
    return lower - lower.swapaxes(1, 2)
