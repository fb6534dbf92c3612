"""The checks that need only the options and the molecule, and so can run before any SCF."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from psi4 import core

from .._base.errors import DiagMCError
from .._base.settings import HIGHEST_EXACT_ORDER, Settings
from .._job.compute import check_settings
from .._readers.psi4 import versions
from .._readers.psi4.environment import models_asked_for
from .._readers.psi4.wavefunction import check_integral_type, scf_wavefunction
from .._schemes.preflight import check_fov
from .calls import running_drivers
from .cluster_options import integrals_of
from .native_options import check_native_options
from .options import Request

FIELD = 5e-4
"""The field for dipoles, in atomic units. The hyperpolarisability β then adds an error of 4e-8 β."""
_DERIVATIVES = {"gradient": 1, "optimize": 1, "properties": 1, "hessian": 2, "frequency": 2}
"""The order of the derivative that each driver function takes by finite differences."""
_DERIVATIVE_NOISE = 2e-6
"""The most noise that a derivative may have, in atomic units: about Psi4's tight criterion for forces."""


def check_job(
    request: Request, keywords: Mapping[str, Any], molecules: Sequence[Any], composite: bool
) -> None:
    """Refuse a job that cannot work. `molecules` are the whole and any fragments with jobs of their own."""
    _check_noise(request.settings)
    check_native_options(request.settings.method)
    with integrals_of(request.settings.method):
        check_integral_type()
    _check_relativity()
    if keywords.get("ref_wfn") is not None:
        _check_given_orbitals(request, scf_wavefunction(keywords["ref_wfn"]))
    else:
        for molecule in molecules:
            molecule.update_geometry()
        _check_orbitals(request, keywords.get("dft_functional"))
        _check_reference(request, keywords.get("dft_functional"), molecules)
        _check_counts_by_irrep(request.settings, molecules, keywords)
    if keywords.get("ref_wfn") is None or request.orbitals == "koomp2":  # else the job starts at once
        check_settings(request.settings, composite)


def check_properties(keywords: Mapping[str, Any], is_extrapolation: bool = False) -> None:
    """Refuse a call of `properties` that asks for more than the dipole of one molecule in one basis."""
    if keywords.get("bsse_type") is not None:
        raise DiagMCError(
            "DiagMC has no dipole with bsse_type. Leave that out, and call properties for each fragment, "
            "with ghost atoms in place of the others."
        )
    if is_extrapolation:
        raise DiagMCError("DiagMC cannot extrapolate a dipole. Call properties for each method and basis.")
    if others := {str(one).lower() for one in keywords.get("properties", ())} - {"dipole"}:
        raise DiagMCError(
            f"DiagMC has only the dipole, not {', '.join(sorted(others))}. Pass properties=['dipole'] (in "
            "QCSchema, among the function_kwargs)."
        )
    if keywords.get("ref_wfn") is not None:
        raise DiagMCError("A dipole needs an SCF of its own in each field. Leave out ref_wfn.")
    field = core.get_option("SCF", "PERTURB_WITH"), len(core.get_option("SCF", "PERTURB_DIPOLE"))
    if core.get_option("SCF", "PERTURB_H") and field != ("DIPOLE", 3):
        raise DiagMCError(
            "A dipole needs fields of its own, which add only to another of their kind. Set perturb_with to "
            "dipole with three numbers in perturb_dipole, or perturb_h to false."
        )


def in_finite_difference() -> bool:
    """Return whether the running energies serve a gradient, a Hessian or a dipole."""
    return any(driver in _DERIVATIVES for driver in running_drivers)


def largest_error() -> float:
    """Return the largest error in Eh that the running finite differences allow, or infinity if none run."""
    level = max((_DERIVATIVES.get(driver, 0) for driver in running_drivers), default=0)
    step = FIELD if "properties" in running_drivers else core.get_option("FINDIF", "DISP_SIZE")
    return _DERIVATIVE_NOISE * step**level if level else math.inf


