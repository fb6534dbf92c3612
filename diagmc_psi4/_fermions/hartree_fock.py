"""The Fock matrix of a determinant of spin orbitals, and the Hartree-Fock equations, real or complex.

With the density matrix P = C C† of the occupied orbitals C,

    F_pr = h_pr + Σ <pq||rs> P_sq        E = ½ tr (h + F) P

Roothaan's iterations start with optimal damping, which always lowers the energy (Cancès and Le Bris, Int. J.
Quantum Chem. 79, 82 (2000)), and end with DIIS.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Ints
from .._base.errors import DiagMCError
from .._orbitals.semicanonical import NOT_CONVERGED
from .._theory.coupled_cluster import DIIS_VECTORS, extrapolated
from .._theory.spin_orbitals import Array, overlap

_DAMPED_ITERATIONS, _DIIS_ITERATIONS = 50, 150
_DIIS_STARTS, _CONVERGED = 1e-4, 1e-11
"""Limits on the commutator F P − P F, as fractions of the largest Fock element."""


@dataclass(frozen=True, eq=False)
class Fermions:
    """H = constant + Σ h[p, q] p†q + ¼ Σ v[p, q, r, s] p†q†sr, with a determinant of its spin orbitals."""

    constant: float
    h: Array
    v: Array
    occupied: NDArray[np.bool_]
    spins: Ints
    """The spin of each orbital, 0 or 1, if H conserves it. Otherwise all are 0."""
    closed_shell: bool = False
    """Whether the second half of the orbitals are the beta partners of the first, as in RHF."""

    def fock(self, density: Array) -> Array:
        """Return F[p, r] of the density matrix P[s, q]."""
        return np.asarray(self.h + np.einsum("pqrs,sq->pr", self.v, density))

    def energy(self, density: Array, fock: Array) -> float:
        return self.constant + overlap(density, self.h + fock) / 2


def solve_hartree_fock(fermions: Fermions) -> Array:
    """Return Hartree-Fock orbitals as [old orbital, new orbital]. The same places stay occupied.

    They are the lower of the solutions reached from the given determinant and from the eigenvectors of h.
    A given determinant that is nearly a solution, with its lowest levels filled, is only refined.
    """
    given = np.diag(fermions.occupied * 1.0)
    guesses = [given]
    if np.abs(_density(fermions, fermions.fock(given)) - given).max() > NOT_CONVERGED:
        guesses.append(_density(fermions, fermions.h))
    solutions = [found for guess in guesses if (found := _iterated(fermions, guess))]
    if not solutions:
        raise DiagMCError(
            "The Hartree-Fock equations did not converge in these orbitals. A partly filled shell of "
            "degenerate levels is the usual cause: check the number of particles, or solve them with another "
            "program and give its orbitals."
        )
    _, fock = min(solutions, key=lambda solution: round(solution[0], 9))
    return _orbitals(fermions, fock)


def _iterated(fermions: Fermions, density: Array) -> tuple[float, Array] | None:
    """Return the energy and the Fock matrix of the solution reached from `density`, or None."""
    fock = fermions.fock(density)
    scale = np.abs(fock).max()
    for _ in range(_DAMPED_ITERATIONS):
        step = _density(fermions, fock) - density
        response = fermions.fock(step) - fermions.h
        slope, curvature = overlap(step, fock), overlap(step, response)
        length = -slope / curvature if curvature > max(-slope, 0.0) else 1.0
        density, fock = density + length * step, fock + length * response
        if np.abs(fock @ density - density @ fock).max() <= _DIIS_STARTS * scale:
            break

    focks: deque[Array] = deque(maxlen=DIIS_VECTORS)
    errors: deque[Array] = deque(maxlen=DIIS_VECTORS)
    for _ in range(_DIIS_ITERATIONS):
        density = _density(fermions, fock)
        fock = fermions.fock(density)
        errors.append(fock @ density - density @ fock)
        if np.abs(errors[-1]).max() <= _CONVERGED * scale:
            fills_from_below = np.abs(_density(fermions, fock) - density).max() <= NOT_CONVERGED
            return (fermions.energy(density, fock), fock) if fills_from_below else None
        focks.append(fock)
        fock = extrapolated(focks, errors)
    return None


def _orbitals(fermions: Fermions, fock: Array) -> Array:
    """Return the eigenvectors of each spin's Fock matrix, with the lowest in the occupied places."""
    orbitals = np.zeros_like(fock)
    for spin in np.unique(fermions.spins):
        members = np.flatnonzero(fermions.spins == spin)
        source = np.flatnonzero(fermions.spins == 0) if fermions.closed_shell else members
        places = members[np.argsort(~fermions.occupied[members], kind="stable")]
        orbitals[np.ix_(members, places)] = np.linalg.eigh(fock[np.ix_(source, source)])[1]
    return orbitals


def _density(fermions: Fermions, fock: Array) -> Array:
    """Return the density matrix that fills the lowest levels of `fock`."""
    filled = _orbitals(fermions, fock)[:, fermions.occupied]
    return np.asarray(filled @ filled.conj().T)
