"""Gets the reference determinant of a job, as `diagmc_orbitals` and `ref_wfn` choose it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from psi4 import core
from psi4.driver.procrouting import proc
from psi4.driver.procrouting.dft import functionals

from .._integrals.system import System
from .._readers.psi4 import versions
from .._readers.psi4.basis import auxiliary_basis_before_scf
from .._readers.psi4.state import temporary_options
from .._readers.psi4.wavefunction import scf_wavefunction, system_from_psi4
from .options import Request


@dataclass(frozen=True)
class Orbitals:
    """The reference determinant, in Psi4's form and in ours."""

    wfn: Any
    system: System
    variables: dict[str, float]
    """The Psi4 variables that came from finding the orbitals."""


def orbitals_for(
    name: str,
    request: Request,
    keywords: Mapping[str, Any],
    write: Callable[[str], None],
    needs_hartree_fock: bool,
) -> Orbitals:
    """Return the orbitals of `ref_wfn` or of a new SCF, optimised further if they are to be κ-OOMP2 ones.

    With `needs_hartree_fock`, `SCF TOTAL ENERGY` is the Hartree-Fock energy whatever the orbitals are, as the
    stages of an extrapolation need it (see `stages.py`).
    """
    given, auxiliary, warnings = keywords.get("ref_wfn"), None, tuple[str, ...]()
    variables: dict[str, float] = {}
    if given is not None:
        wfn = scf_wavefunction(given)
    else:
        auxiliary = auxiliary_basis_before_scf(keywords.get("molecule") or core.get_active_molecule())
        functional = request.functional or keywords.get("dft_functional")
        if needs_hartree_fock and functional is not None:
            variables["SCF TOTAL ENERGY"] = _scf(name, keywords, None).energy()
        wfn = _scf(name, keywords, functional)
        if needs_hartree_fock and request.orbitals == "koomp2":
            variables.setdefault("SCF TOTAL ENERGY", wfn.energy())
        warnings = _convergence_warnings(wfn)
    source = (request.functional or "").upper()
    if request.orbitals == "koomp2":
        from .._readers.psi4.koomp2 import koomp2_wavefunction

        wfn, variables["DIAGMC KOOMP2 TOTAL ENERGY"] = koomp2_wavefunction(wfn, request.kappa, write)
        source, warnings = f"kappa-OOMP2 with kappa = {request.kappa:g} / Eh", ()
    system = system_from_psi4(wfn, "hf" if request.orbitals == "hf" else "given", auxiliary)
    origin = {**system.origin, **({"orbitals": f"semicanonical, of {source}"} if source else {})}
    return Orbitals(wfn, replace(system, origin=origin, warnings=system.warnings + warnings), variables)


def _scf(name: str, keywords: Mapping[str, Any], functional: Any | None) -> Any:
    """Run an SCF with this functional, or a Hartree-Fock one if it is None, and return its wavefunction."""
    versions.forget_one_electron_integrals()
    # Psi4's own density-fitted methods also fit the SCF, unless told otherwise.
    fitted = core.get_global_option("MP_TYPE") == "DF" and not core.has_option_changed("SCF", "SCF_TYPE")
    options = {"SCF_TYPE": "DF"} if fitted else {}
    keywords = {key: value for key, value in keywords.items() if key != "dft_functional"}
    reference = core.get_option("SCF", "REFERENCE")
    if functional is not None:  # as Psi4's own DFT methods do
        options["REFERENCE"] = reference.replace("HF", "KS")
        keywords["dft_functional"] = _without_dispersion(functional)
    elif reference.endswith("KS"):
        options["REFERENCE"] = reference.replace("KS", "HF")
    with temporary_options(**options):
        return proc.scf_helper(name, **keywords)


def _without_dispersion(functional: Any) -> Any:
    """Return the functional less any pairwise dispersion correction, such as -D3(BJ).

    That correction leaves the orbitals as they are, and may need a program that is not installed. The
    non-local one (-NL) is part of the Kohn-Sham matrix, and stays.
    """
    definition = functionals.get(functional.lower()) if isinstance(functional, str) else functional
    if not isinstance(definition, dict) or definition.get("dispersion", {}).get("type", "nl") == "nl":
        return functional
    name = f"{definition.get('name', 'custom')} without dispersion"  # Psi4 refuses a name that it knows
    return {key: value for key, value in definition.items() if key != "dispersion"} | {"name": name}


def _convergence_warnings(scf: Any) -> tuple[str, ...]:
    if core.get_option("SCF", "FAIL_ON_MAXITER") or scf.iteration_ < core.get_option("SCF", "MAXITER"):
        return ()
    return (
        "The SCF stopped at maxiter, so it may not have converged. The error bar leaves that out. "
        "Raise maxiter.",
    )