def check_error_reached(error: float, settings: Settings) -> None:
    """Refuse an energy whose sampling or iterations stopped too early for the running finite differences."""
    if error > largest_error() and settings.method.coupled_cluster and not settings.target_error:
        raise DiagMCError(
            f"{settings.method.name.upper()} stopped at an error of {error:.1e} Eh, which would swamp the "
            "finite differences. Tighten e_convergence and r_convergence, or raise diagmc_max_time."
        )
    if error > largest_error():
        raise DiagMCError(
            f"Sampling stopped at an error of {error:.1e} Eh, which would swamp the finite differences. "
            "Raise diagmc_max_time, and set diagmc_target_error to 0."
        )


def _check_noise(settings: Settings) -> None:
    """Refuse a sampled or iterated energy whose target is too loose for the running finite differences."""
    stops_early = settings.method.coupled_cluster and not settings.steps
    is_noisy = settings.scheme != "auto" or settings.method.has_triples or stops_early
    if not is_noisy or (math.inf if settings.steps else settings.target_error) <= largest_error():
        return
    cures = ["use a method of order 5 or less"] * (settings.order > HIGHEST_EXACT_ORDER)
    cures += ["set diagmc_scheme to auto"] * (settings.scheme != "auto")
    cures += ["leave out diagmc_steps"] * bool(settings.steps)
    driver = next(driver for driver in running_drivers if driver in _DERIVATIVES)
    raise DiagMCError(
        f"{driver}() takes finite differences, which a noisy energy would swamp: its error must be below "
        f"{largest_error():.0e} Eh. To make it exact, {''.join(f'{cure}, and ' for cure in cures)}set "
        "diagmc_target_error to 0 or leave it unset."
    )


def _check_relativity() -> None:
    """Refuse a field if the relativistic Hamiltonian of this Psi4 would leave it out."""
    has_field = core.get_option("SCF", "PERTURB_H") or "properties" in running_drivers
    if has_field and core.get_option("SCF", "RELATIVISTIC") == versions.WITHOUT_FIELDS:
        raise DiagMCError(
            f"With relativistic {versions.WITHOUT_FIELDS.lower()}, the SCF of this Psi4 takes no field "
            "(perturb_h), and so no dipole. Set relativistic to no, or to x2c in Psi4 1.9 or later."
        )


def _check_given_orbitals(request: Request, wfn: Any) -> None:
    """Refuse a `ref_wfn` that does not come from the functional that `diagmc_orbitals` names."""
    own_functional = wfn.functional().name().lower() if isinstance(wfn, core.HF) else None
    if request.functional and own_functional != request.functional:
        raise DiagMCError(
            f"diagmc_orbitals {request.functional} runs an SCF of its own, but ref_wfn brings other "
            "orbitals. Leave out ref_wfn, or set diagmc_orbitals to given to perturb round those."
        )


def _check_orbitals(request: Request, functional: Any) -> None:
    """Refuse a choice of orbitals that contradicts itself or the SCF's options."""
    reference = core.get_option("SCF", "REFERENCE")
    if request.orbitals == "hf" and (reference in ("RKS", "UKS") or functional is not None):
        raise DiagMCError(
            f"DiagMC expects Hartree-Fock orbitals, not Kohn-Sham ones (reference {reference}). "
            "Set reference to rhf, uhf or rohf and pass no dft_functional; or set diagmc_orbitals to a "
            "functional, such as pbe0; or keep dft_functional and set diagmc_orbitals to given."
        )
    if functional is not None and request.orbitals not in ("given", str(functional).lower()):
        raise DiagMCError(
            f"diagmc_orbitals {request.orbitals} and dft_functional each choose the orbitals. Leave out one."
        )
    if reference in ("ROHF", "CUHF") and (request.functional or functional is not None):
        raise DiagMCError(f"Psi4 has no Kohn-Sham form of {reference}. Set reference to uks.")
    if request.orbitals == "koomp2" and (models := models_asked_for()):
        raise DiagMCError(
            f"κ-OOMP2 orbitals cannot be optimised with {models[0].lower()}. Set diagmc_orbitals to hf or to "
            "a functional, such as pbe0."
        )
    if core.get_option("SCF", "FRAC_START") and any(
        value % 1 for value in core.get_option("SCF", "FRAC_VAL")
    ):
        raise DiagMCError(
            "An SCF with fractional occupations is no determinant. Leave out frac_occ, and set the "
            "molecule's charge and multiplicity instead."
        )


