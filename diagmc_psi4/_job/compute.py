"""Runs one job: `setup.py` computes the exact terms, and `sample.py` samples the others."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from .._base.errors import DiagMCError, DiagMCWarning
from .._base.settings import Settings, parse_settings
from .._integrals.system import System
from .._readers.hamiltonian import Hamiltonian, system_of
from .._results.result import Result
from .._sampling.checkpoints.saver import Saver
from .._sampling.checkpoints.storage import GuardedFile
from .._sampling.ranks import connect
from .._schemes.engine import scheme_for
from .progress import Watcher
from .resumption import check_checkpoint
from .sample import sample
from .setup import set_up


def compute(hamiltonian: Hamiltonian, order: int | None = None, **settings: Any) -> Result:
    """Return the Møller-Plesset series of `hamiltonian` through `order` (by default 4), with error bars.

    The settings are `method`, `scheme`, `target_error`, `steps`, `max_time`, `seed`, `precision`,
    `occ_tolerance`, `occ_percentage`, `active_nat_orbs`, `unphysical_penalty`, `exact_topologies`,
    `checkpoint`, `threads` and `memory`: see docs/python.md.
    Raises `DiagMCError` for a job it refuses, and issues each of `Result.warnings` as a `DiagMCWarning`.
    """
    system = system_of(hamiltonian, "compute")
    if settings.get("memory") is None:
        settings["memory"] = system.memory
    result = run_job(system, parse_settings({"order": order, **settings}))
    for text in result.warnings if is_first_rank() else ():
        warnings.warn(text, DiagMCWarning, stacklevel=2)
    return result


def is_first_rank() -> bool:
    """Return whether this process writes the output. Under MPI, only the first rank does."""
    return connect().leads


def check_settings(settings: Settings, of_sub_jobs: bool = False) -> None:
    """Refuse the settings that `run_job` would refuse for any Hamiltonian. Call this before a long SCF."""
    scheme_for(settings).access(settings)
    if is_first_rank():
        check_checkpoint(settings, of_sub_jobs)


def run_job(system: System, settings: Settings, watcher: Watcher | None = None) -> Result:
    """Do what `compute` does, for parsed settings. The caller must issue `Result.warnings`."""
    ranks = connect()
    watcher = watcher if watcher and ranks.leads else Watcher()
    with ranks.job(), _memory_errors_named(), ExitStack() as stack:
        saver = None
        if settings.checkpoint and ranks.leads:
            saver = Saver(stack.enter_context(GuardedFile(settings.checkpoint)), watcher.warn)
        plan, record, reader_warnings = set_up(system, settings, ranks, saver, watcher)
        result = sample(plan, record, ranks, settings.threads, saver, watcher)
        if result:
            all_warnings = (*reader_warnings, *result.warnings)
            result = replace(result, warnings=all_warnings, _doubles_doubles=plan.doubles_doubles)
        result = ranks.broadcast(result)
    assert result is not None
    return result


@contextmanager
def _memory_errors_named() -> Iterator[None]:
    """Turn a `MemoryError` into a `DiagMCError` that names the cure."""
    try:
        yield
    except MemoryError as error:
        raise DiagMCError(
            f"The system refused memory that the setting allows ({error}). Lower the memory setting to what "
            "is really free, or raise the limit (ulimit -v, or the batch job's memory)."
        ) from None
