"""The Fock matrices and the Hartree-Fock energy of a determinant.

Those that a wavefunction holds cannot be taken on trust. Psi4 makes its last orbitals by diagonalising
them, so they look converged when they are not; and they may be Kohn-Sham, constrained or out of date.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from psi4 import core

from ..._base.arrays import Floats
from ..._orbitals.semicanonical import NOT_CONVERGED, Fock, Reference
from .basis import molecule_of
from .determinant import Determinant, stored
from .environment import environment_energy, has_reaction_field, reaction_field
from .two_electron import fields_from_psi4, fitted_fields

_SAME_ENERGY = 1e-7


@dataclass(frozen=True, eq=False)
class MeanField:
    reference: Reference
    energy: float
    was_built: bool = False


def mean_field(wfn: Any, determinant: Determinant, choice: str) -> MeanField:
    """The SCF's own if it is self-consistent, which costs nothing. Else one made from the density."""
    if own := _of_the_scf(wfn, determinant):
        return own
    if choice == "given":
        return _built(wfn, determinant, fock_fitting_basis(wfn), like_an_scf=False)

    # A solution is one only for the integrals of its SCF, which the wavefunction does not name.
    auxiliary = _jk_fitting_basis(wfn)
    fitted = _built(wfn, determinant, auxiliary) if auxiliary else None
    if fitted and (_is_scf_energy(wfn, fitted.energy) or fitted.reference.gradient > 10 * NOT_CONVERGED):
        return fitted
    exact = _built(wfn, determinant, None)
    if fitted and not _is_scf_energy(wfn, exact.energy):
        return fitted if fitted.reference.gradient < exact.reference.gradient / 2 else exact
    return exact


def stored_mean_field(wfn: Any, determinant: Determinant) -> MeanField | None:
    """The wavefunction's own, self-consistent or not."""
    held = [stored(wfn, f"F{letter}") for letter in "ab"[: len(determinant.spins)]]
    focks = [fock for fock in held if fock is not None]
    return MeanField(_reference(determinant, focks), wfn.energy()) if len(focks) == len(held) else None


def _of_the_scf(wfn: Any, determinant: Determinant) -> MeanField | None:
    focks = []
    for spin, letter in zip(determinant.spins, "ab", strict=False):
        density, fock = stored(wfn, f"D{letter}"), stored(wfn, f"F{letter}")
        if density is None or fock is None or not np.allclose(density, spin.density, rtol=1e-8, atol=1e-8):
            return None
        focks.append(fock)
    reference = _reference(determinant, focks)
    # CUHF's matrices hold the constraint that keeps its spin pure.
    constrained = not wfn.same_a_b_orbs() and wfn.nalpha() > wfn.nbeta() > 0
    if reference.kind is None or (constrained and (reference.contamination or 0.0) < 1e-6):
        return None
    if not _is_self_consistent(wfn, determinant, focks):
        return None
    energy = _hartree_fock_energy(wfn)
    return MeanField(reference, wfn.energy() if abs(wfn.energy() - energy) < 1e-10 else energy)


def _is_self_consistent(wfn: Any, determinant: Determinant, focks: list[Floats]) -> bool:
    """The SCF's energies are those of its last density but one, so the misses are linear in its last step."""
    variables, energy = wfn.scalar_variables(), determinant.electronic_energy(focks)
    if not {"ONE-ELECTRON ENERGY", "TWO-ELECTRON ENERGY", "HF TOTAL ENERGY"} <= variables.keys():
        return abs(energy + constant_energy(wfn) - wfn.energy()) < 1e-6
    one, two = variables["ONE-ELECTRON ENERGY"], variables["TWO-ELECTRON ENERGY"]
    if (
        variables.get("DFT XC ENERGY")
        or abs(determinant.trace([determinant.one_electron] * len(focks)) - one) > 1e-3
    ):
        return False
    # Seminumerical exchange ends with a step on a finer grid.
    return has_reaction_field(wfn) or _is_seminumerical() or abs(energy - one - two) < 1e-4


def _is_scf_energy(wfn: Any, energy: float) -> bool:
    return any(abs(energy - value) < _SAME_ENERGY for value in (wfn.energy(), _hartree_fock_energy(wfn)))


def _hartree_fock_energy(wfn: Any) -> float:
    """The wavefunction's own energy may hold correlation or dispersion."""
    if not wfn.has_scalar_variable("HF TOTAL ENERGY"):
        return wfn.energy()
    return wfn.scalar_variable("HF TOTAL ENERGY") + environment_energy(wfn)


def _is_seminumerical() -> bool:
    return core.get_option("SCF", "SCF_TYPE").endswith(("COSX", "SNLINK"))


def constant_energy(wfn: Any) -> float:
    """The SCF's own includes what external potentials and fields do to the nuclei."""
    if wfn.has_scalar_variable("NUCLEAR REPULSION ENERGY"):
        return wfn.scalar_variable("NUCLEAR REPULSION ENERGY")
    return molecule_of(wfn).nuclear_repulsion_energy(wfn.get_dipole_field_strength())


def _reference(determinant: Determinant, focks: list[Floats]) -> Reference:
    spins = determinant.spins
    return Reference(
        tuple(
            Fock(spin.over_orbitals(fock), spin.irreps, spin.occupied)
            for spin, fock in zip(spins, focks, strict=True)
        ),
        spins[0].coefficients.T @ determinant.overlap @ spins[1].coefficients if len(spins) == 2 else None,
    )


def fock_fitting_basis(wfn: Any) -> Any | None:
    """For a determinant that is no solution: the options say whether its Fock matrices are fitted."""
    is_chosen = core.has_option_changed("SCF", "SCF_TYPE")
    kind = core.get_option("SCF", "SCF_TYPE") if is_chosen else core.get_global_option("MP_TYPE")
    return _jk_fitting_basis(wfn) if "DF" in kind else None


def _jk_fitting_basis(wfn: Any) -> Any | None:
    basis, molecule = wfn.basisset(), molecule_of(wfn)
    try:
        own = wfn.get_basisset("DF_BASIS_SCF")
        if own.nbf() > 1:
            return own
    except RuntimeError:  # a copy has none
        pass
    try:
        chosen = core.get_option("SCF", "DF_BASIS_SCF")
        return core.BasisSet.build(
            molecule, "DF_BASIS_SCF", chosen, "JKFIT", basis.name(), basis.has_puream(), quiet=True
        )
    except Exception:  # there is none for these atoms; Psi4's classes for that differ between versions
        return None


def _built(wfn: Any, determinant: Determinant, auxiliary: Any | None, like_an_scf: bool = True) -> MeanField:
    """F = h + J(both spins) − K(its own) + any reaction field. J and K are exact without a fitting basis."""
    solvation, potential = reaction_field(wfn, determinant)
    to_atomic = np.hstack(wfn.aotoso().nph)
    filled = [to_atomic @ spin.coefficients[:, spin.occupied] for spin in determinant.spins]
    fields = fitted_fields(wfn.basisset(), auxiliary, filled) if auxiliary and not like_an_scf else None
    focks = [
        determinant.one_electron + to_atomic.T @ field @ to_atomic
        for field in fields or fields_from_psi4(wfn.basisset(), auxiliary, filled)
    ]
    energy = determinant.electronic_energy(focks) + constant_energy(wfn) + solvation
    return MeanField(_reference(determinant, [fock + potential for fock in focks]), energy, was_built=True)