def _check_reference(request: Request, functional: Any, molecules: Sequence[Any]) -> None:
    """Refuse a `reference` that does not fit the molecules, or whose f_ia the method cannot take."""
    reference = core.get_option("SCF", "REFERENCE")
    open_shells = [molecule for molecule in molecules if molecule.multiplicity() != 1]
    is_kohn_sham = not str(request.functional or functional or "hf").lower().startswith("hf")
    if reference in ("RHF", "RKS") and open_shells:
        raise DiagMCError(
            f"Reference {reference.lower()} is for singlets, but this job has a molecule or fragment of "
            f"multiplicity {open_shells[0].multiplicity()}. Set reference to "
            + ("uks." if is_kohn_sham or reference == "RKS" else "uhf or rohf.")
        )
    # With no beta electrons ROHF is UHF.
    has_beta = any(electron_count(molecule) >= molecule.multiplicity() for molecule in open_shells)
    is_rohf = reference in ("ROHF", "CUHF") and has_beta
    check_fov(is_kohn_sham or is_rohf or request.orbitals == "koomp2", request.settings)


def _check_counts_by_irrep(settings: Settings, molecules: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Refuse a list of orbitals by irrep if the job meets a point group with another number of irreps."""
    runs_in_c1 = models_asked_for() or "external_potentials" in keywords
    groups = {1 if runs_in_c1 else molecule.point_group().order() for molecule in molecules}
    is_hessian = any(_DERIVATIVES.get(driver) == 2 for driver in running_drivers)
    lists = {option: core.get_option("SCF", option) for option in ("frozen_docc", "frozen_uocc")}
    if len(settings.active_nat_orbs) > 1:  # a single number serves any point group
        lists["active_nat_orbs"] = settings.active_nat_orbs
    for option, counts in lists.items():
        if not counts:
            continue
        if groups - {len(counts)}:
            cause = f"this job has a molecule or fragment with {max(groups - {len(counts)})}"
        elif is_hessian and len(counts) > 1 and keywords.get("irrep") != 1 and len(running_drivers) <= 2:
            cause = "the displacements for a Hessian lower the symmetry"
        else:
            continue
        total = f"{option} [{sum(counts)}]" if option == "active_nat_orbs" else f"num_{option} {sum(counts)}"
        raise DiagMCError(
            f"{option} has counts for {len(counts)} irreps, but {cause}. Set {total} in its place."
        )


def electron_count(molecule: Any) -> int:
    return round(sum(map(molecule.Z, range(molecule.natom())))) - molecule.molecular_charge()


def fragments_of(molecule: Any) -> list[Any]:
    """Return each fragment as a molecule of its own, without ghost atoms."""
    if molecule.nfragments() < 2:
        raise DiagMCError(
            'bsse_type needs two or more fragments, but this molecule has one. Part them by "--".'
        )
    molecule.update_geometry()
    return [molecule.extract_subsets(number + 1) for number in range(molecule.nfragments())]


def frozen_core_warning(molecule: Any, fragments: Sequence[Any]) -> str | None:
    """Return a warning if the frozen cores of the fragments do not add up to that of the whole."""
    whole, *parts = map(frozen_core, (molecule, *fragments))
    if whole == sum(parts):
        return None
    return (
        f"Psi4 freezes {whole} core orbitals in the whole, but {' + '.join(map(str, parts))} in its "
        "fragments, so the interaction energy compares different sets of correlated electrons. Set "
        "freeze_core to false and leave out num_frozen_docc, or run the parts one by one, each with its "
        "own num_frozen_docc."
    )


def frozen_core(molecule: Any) -> int:
    """Return the number of core orbitals that Psi4 will freeze in this molecule."""
    if fixed := sum(core.get_option("SCF", "FROZEN_DOCC")) or core.get_option("SCF", "NUM_FROZEN_DOCC"):
        return fixed
    if core.get_option("SCF", "FREEZE_CORE") in ("FALSE", "0"):
        return 0
    # The basis matters only for its ECPs. Where the method's name holds it, any will do.
    name = core.get_global_option("BASIS") or "def2-svp"
    molecule = molecule.clone()  # building a basis with ECPs lowers the nuclear charges
    try:
        basis = core.BasisSet.build(molecule, "ORBITAL", name, quiet=True)
    except Exception:  # a missing basis, which the job itself will report
        return 0
    return basis.n_frozen_core("", molecule)
