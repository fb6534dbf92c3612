"""The procedure behind `energy('diagmc-…')`.

It checks the job, gets the orbitals, runs the series, prints the report and sets Psi4's variables.
"""

import dataclasses
import textwrap
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from psi4 import core

from .._base.errors import DiagMCError, DiagMCWarning
from .._base.settings import Settings
from .._job.compute import is_first_rank, run_job
from .._job.progress import ProgressPrinter
from .._orbitals.natural_orbitals import holding
from .._results.latest import remember
from .._results.report import INDENT, format_report
from .._results.result import Result, notes_of
from . import displacements, refusals
from .calls import Call, pushed, running_calls
from .cluster_options import integrals_of
from .compare import Native, native_series
from .native_options import native_option_warnings
from .options import Request, keywords_as_options, read_request
from .reference import orbitals_for
from .sub_jobs import is_sent_sub_job, settings_of_sub_job, system_description
from .variables import correlated_wavefunction, variables_of

_collectors: list[list[Result]] = []
_warning_collectors: list[list[str]] = []


def results_collected() -> AbstractContextManager[list[Result]]:
    """Return a context manager whose list receives the `Result` of every DiagMC job in its block."""
    return pushed(_collectors, [])


def warnings_collected() -> AbstractContextManager[list[str]]:
    """Return a context manager whose list receives the text of every call of `warn` in its block."""
    return pushed(_warning_collectors, [])


def print_out(text: str) -> None:
    """Write to Psi4's output file, on the first MPI rank only."""
    if is_first_rank():
        displacements.write(text)


def warn(text: str) -> None:
    """Write a warning to the output file, and issue it as a `DiagMCWarning`."""
    for texts in _warning_collectors:
        texts.append(text)
    print_out("\n" + textwrap.indent(textwrap.fill(f"Warning: {text}", 96), INDENT) + "\n\n")
    if is_first_rank():
        warnings.warn(text, DiagMCWarning, stacklevel=2)


def run_diagmc(name: str, **kwargs: Any) -> Any:
    """Run one single-point energy for Psi4's driver, and return the wavefunction that carries it."""
    call = running_calls[-1] if running_calls else Call()
    try:
        with keywords_as_options(kwargs) as others:
            return _run(name, call.scf_keywords | others, call)
    except (DiagMCError, DiagMCWarning) as error:  # a warning is raised if the user's filter says so
        call.failure = error
        raise


def _run(name: str, kwargs: dict[str, Any], call: Call) -> Any:
    # Asking starts MPI. Were it left until after the SCF, one that fails would leave the other ranks waiting.
    is_first_rank()
    request = read_request(name)
    method, composite = request.settings.method, call.composite or is_sent_sub_job()
    molecule = kwargs.get("molecule") or core.get_active_molecule()
    refusals.check_job(request, kwargs, [molecule] if molecule else [], composite)
    for text in native_option_warnings(method):
        warn(text)
    output = displacements.output_shortened() if displacements.is_brief() else nullcontext()
    with integrals_of(method), output:
        return _run_checked(name, request, kwargs, call, composite)


def _run_checked(name: str, request: Request, kwargs: dict[str, Any], call: Call, composite: bool) -> Any:
    settings, reporting = request.settings, is_first_rank()
    orbitals = orbitals_for(name, request, kwargs, print_out, call.needs_hartree_fock)
    reference, system = orbitals.wfn, orbitals.system
    if composite:
        settings = settings_of_sub_job(settings, reference, call.seen)
    if call.budget and (target := call.budget.next_target()) is not None:
        settings = dataclasses.replace(settings, target_error=target)
    title = f"DiagMC-{settings.method.name.upper()}"
    print_out(f"\n{INDENT}Starting {title} with the {settings.scheme} scheme.\n")
    held_counts = None
    if settings.method.fno and refusals.in_finite_difference():
        description = (
            system_description(reference),
            settings.occ_tolerance,
            settings.occ_percentage,
            request.orbitals,
        )
        held_counts = call.virtual_counts.of(description, reference.molecule().geometry().to_array())
    with ProgressPrinter(print_out) as progress, holding(held_counts):
        result = run_job(system, settings, progress if reporting else None)
    native = _report(result, settings, reference, kwargs, request.compare and reporting)
    refusals.check_error_reached(result.error, settings)
    if call.budget:
        call.budget.spend(result.error)

    # Psi4 leaves a solvent out of this variable.
    without_solvent = {"HF TOTAL ENERGY": result.reference_energy - system.environment_energy}
    variables = native.variables | without_solvent | variables_of(result) | orbitals.variables
    wfn = correlated_wavefunction(reference, variables)
    remember(result)
    for results in _collectors:
        results.append(result)
    for text in result.warnings if reporting else ():
        warnings.warn(text, DiagMCWarning, stacklevel=2)
    return wfn


def _report(
    result: Result, settings: Settings, reference: Any, keywords: dict[str, Any], compare: bool
) -> Native:
    """Print the report, with Psi4's own series beside ours if `compare` is set, and return that series."""
    native = Native()
    try:
        if compare:
            native = native_series(reference, settings.method, "orbitals" not in notes_of(result), keywords)
    finally:  # also after Ctrl-C in Psi4's own method
        print_out(format_report(result, settings, native.correlation_energies))
    if lines := [*native.cluster_comparison(result), *filter(None, [native.note])]:
        print_out(textwrap.indent("\n".join(lines), INDENT) + "\n\n")
    print_out(f"{INDENT}This job's density, and any dipole printed above, are those of the reference.\n\n")
    if displacements.is_brief():
        print_out(displacements.summary(result))
    return native
