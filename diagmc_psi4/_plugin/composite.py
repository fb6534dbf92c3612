"""The error bar of a number that Psi4 combines from several jobs.

The sub-jobs are independent. So the changes of the number, when each series is moved by one standard error
in each of its uncorrelated directions, add in quadrature.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.errors import DiagMCError
from .._base.methods import LOWEST_ORDER
from .._results.report import INDENT
from .._results.result import covariance_of
from .budget import Budget, Claim
from .calls import Call
from .method import print_out, warn
from .replay import Combination, Recording, SubJob, record, rehearse
from .variables import set_combined_variables

_MOST_UNASKED_REPLAYS = 500
"""Of single sub-jobs. Their number grows as the square of that of the sub-jobs."""
_ATTEMPTS = 3
_PROBE = 1e-2
"""In Eh."""


def with_error_reported(combination: Combination) -> tuple[float, Any]:
    """The energy and wavefunction of a plain `energy` call, which stand even if no error can be given."""
    recording = record(combination)
    error = math.inf
    try:
        if len(_moves(recording)) * len(recording.sub_jobs) > _MOST_UNASKED_REPLAYS:
            raise DiagMCError(
                f"The error bar of {len(recording.sub_jobs)} sub-jobs takes long to work out, and was not. "
                "Call diagmc_psi4.energy_with_error in place of energy to get it."
            )
        error = _error(recording)
    except DiagMCError as obstacle:
        warn(str(obstacle))
    except Exception as failure:  # whatever it is, the energy stands
        warn(f"The combined error bar could not be worked out: {failure!r}. See each sub-job's report.")
    _announce(recording, error, composite=True)
    return recording.energy, recording.wfn


def with_error(combination: Combination, call: Call, wanted: float | None) -> tuple[float, float, Any]:
    claims, allowed = ([], 0.0) if wanted is None else (_claims(rehearse(combination)), wanted)
    for _ in range(_ATTEMPTS):
        call.seen.clear()
        call.budget = Budget(allowed, claims)
        recording = record(combination)
        error = _error(recording)
        stopped_early = any(job.result and not job.result.converged for job in recording.sub_jobs)
        if wanted is None or error <= wanted * (1 + 1e-6) or stopped_early:
            break
        # Orders whose noise cancels within a sub-job have entered with different weights.
        allowed *= 0.8 * wanted / error
    _announce(recording, error, call.composite)
    if wanted is not None and error > wanted * (1 + 1e-6):
        warn(f"The combined error is {error:.1e} Eh, not the {wanted:g} asked for. Raise diagmc_max_time.")
    return recording.energy, error, recording.wfn


def _announce(recording: Recording, error: float, composite: bool) -> None:
    size = "unknown" if math.isinf(error) else f"{error:.10f}"
    print_out(f"\n{INDENT}DiagMC combined energy: {recording.energy:.10f} +/- {size} Eh\n\n")
    results = [job.result for job in recording.sub_jobs if job.result]
    if composite and results:
        set_combined_variables(recording.wfn, results, error)
    if abs(recording.energy) < 2 * error < math.inf:
        warn(
            f"The combined energy, {recording.energy:.2e} Eh, is not twice its error bar of "
            f"{error:.2e} Eh, so even its sign is unknown. Set diagmc_target_error to 0, or call "
            "diagmc_psi4.energy_with_error with a combined_error."
        )


def _error(recording: Recording) -> float:
    moves = _moves(recording)
    return math.hypot(*recording.changes(moves)) if moves else 0.0


def _moves(recording: Recording) -> list[tuple[SubJob, list[float]]]:
    moves = []
    for job in recording.sub_jobs:
        if job.result is None or not any(row.error for row in job.result.orders.values()):
            continue
        if not math.isfinite(job.result.error):
            raise DiagMCError("A sub-job was too short to have an error bar. Give it more steps or time.")
        variances, directions = np.linalg.eigh(covariance_of(job.result))
        for variance, direction in zip(variances, directions.T, strict=True):
            if variance > 1e-12 * variances[-1]:
                moves.append((job, (direction * math.sqrt(variance)).tolist()))
    return moves


def _claims(rehearsal: Recording) -> list[Claim]:
    ours = [job for job in rehearsal.sub_jobs if job.settings]
    moves = [(job, amounts) for job in ours for amounts in _probes(job)]
    weights = dict.fromkeys(map(id, ours), 0.0)
    for (job, _), change in zip(moves, rehearsal.changes(moves), strict=True):
        weights[id(job)] = max(weights[id(job)], round(abs(change) / _PROBE, 8))
    return [Claim(weights[id(job)], _cost(job)) for job in ours]


def _probes(job: SubJob) -> Iterator[list[float]]:
    """A move of each order that may be sampled."""
    assert job.settings
    if job.settings.steps is not None:
        raise DiagMCError("combined_error sets a target for each sub-job, so leave out diagmc_steps.")
    orders = range(LOWEST_ORDER, job.settings.order + 1)
    for moved in orders:
        if moved > 3 or job.settings.scheme != "auto":
            yield [_PROBE * (order == moved) for order in orders]


def _cost(job: SubJob) -> float:
    """A draw's variance grows as the squared energy, its time as the basis, and both with the order."""
    assert job.settings
    electrons = job.wfn.nalpha() + job.wfn.nbeta()
    return max(electrons, 1) ** 2 * job.wfn.basisset().nbf() ** max(job.settings.order - 3, 1)
