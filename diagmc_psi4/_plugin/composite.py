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
from .._readers.psi4.versions import IS_1_3
from .._results.report import INDENT
from .._results.result import covariance_of, method_of
from . import replay, task_plans
from .budget import Budget, Claim
from .calls import Call
from .combination import Combination, Recording, SubJob, shifts_of, single_job
from .method import print_out, warn
from .variables import set_combined_variables

_psi4 = replay if IS_1_3 else task_plans
Move = tuple[int, dict[str, float]]

_MOST_UNASKED_REPLAYS = 500
"""Of single sub-jobs. Their number grows as the square of that of the sub-jobs."""
_ATTEMPTS = 3
_PROBE = 1e-2
"""In Eh."""


def with_error_reported(combination: Combination) -> tuple[float, Any]:
    """The energy and wavefunction of a plain `energy` call, which stand even if no error can be given."""
    recording = _psi4.record(combination, in_order=False)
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
    claims, allowed = [], wanted or 0.0
    if wanted is not None:
        claims = _claims(_psi4.rehearse(combination)) if call.composite else [Claim(1.0, 1.0)]
    for _ in range(_ATTEMPTS):
        call.seen.clear()
        call.budget = Budget(allowed, claims)
        recording = _psi4.record(combination, bool(claims)) if call.composite else single_job(combination)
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


def _moves(recording: Recording) -> list[Move]:
    moves = []
    for place, job in enumerate(recording.sub_jobs):
        if job.result is None or not any(row.error for row in job.result.orders.values()):
            continue
        if not math.isfinite(job.result.error):
            raise DiagMCError("A sub-job was too short to have an error bar. Give it more steps or time.")
        variances, directions = np.linalg.eigh(covariance_of(job.result))
        for variance, direction in zip(variances, directions.T, strict=True):
            if variance > 1e-12 * variances[-1]:
                amounts = (direction * math.sqrt(variance)).tolist()
                moves.append((place, shifts_of(method_of(job.result), amounts)))
    return moves


def _claims(rehearsal: Recording) -> list[Claim]:
    ours = {place: job for place, job in enumerate(rehearsal.sub_jobs) if job.settings}
    moves = [(place, shifts) for place, job in ours.items() for shifts in _probes(job)]
    weights = dict.fromkeys(ours, 0.0)
    for (place, _), change in zip(moves, rehearsal.changes(moves), strict=True):
        weights[place] = max(weights[place], round(abs(change) / _PROBE, 8))
    return [Claim(weights[place], _cost(job)) for place, job in ours.items()]


def _probes(job: SubJob) -> Iterator[dict[str, float]]:
    """For each order that may be sampled, the move that changes the job's own energy by the probe."""
    assert job.settings
    method, orders = job.settings.method, range(LOWEST_ORDER, job.settings.order + 1)
    for moved in orders:
        if (weight := method.noise_weight(moved)) and (moved > 3 or job.settings.scheme != "auto"):
            yield shifts_of(method, [_PROBE / weight * (order == moved) for order in orders])


def _cost(job: SubJob) -> float:
    """A draw's variance grows as the squared energy, its time as the basis, and both with the order."""
    assert job.settings
    return max(job.electrons, 1) ** 2 * job.functions ** max(job.settings.order - 3, 1)
