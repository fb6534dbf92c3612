"""Reads the orbitals of a Psi4 wavefunction, and checks that they form a single determinant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psi4 import core
from scipy.linalg import block_diag

from ..._base.arrays import Floats, Ints
from ..._base.errors import DiagMCError

CURE = "Pass the wavefunction of an SCF job: energy('scf', return_wfn=True)."


@dataclass(frozen=True, eq=False)
class Spin:
    """All orbitals of one spin, irrep by irrep, with the occupied ones first in each irrep."""

    coefficients: Floats
    """The coefficients C[SO, MO]."""
    irreps: Ints
    """The irrep of each MO."""
    occupied: NDArray[np.bool_]
    """Whether each MO is occupied."""

    @property
    def density(self) -> Floats:
        """The density matrix D[SO, SO] = C_occ C_occᵀ."""
        filled = self.coefficients[:, self.occupied]
        return filled @ filled.T

    def over_orbitals(self, matrix: Floats) -> Floats:
        """Return Cᵀ M C as [MO, MO], for a matrix M[SO, SO]."""
        return self.coefficients.T @ matrix @ self.coefficients


@dataclass(frozen=True, eq=False)
class Determinant:
    """The orbitals of a determinant, with the one-electron matrices of its basis."""

    spins: tuple[Spin, ...]
    """The alpha and the beta orbitals, or a single set for a closed shell."""
    overlap: Floats
    """The overlap matrix S[SO, SO]."""
    one_electron: Floats
    """The SCF's core Hamiltonian h[SO, SO], with its ECPs, external potentials and relativistic terms."""

    def electronic_energy(self, focks: list[Floats]) -> float:
        """Return ½ Σ tr D (h + F) over both spins, given a Fock matrix F[SO, SO] for each of `spins`."""
        return self.trace([(self.one_electron + fock) / 2 for fock in focks])

    def trace(self, matrices: list[Floats]) -> float:
        """Return Σ tr D M over both spins, given a matrix M[SO, SO] for each of `spins`."""
        traces = [np.vdot(spin.density, matrix) for spin, matrix in zip(self.spins, matrices, strict=True)]
        return float(traces[0] + traces[-1])


def dense(matrix: Any) -> Floats:
    """Return a Psi4 matrix, which has one block for each irrep, as one block-diagonal array."""
    return block_diag(*(np.array(block) for block in matrix.nph))


def stored(wfn: Any, name: str) -> Floats | None:
    """Return the wavefunction's matrix of this name, such as "Fa". It is None if absent or not finite."""
    array = _matrix(wfn, name)
    return array if array is not None and np.isfinite(array).all() else None


def _matrix(wfn: Any, name: str) -> Floats | None:
    try:
        matrix = getattr(wfn, name)()
    except RuntimeError:
        return None
    return None if matrix is None else dense(matrix)


def determinant_of(wfn: Any) -> Determinant:
    """Return the determinant of a wavefunction, or refuse one whose orbitals do not form any."""
    if not isinstance(wfn, core.Wavefunction):
        raise DiagMCError(f"A Psi4 wavefunction is needed, not a {type(wfn).__name__}. {CURE}")
    _check_finite(wfn)
    overlap, one_electron, orbitals = (stored(wfn, name) for name in ("S", "H", "Ca"))
    if overlap is None or one_electron is None or orbitals is None or not orbitals.any():
        raise DiagMCError(f"This wavefunction holds no converged SCF. {CURE}")
    alpha, beta = wfn.nalphapi().to_tuple(), wfn.nbetapi().to_tuple()
    spins = [_spin(wfn.Ca(), alpha)]
    if not wfn.same_a_b_orbs() or alpha != beta:
        spins.append(_spin(wfn.Ca() if wfn.same_a_b_orbs() else wfn.Cb(), beta))
    _check_whole_electrons(wfn, overlap)
    for spin in spins:
        if not np.allclose(spin.over_orbitals(overlap), np.eye(len(spin.irreps)), rtol=0, atol=1e-5):
            raise DiagMCError(f"These orbitals are not orthonormal in their own basis. {CURE}")
    return Determinant(tuple(spins), overlap, one_electron)


def _check_finite(wfn: Any) -> None:
    """Refuse orbitals that hold NaN, which Psi4's orbital optimisers can return without raising."""
    orbitals = (_matrix(wfn, name) for name in ("Ca", "Cb"))
    if any(array is not None and not np.isfinite(array).all() for array in orbitals):
        raise DiagMCError(
            "The orbitals of this wavefunction (ref_wfn) hold NaN or infinity, so the job that computed them "
            f"diverged. {CURE}"
        )


def _spin(coefficients: Any, occupation: tuple[int, ...]) -> Spin:
    """Return the orbitals of one spin, from Psi4's matrix and the number of electrons in each irrep."""
    # Sizes are taken from the matrix: a C1 copy miscounts the orbitals when functions were dropped.
    blocks = [np.array(block)[:, np.any(block, axis=0)] for block in coefficients.nph]
    counts = [block.shape[1] for block in blocks]
    occupied = [np.arange(count) < filled for count, filled in zip(counts, occupation, strict=True)]
    return Spin(block_diag(*blocks), np.repeat(np.arange(len(counts)), counts), np.concatenate(occupied))


def _check_whole_electrons(wfn: Any, overlap: Floats) -> None:
    """Refuse an SCF with fractional occupations, whose tr D S is not an integer.

    The density itself is not compared with the determinant's, because a correlated one may differ from it.
    """
    for name, matrix in (("alpha", "Da"), ("beta", "Db")):
        density = stored(wfn, matrix)
        electrons = 0.0 if density is None else float(np.vdot(density, overlap))
        if abs(electrons - round(electrons)) > 1e-5:
            raise DiagMCError(
                f"This SCF has fractional occupations ({electrons:.5g} {name} electrons), so it is no "
                "determinant. Leave out frac_occ, and set the molecule's charge and multiplicity instead."
            )
