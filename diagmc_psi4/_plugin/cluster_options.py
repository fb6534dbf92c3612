"""Reads the options of Psi4's own coupled-cluster modules that DiagMC's CCSD and CCSD(T) honour."""

from collections.abc import Iterator
from contextlib import contextmanager

from psi4 import core

from .._base.errors import DiagMCError
from .._base.methods import Method
from .._base.settings import Settings
from .._readers.psi4.state import temporary_options
from .._readers.psi4.versions import changed_options
from .calls import running_calls

_THRESHOLDS = {"E_CONVERGENCE": "e_convergence", "R_CONVERGENCE": "r_convergence"}
_SETTINGS_BY_MODULE = {
    "CCENERGY": _THRESHOLDS | {"MAXITER": "maxiter"},
    "FNOCC": _THRESHOLDS | {"MAXITER": "maxiter"},
    "DFOCC": _THRESHOLDS | {"CC_MAXITER": "maxiter"},
}
"""The options of the iterations in each of Psi4's CCSD modules, with the names of our settings."""


@contextmanager
def integrals_of(method: Method) -> Iterator[None]:
    """Hold the method's kind of integrals in `mp_type`, where the rest of the plugin reads it.

    For a coupled-cluster method that is `cc_type`, if it is set. A refusal then names `cc_type`, since
    changing `mp_type` would be no cure.
    """
    if not (method.coupled_cluster and core.has_global_option_changed("CC_TYPE")):
        yield
        return
    try:
        with temporary_options(MP_TYPE=core.get_global_option("CC_TYPE")):
            yield
    except DiagMCError as error:
        error.args = (str(error).replace("mp_type", "cc_type"),)
        raise


def iteration_settings() -> dict[str, float]:
    """Return the settings of the CCSD iterations that the user has given as Psi4's options.

    A module's own value wins over the global one. Where modules disagree, the most thorough value holds.
    """
    for_all: dict[str, list[float]] = {}
    for_one: dict[str, list[float]] = {}
    for module, settings in _SETTINGS_BY_MODULE.items():
        for option, value in changed_options(module, settings).items():
            found = for_one if core.has_local_option_changed(module, option) else for_all
            found.setdefault(settings[option], []).append(value)
    # Psi4's driver sets a global e_convergence itself if the user has not. That value may only tighten ours.
    if "e_convergence" in for_all and not (running_calls and running_calls[-1].has_e_convergence):
        for_all["e_convergence"].append(Settings.e_convergence)
    return {name: (max if name == "maxiter" else min)(values) for name, values in (for_all | for_one).items()}
