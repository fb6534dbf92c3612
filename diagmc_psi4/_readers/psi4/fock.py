"""The Fock matrices and the Hartree-Fock energy of a determinant:

    F_σ = h + J[D_α + D_β] − K[D_σ],    E = E_nuclear + ½ Σ_σ tr D_σ (h + F_σ),

each with the contribution of any solvent.

The matrices that a wavefunction holds cannot be taken on trust. Psi4 gets its last orbitals by diagonalising
them, so they look converged even when they are not. They may also be Kohn-Sham matrices, hold a constraint,
or belong to other orbitals. They are used if they pass the checks here, and are rebuilt otherwise.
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
"""The largest difference in Eh at which a rebuilt energy counts as the SCF's own."""


@dataclass(frozen=True, eq=False)
class MeanField:
    """The Fock matrices of a determinant over its MOs, and its total energy."""

    reference: Reference
    energy: float
    was_built: bool = False
    """Whether the matrices were rebuilt from the density, and not taken from the wavefunction."""


def mean_field(wfn: Any, determinant: Determinant, choice: str) -> MeanField:
    """Return the SCF's own Fock matrices if they are self-consistent, and rebuilt ones otherwise.

    `choice` is 'hf' if the orbitals should be a Hartree-Fock solution, and 'given' if they need not be.
    """
    if own := _of_the_scf(wfn, determinant):
        return own
    if choice == "given":
        return _built(wfn, determinant, fock_fitting_basis(wfn), like_an_scf=False)

    # The orbitals are stationary only for the integrals of their own SCF. The wavefunction does not say
    # whether those were fitted, so both kinds are tried.
    auxiliary = _jk_fitting_basis(wfn)
    fitted = _built(wfn, determinant, auxiliary) if auxiliary else None
    if fitted and (_is_scf_energy(wfn, fitted.energy) or fitted.reference.gradient > 10 * NOT_CONVERGED):
        return fitted
    exact = _built(wfn, determinant, None)
    if fitted and not _is_scf_energy(wfn, exact.energy):
        return fitted if fitted.reference.gradient < exact.reference.gradient / 2 else exact
    return exact


def stored_mean_field(wfn: Any, determinant: Determinant) -> MeanField | None:
    """Return the wavefunction's Fock matrices, self-consistent or not, or None if it has none."""
    held = [stored(wfn, f"F{letter}") for letter in "ab"[: len(determinant.spins)]]
    focks = [fock for fock in held if fock is not None]
    return MeanField(_reference(determinant, focks), wfn.energy()) if len(focks) == len(held) else None


def _of_the_scf(wfn: Any, determinant: Determinant) -> MeanField | None:
    """Return the wavefunction's Fock matrices if they belong to a converged Hartree-Fock SCF, else None."""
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
    """Return whether the Fock matrices [SO, SO] reproduce the energies that the SCF reported.

    Those energies belong to the SCF's last density but one. Their parts therefore differ from ours in first
    order of the last step, which is why the tolerances are loose.
    """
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
    """Return the SCF energy with any solvent. `wfn.energy()` may also hold correlation or dispersion."""
    if not wfn.has_scalar_variable("HF TOTAL ENERGY"):
        return wfn.energy()
    return wfn.scalar_variable("HF TOTAL ENERGY") + environment_energy(wfn)


def _is_seminumerical() -> bool:
    return core.get_option("SCF", "SCF_TYPE").endswith(("COSX", "SNLINK"))


def constant_energy(wfn: Any) -> float:
    """Return the nuclear repulsion energy, with that of the nuclei in any external potential or field."""
    if wfn.has_scalar_variable("NUCLEAR REPULSION ENERGY"):
        return wfn.scalar_variable("NUCLEAR REPULSION ENERGY")
    return molecule_of(wfn).nuclear_repulsion_energy(wfn.get_dipole_field_strength())


def _reference(determinant: Determinant, focks: list[Floats]) -> Reference:
    """Return the determinant's `Reference`, from one Fock matrix [SO, SO] for each of its `spins`."""
    spins = determinant.spins
    return Reference(
        tuple(
            Fock(spin.over_orbitals(fock), spin.irreps, spin.occupied)
            for spin, fock in zip(spins, focks, strict=True)
        ),
        spins[0].coefficients.T @ determinant.overlap @ spins[1].coefficients if len(spins) == 2 else None,
    )


def fock_fitting_basis(wfn: Any) -> Any | None:
    """Return the fitting basis for the Fock matrices of given orbitals, or None for exact integrals.

    `scf_type` decides if it is set, and `mp_type` otherwise.
    """
    is_chosen = core.has_option_changed("SCF", "SCF_TYPE")
    kind = core.get_option("SCF", "SCF_TYPE") if is_chosen else core.get_global_option("MP_TYPE")
    return _jk_fitting_basis(wfn) if "DF" in kind else None


def _jk_fitting_basis(wfn: Any) -> Any | None:
    """Return the SCF's fitting basis, or else the one that it would have had, or None if there is none."""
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
    """Return the Fock matrices and the energy, computed from the determinant's density.

    J and K are fitted with `auxiliary`, or exact if that is None. With `like_an_scf` they come from Psi4's
    own code, so as to reproduce its SCF. Otherwise our quicker code is used where it can be.
    """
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
