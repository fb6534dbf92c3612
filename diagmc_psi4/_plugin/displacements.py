"""Shortens the output of each displacement of a finite difference to its energy and its warnings.

An optimisation runs hundreds of energies, and the SCF and report of each fill hundreds of lines. So their
output is held back, and is shown whole only if the job fails or Psi4's `print` is 2 or more.
"""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from psi4 import core

from .._job.compute import is_first_rank
from .._readers.psi4 import versions
from .._results.report import INDENT
from .._results.result import Result, method_of
from .calls import pushed
from .refusals import in_finite_difference

_FULL_PRINT_LEVEL = 2
_HINT = f"(set print {_FULL_PRINT_LEVEL} for the full output)"
_KEPT = re.compile(rf"^.*(?:\bwarning\b|\bunstable\b|{re.escape(_HINT)}).*\n(?:.+\n)*", re.I | re.M)
"""The pattern of the summary and of a warning, be it ours or Psi4's, up to the next blank line."""
_held: list[list[str]] = []


def is_brief() -> bool:
    """Return whether the running energy is a displacement whose full output nobody has asked for."""
    if not in_finite_difference() or core.get_global_option("DIAGMC_COMPARE"):
        return False
    return core.get_option("SCF", "PRINT") < _FULL_PRINT_LEVEL


def summary(result: Result) -> str:
    """Return the line that stands for the whole report."""
    energy = f"{result.total_energy:.10f}" + (f" +/- {result.error:.1e}" if result.error else "")
    return f"\n{INDENT}{method_of(result).label} total energy = {energy} [Eh] {_HINT}\n\n"


def write(text: str) -> None:
    """Write to Psi4's output, unless `output_shortened` is holding the text back."""
    if _held:
        _held[-1].append(text)
    else:
        core.print_out(text)


@contextmanager
def output_shortened() -> Iterator[None]:
    """Print only the warnings and the summary of what the block writes, or all of it if the block raises.

    Psi4's own lines, such as the SCF's, are held back only if they go to a file. Other streams could not be
    restored: Psi4 does not tell whether `be_quiet` is in force, and 1.3 cannot return to standard output.
    """
    texts: list[str] = []
    has_ended = False
    try:
        with _diverted_to(texts) if is_first_rank() and _goes_to_a_file() else pushed(_held, texts):
            yield
        has_ended = True
    finally:
        core.print_out(_shortened("".join(texts)) if has_ended else "".join(texts))


def _goes_to_a_file() -> bool:
    """Print a blank line, and return whether Psi4's output file has grown by it."""
    output = Path(core.get_output_file())
    if not output.is_file():
        return False
    size = output.stat().st_size
    core.print_out("\n")
    core.flush_outfile()
    return output.stat().st_size > size


@contextmanager
def _diverted_to(texts: list[str]) -> Iterator[None]:
    """Append the block's whole output to `texts`, in place of Psi4's output file."""
    output = core.get_output_file()
    with tempfile.TemporaryDirectory() as folder:
        diverted = Path(folder, Path(output).name)  # Psi4 names its files of orbitals after the output file
        core.set_output_file(str(diverted), False)
        try:
            yield
        finally:
            core.set_output_file(output, True)
            texts.append(diverted.read_text(encoding="utf-8", errors="replace"))


def around_sub_job(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run a QCSchema job. If it is a brief displacement, drop Psi4's banner and input from its output too."""
    is_displacement = in_finite_difference()
    result = original(*args, **kwargs)
    if is_displacement and getattr(result, "success", False) and _HINT in (result.stdout or ""):
        return versions.updated(result, stdout=_shortened(result.stdout))
    return result


def _shortened(text: str) -> str:
    return "".join(f"{paragraph}\n" for paragraph in _KEPT.findall(text))
