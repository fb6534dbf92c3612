"""From a Hamiltonian and settings to a result."""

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
    """The Møller-Plesset series of `hamiltonian` through `order` (by default 4), with error bars.

    The settings are `method`, `scheme`, `target_error`, `steps`, `max_time`, `seed`, `precision`,
    `occ_tolerance`, `unphysical_penalty`, `exact_topologies`, `checkpoint`, `threads` and `memory`:
    see docs/python.md.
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
    """False on the MPI ranks that must leave all output to the first."""
    return connect().leads


def check_settings(settings: Settings, of_sub_jobs: bool = False) -> None:
    """All that `run_job` would refuse whatever the Hamiltonian, for a caller with long work to do first."""
    scheme_for(settings).access(settings)
    if is_first_rank():
        check_checkpoint(settings, of_sub_jobs)


def run_job(system: System, settings: Settings, watcher: Watcher | None = None) -> Result:
    """`compute` for checked settings. It leaves `Result.warnings` to the caller."""
    ranks = connect()
    watcher = watcher if watcher and ranks.leads else Watcher()
    with ranks.job(), _memory_errors_named(), ExitStack() as stack:
        saver = None
        if settings.checkpoint and ranks.leads:
            saver = Saver(stack.enter_context(GuardedFile(settings.checkpoint)), watcher.warn)
        plan, record, doubts = set_up(system, settings, ranks, saver, watcher)
        result = sample(plan, record, ranks, settings.threads, saver, watcher)
        if result:
            result = replace(result, warnings=(*doubts, *result.warnings))
        result = ranks.broadcast(result)
    assert result is not None
    return result


@contextmanager
def _memory_errors_named() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise DiagMCError(
            f"The system refused memory that the setting allows ({error}). Lower the memory setting to what "
            "is really free, or raise the limit (ulimit -v, or the batch job's memory)."
        ) from None
