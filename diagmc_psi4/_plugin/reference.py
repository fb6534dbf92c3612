"""The determinant that a job perturbs round, as `diagmc_orbitals` chooses it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from psi4 import core
from psi4.driver.procrouting import proc

from .._integrals.system import System
from .._readers.psi4 import versions
from .._readers.psi4.basis import auxiliary_basis_before_scf
from .._readers.psi4.state import temporary_options
from .._readers.psi4.wavefunction import scf_wavefunction, system_from_psi4
from .options import Request


@dataclass(frozen=True)
class Orbitals:
    wfn: Any
    system: System
    variables: dict[str, float]


def orbitals_for(
    name: str, request: Request, keywords: Mapping[str, Any], write: Callable[[str], None]
) -> Orbitals:
    given, auxiliary, doubts = keywords.get("ref_wfn"), None, tuple[str, ...]()
    if given is not None:
        wfn = scf_wavefunction(given)
    else:
        auxiliary = auxiliary_basis_before_scf(keywords.get("molecule") or core.get_active_molecule())
        wfn = _scf(
            name, {**keywords, "dft_functional": request.functional} if request.functional else keywords
        )
        doubts = _doubts(wfn)
    source, variables = (request.functional or "").upper(), {}
    if request.orbitals == "koomp2":
        from .._readers.psi4.koomp2 import koomp2_wavefunction

        wfn, variables["DIAGMC KOOMP2 TOTAL ENERGY"] = koomp2_wavefunction(wfn, request.kappa, write)
        source, doubts = f"kappa-OOMP2 with kappa = {request.kappa:g} / Eh", ()
    system = system_from_psi4(wfn, "hf" if request.orbitals == "hf" else "given", auxiliary)
    origin = {**system.origin, **({"orbitals": f"semicanonical, of {source}"} if source else {})}
    return Orbitals(wfn, replace(system, origin=origin, warnings=system.warnings + doubts), variables)


def _scf(name: str, keywords: Mapping[str, Any]) -> Any:
    versions.forget_one_electron_integrals()
    # Psi4's own density-fitted methods also fit the SCF, unless told otherwise.
    fitted = core.get_global_option("MP_TYPE") == "DF" and not core.has_global_option_changed("SCF_TYPE")
    options = {"SCF_TYPE": "DF"} if fitted else {}
    if keywords.get("dft_functional") is not None:  # as Psi4's own DFT methods do
        options["REFERENCE"] = core.get_option("SCF", "REFERENCE").replace("HF", "KS")
    with temporary_options(**options):
        return proc.scf_helper(name, **keywords)


def _doubts(scf: Any) -> tuple[str, ...]:
    if core.get_option("SCF", "FAIL_ON_MAXITER") or scf.iteration_ < core.get_option("SCF", "MAXITER"):
        return ()
    return (
        "The SCF stopped at maxiter, so it may not have converged. The error bar leaves that out. "
        "Raise maxiter.",
    )
