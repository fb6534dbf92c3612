"""Adds our methods, options and wrappers to Psi4."""

import psi4
from psi4 import core
from psi4.driver import driver_cbs, inputparser, wrapper_database
from psi4.driver.procrouting import procedures

from .._base.methods import METHODS, PREFIX, Method
from .._readers.psi4.versions import SCHEMA_RUNNER, SUB_JOB_RUNNERS
from . import dipole, displacements, driver, hooks, options, psithon, stages, sub_jobs
from .method import run_diagmc
from .variables import total_energy_variable

_DRIVERS = ("energy", "gradient", "hessian", "optimize", "frequency", "properties")


def register() -> None:
    """Register the plugin, once. The methods come last, so that none is offered if an earlier step fails."""
    if options.BY_OPTION in procedures["energy"]:
        return
    options.declare()
    hooks.wrap(
        {
            **{getattr(psi4, name): driver.around for name in _DRIVERS},
            wrapper_database.database: driver.around,
            driver_cbs._validate_cbs_inputs: stages.around_validation,  # noqa: SLF001
            psi4.oeprop: dipole.around_oeprop,
            SCHEMA_RUNNER.run_json_qcschema: sub_jobs.around_schema_job,
            **dict.fromkeys(SUB_JOB_RUNNERS, displacements.around_sub_job),
            inputparser.process_input: psithon.around_input,
            inputparser.process_option: psithon.around_option,
            core.set_global_option: options.set_global_option,
            core.set_local_option: options.set_local_option,
        }
    )
    yields = {PREFIX + method.name: _yields(method) for method in METHODS.values()}
    for name, variables in (yields | {options.BY_OPTION: {options.BY_OPTION: "CURRENT ENERGY"}}).items():
        driver_cbs.VARH[name] = stages.HARTREE_FOCK | variables
        procedures["energy"][name] = run_diagmc
        procedures["properties"][name] = dipole.run_dipole


def _yields(method: Method) -> dict[str, str]:
    """Return the methods that an extrapolation may read from a job of this one, with their variables.

    Only those are listed that the job has in every scheme.
    """
    lower = [
        other
        for other in METHODS.values()
        if method.gives(other, with_terms=False)
        and (other.order, other.top_weight) < (method.order, method.top_weight)
    ]
    return {PREFIX + other.name: total_energy_variable(other) for other in (*lower, method)}
