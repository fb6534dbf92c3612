"""Everything that differs between Psi4 1.3 and later versions."""

from collections.abc import Iterable, Mapping
from typing import Any

import psi4
from psi4 import core
from psi4.driver.procrouting import proc, procedures

from ..._base.arrays import Floats

IS_1_3 = psi4.__version__.startswith("1.3")
"""Whether this is Psi4 1.3, which has no task plans and runs a sub-job by calling `energy`."""
SCHEMA_RUNNER = psi4.json_wrapper if IS_1_3 else psi4.schema_wrapper
"""The module that runs QCSchema jobs."""
SUB_JOB_RUNNERS = () if IS_1_3 else (SCHEMA_RUNNER.run_qcschema,)
"""The functions that run a sub-job in this process, and return its output as text for the driver to print."""
WITHOUT_FIELDS = "X2C" if IS_1_3 else "ZORA"
"""The relativistic Hamiltonian that does not take `perturb_h`. Psi4 1.3 leaves the field out silently."""
DEBYE = psi4.constants.dipmom_au2debye
"""The atomic unit of dipole moment, in debye."""
DFOCC_SCF_TYPE = "DISK_DF" if IS_1_3 else "PK"
"""The `scf_type` under which DFOCC accepts given orbitals, though its MPn reads no SCF integrals."""
_ONE_ELECTRON_FILE = 35
_DETCI_FILES = (*range(50, 54), *range(350, 354))
"""The numbers of DETCI's scratch files: 50 to 53 in Psi4 1.3, and 350 to 353 later."""
_COUPLED_CLUSTER_FILES = (61, *range(100, 165))
"""The numbers of the scratch files of the sorted integrals, and of CCENERGY and CCTRIPLES."""


def dipole_variables(label: str, dipole: Floats) -> dict[str, Any]:
    """Return the variables for a dipole [xyz]: a vector in atomic units, or in 1.3 three numbers in debye."""
    if IS_1_3:
        return {
            f"{label} DIPOLE {axis}": float(DEBYE * value) for axis, value in zip("XYZ", dipole, strict=True)
        }
    return {f"{label} DIPOLE": dipole}


def changed_options(module: str, names: Iterable[str]) -> dict[str, Any]:
    """Return the values that a module sees for those of these options that are set, globally or for it.

    An option that the module lacks in this version of Psi4 is left out.
    """
    if IS_1_3:
        known = (name for name in names if core.option_exists_in_module(module, name))
        changed = [name for name in known if core.has_option_changed(module, name)]
    else:  # in one call, since Psi4 declares all of the module's options again for each
        is_changed = {name: flags[1] for name, flags in core.options_to_python(module).items()}
        changed = [name for name in names if is_changed.get(name)]
    return {name: core.get_option(module, name) for name in changed}


def updated(model: Any, **fields: Any) -> Any:
    """Return a copy of a QCSchema model with these fields changed. Before Psi4 1.11 it uses Pydantic 1."""
    return (model.model_copy if hasattr(model, "model_copy") else model.copy)(update=fields)


def made_up_result(job: Any, variables: Mapping[str, float]) -> Any:
    """Return an `AtomicResult` with these variables, in the QCSchema version of the `AtomicInput` `job`."""
    from psi4.driver.task_base import AtomicResult

    energy = variables["CURRENT ENERGY"]
    given = {"input_data": job, "molecule": job.molecule} if job.schema_version == 2 else job.dict()
    answer = {"return_result": energy, "properties": {"return_energy": energy}, "success": True}
    return AtomicResult(
        **given | answer | {"extras": {"qcvars": variables}, "provenance": {"creator": "Psi4"}}
    )


def forget_one_electron_integrals() -> None:
    """Remove the scratch file of one-electron integrals. Psi4 1.3 fails when a larger basis writes to it."""
    _remove_scratch_file(_ONE_ELECTRON_FILE)


def close_detci_files() -> None:
    """Remove the files that DETCI leaves open in Psi4 1.3, which would make its next job fail."""
    for unit in _DETCI_FILES:
        if core.IO.shared_object().open_check(unit):
            _remove_scratch_file(unit)


def forget_coupled_cluster_files() -> None:
    """Remove the scratch files of Psi4's CCSD modules, on which a job of another size would fail."""
    for unit in _COUPLED_CLUSTER_FILES:
        _remove_scratch_file(unit)


def _remove_scratch_file(unit: int) -> None:
    files = core.IO.shared_object()
    if not files.open_check(unit):
        files.open(unit, 0)
    files.close(unit, 0)


def name_wavefunction(wfn: Any, name: str) -> None:
    """Set the wavefunction's name, and in later versions also the module that QCSchema's provenance shows."""
    wfn.set_name(name)
    if hasattr(wfn, "set_module"):
        wfn.set_module(name.lower())


def run_native_mpn(module: str, order: int, **keywords: Any) -> None:
    """Run Psi4's own MPn in this module, such as 'fnocc'.

    Above order 4, Psi4 1.3 has one procedure that takes a level, and later versions have one for each order.
    """
    name = f"mp{order}"
    name, extra = (name, {}) if name in procedures["energy"] else ("mp", {"level": order})
    # Not through QC_MODULE, which 1.3 cannot set back to its default.
    getattr(proc, f"run_{module}")(name, **extra, **keywords)
