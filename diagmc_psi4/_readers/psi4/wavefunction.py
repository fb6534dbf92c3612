"""From a Psi4 wavefunction to a Hamiltonian. No two-electron integral is computed yet."""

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
"""Of the wavefunctions that the plugin returns."""
ORBITAL_CHOICES = ("hf", "given")
_LOOSEST_ENERGY = 1e-2
"""In Eh. No SCF that is accepted has an energy further from that of its determinant."""


def check_integral_type() -> str:
    kind = str(core.get_global_option("MP_TYPE")).lower()
    if kind not in ("conv", "df"):
        raise DiagMCError(f"DiagMC does not support mp_type {kind}. Set mp_type to conv or df.")
    return kind


def scf_wavefunction(wfn: Any) -> Any:
    """The SCF behind a wavefunction that we returned; any other as it is."""
    ours = isinstance(wfn, core.Wavefunction) and wfn.name() == WAVEFUNCTION_NAME
    return (wfn.reference_wavefunction() or wfn) if ours else wfn


def system_from_psi4(wfn: Any, choice: str = "hf", auxiliary: Any | None = None) -> System:
    """`auxiliary` is the fitting basis, if it has been built already."""
    choice, wfn = parse_orbitals(choice, choices=ORBITAL_CHOICES), scf_wavefunction(wfn)
    kind, determinant = check_integral_type(), determinant_of(wfn)
    auxiliary = auxiliary_basis(wfn, auxiliary) if kind == "df" else None
    field = mean_field(wfn, determinant, choice)
    doubts = _judge(wfn, field.reference) if choice == "hf" else ()
    system = _system(wfn, determinant, field, choice, auxiliary, doubts)
    stored = stored_mean_field(wfn, determinant) if choice == "hf" and field.was_built else None
    if not (stored and stored.reference.kind and abs(stored.energy - field.energy) < _LOOSEST_ENERGY):
        return system
    doubts += (
        "The checkpoint was made with the SCF's last Fock matrices, which are not self-consistent, and "
        "the job goes on with those. To be rid of that error, tighten d_convergence and start again.",
    )
    return replace(system, with_stored_fock=_system(wfn, determinant, stored, choice, auxiliary, doubts))


def _system(
    wfn: Any,
    determinant: Determinant,
    field: MeanField,
    choice: str,
    auxiliary: Any | None,
    doubts: tuple[str, ...],
) -> System:
    kind, reference = "conv", field.reference
    frozen = wfn.frzcpi().to_tuple(), wfn.frzvpi().to_tuple()
    whole = reference.semicanonical(choice)
    active = [spin.frozen(*frozen) for spin in whole]
    doubts += split_level_warnings(whole, active)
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
    doubts += reference.spin_warnings("set reference to rohf.")
    origin |= reference.notes(choice)
    scratch = Path(core.IOManager.shared_object().get_default_path())
    memory, environment = core.get_memory(), environment_energy(wfn)
    return System(field.energy, orbitals, integrals, origin, memory, doubts, scratch, environment)


def _judge(wfn: Any, reference: Reference) -> tuple[str, ...]:
    """Refuses what is no Hartree-Fock solution, and gives the doubts about one that is."""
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
    """Such as 'H2 O @H2 @O', where @ marks ghost atoms."""
    symbols = [
        ("" if molecule.Z(atom) else "@") + molecule.symbol(atom).capitalize()
        for atom in range(molecule.natom())
    ]
    distinct = sorted(set(symbols), key=lambda symbol: (symbol[0] == "@", symbol))
    return " ".join(
        symbol + str(count if (count := symbols.count(symbol)) > 1 else "") for symbol in distinct
    )
