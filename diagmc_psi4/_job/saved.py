"""Builds the result of one checkpoint, or of several merged. It needs no Hamiltonian."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from os import PathLike
from pathlib import Path

from .._base.errors import DiagMCError
from .._results.result import Result
from .._sampling.checkpoints.format import load
from .._sampling.checkpoints.record import Record
from .._sampling.identity import BIAS_SHARE
from .._sampling.run import Run
from .._sampling.summary import summarise
from .older_checkpoints import without_redefined_terms

_SCF_NOISE = 1e-7
"""A difference between two jobs that is below this, in Eh, is the noise of their SCFs."""


def result_of(paths: Iterable[str | PathLike[str]]) -> Result:
    """Return the pooled result of these checkpoints.

    Runs with the same seed share their random streams, so only the best of them is counted.
    """
    records = [(path, replace(load(path), tuning={}, amplitudes=())) for path in map(Path, paths)]
    first_path, first = records[0]
    for path, record in records:
        if not record.planned:
            raise DiagMCError(
                f"{path} has no result yet: its job has computed {len(record.run.exact)} exact terms, and "
                "not begun on the triples. Wait for the job, or run it again to go on."
            )
        if difference := without_redefined_terms(first).difference(without_redefined_terms(record)):
            raise DiagMCError(
                f"{path} cannot be merged with {first_path}: it is from a job with {difference}. "
                "Report them one at a time."
            )
    warnings = [record.damage for _, record in records if record.damage]
    by_seed: dict[int, tuple[Path, Record]] = {}
    for path, record in sorted(records, key=lambda item: (item[1].run.seed, *_merit(item[1].run))):
        if record.run.seed in by_seed:
            warnings.append(
                f"{path} is left out: it repeats the random streams of {by_seed[record.run.seed][0]}. "
                "Give each job its own seed, or none."
            )
        else:
            by_seed[record.run.seed] = path, record
    unfinished = [(path, record) for path, record in by_seed.values() if not record.goal.reached(record.run)]
    if unfinished:
        path, record = unfinished[0]
        others = f" So are {len(unfinished) - 1} more of the jobs." if len(unfinished) > 1 else ""
        warnings.append(f"{path} is still running, or was stopped, short of {record.goal}.{others}")
    run = reduce(Run.merged, (record.run for _, record in by_seed.values()))
    if len(by_seed) > 1:
        drift = max(first.identity.drift(record.identity) for _, record in by_seed.values())
        if (bias := drift * abs(run.correlation_energy)) > max(BIAS_SHARE * run.error, _SCF_NOISE):
            warnings.append(
                f"These jobs had slightly different Hamiltonians, whose energies may differ by {bias:.0e} "
                "Eh. The error bar leaves that out. Report them one at a time."
            )
        run = replace(run, notes=first.identity.origin | {"merged": f"{len(by_seed)} independent jobs"})
    return summarise(run, first.identity, not unfinished, warnings)


def _merit(run: Run) -> tuple[bool, int]:
    """Return a key that sorts the runs of one seed with the best first: exact sums, then the longest."""
    return any(estimate.sampled for estimate in run.estimates), -run.steps
