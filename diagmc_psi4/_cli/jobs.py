"""The subcommands `diagmc run`, which computes the series of an FCIDUMP file, and `diagmc report`."""

import argparse
import json
import sys
from collections.abc import Sequence
from typing import Any

from .._base.settings import Settings, parse_settings
from .._job.compute import is_first_rank, run_job
from .._job.progress import ProgressPrinter
from .._job.saved import result_of
from .._orbitals.frozen_spaces import parse_frozen_spaces
from .._orbitals.semicanonical import parse_orbitals
from .._readers.fcidump import system_from_fcidump
from .._readers.fourfold import parse_symmetry
from .._results.report import as_data, format_report
from .._results.result import Result

FLAGS = {
    "order": ("N", "highest order, from 2 to 10 (default 4)"),
    "scheme": ("NAME", "auto (default), bare or topology"),
    "target_error": ("ERROR", "stop at this standard error, in Eh or as '0.05 kcal/mol' (default 1e-4)"),
    "steps": ("N", "run this many steps in all, in place of a target"),
    "max_time": ("SECONDS", "stop sampling after this long (default 3600)"),
    "seed": ("N", "fixes the result (default: the checkpoint's, or a fresh one)"),
    "unphysical_penalty": (
        "WEIGHT",
        "divides the weight of the bare walk's unphysical diagrams (default: tuned)",
    ),
    "exact_topologies": ("ID", "topologies of the top order that the bare walk sums exactly"),
    "checkpoint": ("FILE", "save to this file, and resume from it when it exists"),
    "threads": ("N", "threads for each MPI rank (default: OMP_NUM_THREADS, or all cores; 1 under MPI)"),
    "memory": ("AMOUNT", "memory for each MPI rank, such as 4GB (default: half of the machine's)"),
    "precision": ("KIND", "auto (default): single precision where a large job's target allows; or double"),
    "method": ("NAME", "in place of --order: such as 'ccsd(t)', mp4.5 or scs-mp3"),
    "occ_tolerance": ("OCCUPATION", "smallest natural occupation that an fno- method keeps (default 1e-6)"),
    "occ_percentage": ("PERCENT", "in its place, keep this percentage of the virtual orbitals' occupation"),
    "active_nat_orbs": (
        "COUNTS",
        "in its place, keep so many in all, or in each irrep: such as 13 or 6,1,2,4",
    ),
    "e_convergence": ("EH", "with a target of 0, the last change of the CCSD energy (default 1e-9)"),
    "r_convergence": ("NORM", "with a target of 0, the last change of the CCSD amplitudes (default 1e-8)"),
    "maxiter": ("N", "the most CCSD iterations (default 100)"),
}
"""The placeholder and help text of the flag for each setting. `parse_settings` checks their values."""


def add_commands(subparsers: Any) -> None:
    run = subparsers.add_parser("run", help="compute the series of an FCIDUMP file", allow_abbrev=False)
    run.add_argument("fcidump", metavar="FCIDUMP", help="the file of integrals")
    run.add_argument(
        "--orbitals",
        metavar="KIND",
        help="hf (default): an RHF, UHF or ROHF solution, in any rotation; given: any determinant, as it is; "
        "solve: solve Hartree-Fock first",
    )
    run.add_argument("--frozen-core", metavar="N", help="leave the N lowest occupied orbitals uncorrelated")
    run.add_argument(
        "--frozen-virtual", metavar="N", help="leave the N highest virtual orbitals uncorrelated"
    )
    run.add_argument(
        "--symmetry", metavar="4", help="the integrals have only four-fold symmetry, as in a pairing model"
    )
    for name, (metavar, text) in FLAGS.items():
        run.add_argument(_flag(name), metavar=metavar, help=text, nargs="+" if metavar == "ID" else None)
    run.set_defaults(action=_run)

    report = subparsers.add_parser("report", help="show a checkpoint, or merge those of independent jobs")
    report.add_argument("checkpoints", metavar="CHECKPOINT", nargs="+", help="of a running or finished job")
    report.set_defaults(action=_report)

    for parser in (run, report):
        parser.add_argument(
            "--json", action="store_true", help="print one JSON object in place of the report"
        )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _run(arguments: argparse.Namespace) -> None:
    values = {name: getattr(arguments, name) for name in FLAGS}
    values["exact_topologies"] = " ".join(arguments.exact_topologies or ())
    settings = parse_settings(values, _flag)
    is_reporting = is_first_rank()
    orbitals = parse_orbitals(arguments.orbitals, "--orbitals")
    frozen = parse_frozen_spaces(arguments.frozen_core, arguments.frozen_virtual, _flag)
    fourfold = parse_symmetry(arguments.symmetry, "--symmetry")
    system = system_from_fcidump(arguments.fcidump, settings.memory, orbitals, frozen, fourfold)
    _warn(system.warnings if is_reporting else ())
    with ProgressPrinter(None if sys.stderr.isatty() else sys.stderr.write) as progress:
        result = run_job(system, settings, progress)
    if is_reporting:
        _show(result, settings, arguments.json, already_shown=system.warnings)


def _report(arguments: argparse.Namespace) -> None:
    _show(result_of(arguments.checkpoints), None, arguments.json)


def _show(
    result: Result, settings: Settings | None, as_json: bool, already_shown: Sequence[str] = ()
) -> None:
    """Print the report, which includes the warnings; or print JSON, and any new warnings on stderr."""
    if as_json:
        print(json.dumps(as_data(result), indent=2, allow_nan=False))
        _warn([text for text in result.warnings if text not in already_shown])
    else:
        print(format_report(result, settings), end="")


def _warn(texts: Sequence[str]) -> None:
    for text in texts:
        print(f"diagmc: warning: {text}", file=sys.stderr)
