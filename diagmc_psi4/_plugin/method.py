"""The procedure behind `energy('diagmc-…')`."""

import dataclasses
import math
import textwrap
import warnings
from contextlib import AbstractContextManager
from typing import Any

from psi4 import core

from .._base.errors import DiagMCError, DiagMCWarning
from .._base.settings import Settings
from .._job.compute import is_first_rank, run_job
from .._job.progress import ProgressPrinter
from .._orbitals.natural_orbitals import holding
from .._results.report import INDENT, format_report
from .._results.result import Result, notes_of
from . import refusals
from .calls import Call, pushed, running_calls
from .compare import Native, native_series
from .options import keywords_as_options, read_request
from .reference import orbitals_for
from .sub_jobs import is_sent_sub_job, settings_of_sub_job
from .variables import correlated_wavefunction, variables_of

_collectors: list[list[Result]] = []


def results_collected() -> AbstractContextManager[list[Result]]:
    """A list that receives the result of every job in the block."""
    return pushed(_collectors, [])


def print_out(text: str) -> None:
    if is_first_rank():
        core.print_out(text)


def warn(text: str) -> None:
    """In the output file, and as a Python warning."""
    print_out("\n" + textwrap.indent(textwrap.fill(f"Warning: {text}", 96), INDENT) + "\n\n")
    if is_first_rank():
        warnings.warn(text, DiagMCWarning, stacklevel=2)


def run_diagmc(name: str, **kwargs: Any) -> Any:
    call = running_calls[-1] if running_calls else Call()
    try:
        with keywords_as_options(kwargs) as others:
            return _run(name, call.scf_keywords | others, call)
    except (DiagMCError, DiagMCWarning) as error:  # a warning is raised if the user's filter says so
        call.failure = error
        raise


def _run(name: str, kwargs: dict[str, Any], call: Call) -> Any:
    # Asking starts MPI. Were it left until after the SCF, one that fails would leave the other ranks waiting.
    reporting = is_first_rank()
    request = read_request(name)
    settings, composite = request.settings, call.composite or is_sent_sub_job()
    molecule = kwargs.get("molecule") or core.get_active_molecule()
    refusals.check_job(request, kwargs, [molecule] if molecule else [], composite)

    orbitals = orbitals_for(name, request, kwargs, print_out)
    reference, system = orbitals.wfn, orbitals.system
    if composite:
        settings = settings_of_sub_job(settings, reference, call.seen)
    if call.budget and (target := call.budget.next_target()) is not None:
        settings = dataclasses.replace(settings, target_error=target)
    title = f"DiagMC-{settings.method.name.upper()}"
    print_out(f"\n{INDENT}Starting {title} with the {settings.scheme} scheme.\n")
    is_differenced = math.isfinite(refusals.largest_error())
    with ProgressPrinter(print_out) as progress, holding(call.kept_virtuals if is_differenced else None):
        result = run_job(system, settings, progress if reporting else None)
    native = _report(result, settings, reference, request.compare and reporting)
    refusals.check_error_reached(result.error)
    if call.budget:
        call.budget.spend(result.error)

    # Psi4 leaves a solvent out of this variable. But an extrapolation would then count it as correlation.
    hartree_fock = result.reference_energy - (0 if composite else system.environment_energy)
    variables = native.variables | orbitals.variables | {"HF TOTAL ENERGY": hartree_fock}
    wfn = correlated_wavefunction(reference, variables | variables_of(result))
    for results in _collectors:
        results.append(result)
    for text in result.warnings if reporting else ():
        warnings.warn(text, DiagMCWarning, stacklevel=2)
    return wfn


def _report(result: Result, settings: Settings, reference: Any, compare: bool) -> Native:
    native = Native()
    try:
        if compare:
            native = native_series(reference, settings.order, "orbitals" not in notes_of(result))
    finally:  # also after Ctrl-C in Psi4's own method
        print_out(format_report(result, settings, native.correlation_energies))
    if native.note:
        print_out(textwrap.indent(native.note, INDENT) + "\n\n")
    print_out(f"{INDENT}This job's density, and any dipole printed above, are those of the reference.\n\n")
    return native
