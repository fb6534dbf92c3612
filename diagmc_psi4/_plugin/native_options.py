"""The table of the options that Psi4's own MPn and CCSD(T) modules read, and what DiagMC does about each.

A row applies whether its option is set globally or for one of the row's modules, but only if that module
could run the job's method. Three groups of options need no row:

- Those that act through the SCF are honoured with its wavefunction: the basis, `reference`, `docc`, `socc`,
  the frozen orbitals, fields, solvents and relativistic Hamiltonians.
- Those that Psi4's driver overwrites from the method's name, such as `run_mp4`, `orb_opt`, `spin_scale_type`
  and `mpn`, have no effect on a native job either.
- Those that only steer a native algorithm do not change the energy: `qc_module`, cache levels, integral
  cutoffs, printing, restarts and DIIS.

`mp_type` and `df_basis_cc` are read with the wavefunction, `nat_orbs` and its cuts in `options.py`,
`properties_origin` in `dipole.py`, and `cc_type` and the limits of the CCSD iterations in
`cluster_options.py`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from psi4 import core

from .._base.errors import DiagMCError
from .._base.methods import Method
from .._readers.psi4.versions import changed_options
from .calls import running_drivers

_SERIES_MODULES = ("DFMP2", "OCC", "DFOCC", "FNOCC", "DETCI")
_CLUSTER_MODULES = ("CCTRANSORT", "CCENERGY", "CCTRIPLES", "CCDENSITY", "DFOCC", "FNOCC")
MODULES = tuple(dict.fromkeys(_SERIES_MODULES + _CLUSTER_MODULES))


@dataclass(frozen=True)
class Row:
    """Options that DiagMC cannot honour for one reason."""

    harmless: dict[str, Any]
    """The options, each with the value at which it changes nothing."""
    modules: tuple[str, ...]
    """The modules that read the options."""
    applies: Callable[[Method], bool]
    """Whether the options would matter to a job of this method."""
    message: str
    """The cause and the cure. `{option}` stands for the name of the option."""
    refused: bool = True
    """False if the energy is right regardless, so that a warning is enough."""


def _always(method: Method) -> bool:
    return True


def _is_series(method: Method) -> bool:
    return not method.coupled_cluster


def _is_coupled_cluster(method: Method) -> bool:
    return method.coupled_cluster


def _has_rohf_reference(method: Method) -> bool:
    return core.get_option("SCF", "REFERENCE") == "ROHF"


def _is_spin_scaled(method: Method) -> bool:
    return method.spin_weights != (1.0, 1.0)


def _is_dipole(method: Method) -> bool:
    return "properties" in running_drivers


def _would_run_in_detci(method: Method) -> bool:
    return method.order > 4 or core.get_global_option("QC_MODULE") == "DETCI"


def _is_mp2_without_mp_type(method: Method) -> bool:
    return method.order == 2 and not core.has_global_option_changed("MP_TYPE")


def _is_fitted_mp2_without_df_basis_cc(method: Method) -> bool:
    is_fitted = core.get_global_option("MP_TYPE") == "DF"
    return method.order == 2 and is_fitted and not core.get_global_option("DF_BASIS_CC")


TABLE = (
    Row(
        {"MP2_TYPE": "CONV"},
        ("DFMP2", "OCC", "DFOCC"),
        _is_mp2_without_mp_type,
        "DiagMC follows mp_type at every order, not {option}. Set mp_type to df or conv.",
    ),
    Row(
        {"DF_BASIS_MP2": ""},
        ("DFMP2",),
        _is_fitted_mp2_without_df_basis_cc,
        "DiagMC fits with df_basis_cc at every order, not with {option}. Name the basis in df_basis_cc too.",
    ),
    Row(
        {"MP2_OS_SCALE": 6 / 5, "MP2_SS_SCALE": 1 / 3, "MP2_SCALE_OS": 6 / 5, "MP2_SCALE_SS": 1 / 3}
        | {"MP2_SOS_SCALE": 1.3, "OS_SCALE": 1.0, "SS_SCALE": 1.0, "E3_SCALE": 0.25}
        | {"SCS_TYPE": "SCS", "SOS_TYPE": "SOS"},
        ("DFMP2", "OCC", "DFOCC", "FNOCC"),
        _is_spin_scaled,
        "DiagMC's spin-scaled methods have fixed factors, so leave out {option}. For other factors, combine "
        "the variables DIAGMC-MP2 SAME-SPIN CORRELATION ENERGY and OPPOSITE-SPIN CORRELATION ENERGY.",
    ),
    Row(
        {"REGULARIZATION": False},
        ("DFOCC",),
        _is_series,
        "DiagMC does not regularise the denominators of the series. Leave out {option}. For regularised "
        "orbitals, set diagmc_orbitals to koomp2.",
    ),
    Row(
        {"MO_READ": False},
        ("OCC",),
        _always,
        "DiagMC reads no orbitals from OCC's files. Leave out {option}, and pass them as ref_wfn.",
    ),
    Row(
        {
            name: []
            for name in ("RESTRICTED_DOCC", "RESTRICTED_UOCC", "ACTIVE", "RAS1", "RAS2", "RAS3", "RAS4")
        },
        ("DETCI",),
        _would_run_in_detci,
        "DiagMC has no active spaces, and correlates every orbital that is not frozen. Set {option} to [], "
        "and freeze orbitals with frozen_docc and frozen_uocc.",
    ),
    Row(
        dict.fromkeys(("A_RAS3_MAX", "B_RAS3_MAX", "RAS3_MAX", "RAS4_MAX", "RAS34_MAX"), -1)
        | {"EX_ALLOW": [], "SF_RESTRICT": False, "PERTURB_MAGNITUDE": 1.0},
        ("DETCI",),
        _would_run_in_detci,
        "DiagMC sums the series of the whole perturbation over all determinants. Leave out {option}.",
    ),
    Row(
        {"LOCAL": False},
        ("CCENERGY",),
        _always,
        "DiagMC does not simulate local correlation with pair domains. Set {option} to false.",
    ),
    Row(
        {"SEMICANONICAL": True},
        ("CCTRANSORT", "CCENERGY", "CCTRIPLES"),
        _has_rohf_reference,
        "DiagMC always makes ROHF orbitals semicanonical before it freezes any. Leave out {option}.",
    ),
    Row(
        {
            "SCS_CCSD": False,
            "CC_OS_SCALE": 1.27,
            "CC_SS_SCALE": 1.13,
            "CC_SCALE_OS": 1.27,
            "CC_SCALE_SS": 1.13,
        },
        ("CCENERGY", "FNOCC"),
        _is_coupled_cluster,
        "DiagMC has no spin-scaled CCSD, so {option} adds nothing to this job. Its energy is unscaled.",
        refused=False,
    ),
    Row(
        {"OPDM_RELAX": True, "RELAXED": True},
        ("DFMP2", "OCC", "CCDENSITY"),
        _is_dipole,
        "DiagMC's dipole always has relaxed orbitals. Set {option} to true.",
    ),
    Row(
        dict.fromkeys(("ONEPDM", "OPDM", "TPDM", "OEPROP", "DIPMOM", "COMPUT_S2", "MO_WRITE"), False)
        | dict.fromkeys(("EKT_IP", "EKT_EA", "IP_POLES", "EA_POLES", "EP_IP_POLES", "EP_EA_POLES"), False)
        | {"CC_LAMBDA": False},
        MODULES,
        _always,
        "DiagMC computes no correlated density matrix, so {option} adds nothing to this job. For the dipole, "
        "call properties with the method's name.",
        refused=False,
    ),
)

_FROZEN_ORBITALS = ("FREEZE_CORE", "NUM_FROZEN_DOCC", "NUM_FROZEN_UOCC", "FROZEN_DOCC", "FROZEN_UOCC")
GLOBAL_ONLY = {
    "MP_TYPE": ("SCF", *MODULES),
    "CC_TYPE": ("SCF", *_CLUSTER_MODULES),
    "DF_BASIS_CC": ("SCF", *MODULES),
    **dict.fromkeys((*_FROZEN_ORBITALS, "PROPERTIES_ORIGIN"), MODULES),
}
"""The options that DiagMC honours, each with the modules for which a value of their own would be missed."""


def check_native_options(method: Method) -> None:
    """Refuse a job if an option is set that would change the native method's result and not ours."""
    changed = _changed_options(method)
    for message in _messages(method, changed, refused=True):
        raise DiagMCError(message)
    for option, modules in GLOBAL_ONLY.items():
        if option == "CC_TYPE" and not method.coupled_cluster:
            continue
        for module in modules:
            if option not in changed[module] or (module == "DETCI" and not _would_run_in_detci(method)):
                continue
            used = core.get_global_option(option) if "SCF" in modules else core.get_option("SCF", option)
            if changed[module][option] != used and core.has_local_option_changed(module, option):
                raise DiagMCError(
                    f"{option.lower()} is set for the module {module.lower()} alone, where DiagMC does not "
                    "read it. Set it globally."
                )


def native_option_warnings(method: Method) -> list[str]:
    """Return a warning for each option that asks for output which DiagMC does not have."""
    return list(_messages(method, _changed_options(method), refused=False))


def _changed_options(method: Method) -> dict[str, dict[str, Any]]:
    """Return, for each module, the values that it sees for the options of our tables that are set.

    The modules that cannot run this method get no values.
    """
    used = ("SCF", *(_CLUSTER_MODULES if method.coupled_cluster else _SERIES_MODULES))
    names = [*GLOBAL_ONLY, *(option for row in TABLE for option in row.harmless)]
    return {module: changed_options(module, names) if module in used else {} for module in ("SCF", *MODULES)}


def _messages(method: Method, changed: dict[str, dict[str, Any]], refused: bool) -> Iterator[str]:
    """Yield the message of each refusal, or of each warning, whose option is set to a harmful value."""
    for row in TABLE:
        if row.refused == refused and row.applies(method):
            for option, harmless in row.harmless.items():
                if any(_differs(changed[module].get(option, harmless), harmless) for module in row.modules):
                    yield row.message.format(option=option.lower())


def _differs(value: Any, harmless: Any) -> bool:
    return not math.isclose(value, harmless) if isinstance(harmless, float) else value != harmless
