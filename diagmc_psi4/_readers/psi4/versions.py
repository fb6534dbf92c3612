"""What differs between Psi4 1.3 and later versions."""

from collections.abc import Mapping
from typing import Any

import psi4
from psi4 import core
from psi4.driver.procrouting import proc, procedures

from ..._base.arrays import Floats

IS_1_3 = psi4.__version__.startswith("1.3")
"""It has no task plans, and runs a sub-job by calling `energy`."""
SCHEMA_RUNNER = psi4.json_wrapper if IS_1_3 else psi4.schema_wrapper
WITHOUT_FIELDS = "X2C" if IS_1_3 else "ZORA"
"""The relativistic Hamiltonian that has no `perturb_h`. 1.3 leaves the field out in silence."""
DEBYE = psi4.constants.dipmom_au2debye
DFOCC_SCF_TYPE = "DISK_DF" if IS_1_3 else "PK"
"""For DFOCC on given orbitals. 1.3 insists on its value, though MPn energies read no SCF integrals."""
_ONE_ELECTRON_FILE = 35
_DETCI_FILES = (*range(50, 54), *range(350, 354))
"""Their numbers in 1.3, and in later versions."""


def dipole_variables(label: str, dipole: Floats) -> dict[str, Any]:
    """A vector in atomic units, or in 1.3 three numbers in debye."""
    if IS_1_3:
        return {
            f"{label} DIPOLE {axis}": float(DEBYE * value) for axis, value in zip("XYZ", dipole, strict=True)
        }
    return {f"{label} DIPOLE": dipole}


def updated(model: Any, **fields: Any) -> Any:
    """A copy of a QCSchema model, which is of Pydantic 1 before Psi4 1.11."""
    return (model.model_copy if hasattr(model, "model_copy") else model.copy)(update=fields)


def made_up_result(job: Any, variables: Mapping[str, float]) -> Any:
    """The `AtomicResult` for an `AtomicInput`, in its version of QCSchema."""
    from psi4.driver.task_base import AtomicResult

    energy = variables["CURRENT ENERGY"]
    given = {"input_data": job, "molecule": job.molecule} if job.schema_version == 2 else job.dict()
    answer = {"return_result": energy, "properties": {"return_energy": energy}, "success": True}
    return AtomicResult(
        **given | answer | {"extras": {"qcvars": variables}, "provenance": {"creator": "Psi4"}}
    )


def forget_one_electron_integrals() -> None:
    """1.3 keeps them in a scratch file, and fails when a larger basis then writes to it."""
    _remove_scratch_file(_ONE_ELECTRON_FILE)


def close_detci_files() -> None:
    """1.3 leaves them open after an MPn job, which makes the next one fail."""
    for unit in _DETCI_FILES:
        if core.IO.shared_object().open_check(unit):
            _remove_scratch_file(unit)


def _remove_scratch_file(unit: int) -> None:
    files = core.IO.shared_object()
    if not files.open_check(unit):
        files.open(unit, 0)
    files.close(unit, 0)


def name_wavefunction(wfn: Any, name: str) -> None:
    """Later versions also record the module that made it, and report that in QCSchema's provenance."""
    wfn.set_name(name)
    if hasattr(wfn, "set_module"):
        wfn.set_module(name.lower())


def run_native_mpn(module: str, order: int, **keywords: Any) -> None:
    """Above order 4, 1.3 has one procedure that takes a level, and later versions one for each order."""
    name = f"mp{order}"
    name, extra = (name, {}) if name in procedures["energy"] else ("mp", {"level": order})
    # Not through QC_MODULE, which 1.3 cannot set back to its default.
    getattr(proc, f"run_{module}")(name, **extra, **keywords)
