"""Turns a Psi4 wavefunction into a `System`: its active semicanonical orbitals, and their integrals.

The two-electron integrals over those orbitals are only set up here. They are computed when a job needs them.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from psi4 import core

from ..._base.errors import DiagMCError
from ..._integrals.conventional import ConventionalIntegrals
from ..._integrals.fitted import FittedIntegrals
from ..._integrals.integrals import Integrals
from ..._integrals.system import System
from ..._orbitals.degenerate import with_fixed_rotations
from ..._orbitals.semicanonical import LOOSELY_CONVERGED, Reference, parse_orbitals, split_level_warnings
from .basis import auxiliary_basis, fitting_basis, orbital_basis
from .determinant import Determinant, determinant_of
from .environment import environment_energy
from .fock import MeanField, mean_field, stored_mean_field

WAVEFUNCTION_NAME = "DIAGMC"
"""The name of the wavefunctions that the plugin returns."""
ORBITAL_CHOICES = ("hf", "given")
_LOOSEST_ENERGY = 1e-2
"""The most, in Eh, by which the energy of an accepted SCF can differ from that of its determinant."""


def check_integral_type() -> str:
    """Return 'conv' or 'df', as `mp_type` says, and refuse any other value."""
    kind = str(core.get_global_option("MP_TYPE")).lower()
    if kind not in ("conv", "df"):
        raise DiagMCError(f"DiagMC does not support mp_type {kind}. Set mp_type to conv or df.")
    return kind


def scf_wavefunction(wfn: Any) -> Any:
    """Return the reference behind a wavefunction that the plugin returned, and any other as it is."""
    ours = isinstance(wfn, core.Wavefunction) and wfn.name() == WAVEFUNCTION_NAME
    return (wfn.reference_wavefunction() or wfn) if ours else wfn


def system_from_psi4(wfn: Any, choice: str = "hf", auxiliary: Any | None = None) -> System:
    """Return the `System` of a wavefunction.

    `choice` is 'hf' to insist on a Hartree-Fock solution, or 'given' to take any determinant. `auxiliary` is
    the fitting basis, if it has been built already.
    """
    choice, wfn = parse_orbitals(choice, choices=ORBITAL_CHOICES), scf_wavefunction(wfn)
    kind, determinant = check_integral_type(), determinant_of(wfn)
    auxiliary = auxiliary_basis(wfn, auxiliary) if kind == "df" else None
    field = mean_field(wfn, determinant, choice)
    warnings = _check_hartree_fock(wfn, field.reference) if choice == "hf" else ()
    system = _system(wfn, determinant, field, choice, auxiliary, warnings)
    stored = stored_mean_field(wfn, determinant) if choice == "hf" and field.was_built else None
    if not (stored and stored.reference.kind and abs(stored.energy - field.energy) < _LOOSEST_ENERGY):
        return system
    warnings += (
        "The checkpoint was made with the SCF's last Fock matrices, which are not self-consistent, and "
        "the job goes on with those. To be rid of that error, tighten d_convergence and start again.",
    )
    return replace(system, with_stored_fock=_system(wfn, determinant, stored, choice, auxiliary, warnings))


def _system(
    wfn: Any,
    determinant: Determinant,
    field: MeanField,
    choice: str,
    auxiliary: Any | None,
    warnings: tuple[str, ...],
) -> System:
    """Return the `System` over the active orbitals that are semicanonical for these Fock matrices."""
    kind, reference = "conv", field.reference
    frozen = wfn.frzcpi().to_tuple(), wfn.frzvpi().to_tuple()
    whole = reference.semicanonical(choice)
    active = [spin.frozen(*frozen) for spin in whole]
    warnings += split_level_warnings(whole, active)
    basis, to_atomic = orbital_basis(wfn), np.hstack(wfn.aotoso().nph)
    spins = [
        with_fixed_rotations(new.orbitals, to_atomic @ (old.coefficients @ new.rotation))
        for old, new in zip(determinant.spins, active, strict=True)
    ]
    orbitals, coefficients = (spins[0][0], spins[-1][0]), (spins[0][1], spins[-1][1])

    integrals: Integrals
    if auxiliary:
        integrals = FittedIntegrals(orbitals, coefficients, basis, fitting_basis(auxiliary))
        kind = f"df with {auxiliary.name()}"
    else:
        integrals = ConventionalIntegrals(orbitals, coefficients, basis)

    origin = {
        "molecule": _formula(wfn.molecule()),
        "basis": str(wfn.basisset().name()).lower(),
        "frozen core": str(wfn.frzcpi().sum()),
        "frozen virtuals": str(wfn.frzvpi().sum()),
        "integrals": kind.lower(),
    }
    warnings += reference.spin_warnings("set reference to rohf.")
    origin |= reference.notes(choice)
    scratch = Path(core.IOManager.shared_object().get_default_path())
    memory, environment = core.get_memory(), environment_energy(wfn)
    return System(field.energy, orbitals, integrals, origin, memory, warnings, scratch, environment)


def _check_hartree_fock(wfn: Any, reference: Reference) -> tuple[str, ...]:
    """Refuse orbitals that are not a Hartree-Fock solution, and return a warning if they are a loose one."""
    size = (
        f"the Fock matrix of its density couples occupied and virtual orbitals by {reference.gradient:.1e} Eh"
    )
    if reference.kind is None:
        kohn_sham = wfn.scalar_variables().get("DFT XC ENERGY")
        cause = (
            "These are Kohn-Sham orbitals. Run a Hartree-Fock SCF"
            if kohn_sham
            else "Its SCF did not converge, or its orbitals are Kohn-Sham, correlated or fractionally "
            "occupied ones, or scf_type was seminumerical and has been changed since. Converge an SCF "
            "(maxiter, d_convergence)"
        )
        raise DiagMCError(
            f"This wavefunction is no Hartree-Fock solution: {size}. {cause}. Or, to perturb round the "
            "determinant as it is, set diagmc_orbitals to given (orbitals='given' in Hamiltonian.from_psi4)."
        )
    if reference.gradient > LOOSELY_CONVERGED:
        return (
            f"The SCF is only loosely converged: {size}. The error bar leaves that out. "
            "Tighten d_convergence.",
        )
    return ()


def _formula(molecule: Any) -> str:
    """Return the molecular formula, such as 'H2 O @H2 @O', in which @ marks ghost atoms."""
    symbols = [
        ("" if molecule.Z(atom) else "@") + molecule.symbol(atom).capitalize()
        for atom in range(molecule.natom())
    ]
    distinct = sorted(set(symbols), key=lambda symbol: (symbol[0] == "@", symbol))
    return " ".join(
        symbol + str(count if (count := symbols.count(symbol)) > 1 else "") for symbol in distinct
    )
