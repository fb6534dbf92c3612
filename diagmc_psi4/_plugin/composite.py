"""The error bar of an energy that Psi4 combines from several sub-jobs.

The sub-jobs are independent, but the orders within one are correlated. Let sub-job k have the covariance
matrix C_k = Σ_n λ_kn u_kn u_knᵀ over its orders, and let the composite energy change by Δ_kn when those
orders move by √λ_kn u_kn. Then

    error² = Σ_kn Δ_kn².

`combination.py` says how each Δ is measured.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DiagMCError
from .._base.methods import LOWEST_ORDER
from .._readers.psi4.versions import IS_1_3
from .._results.report import INDENT
from .._results.result import Result, covariance_of, method_of
from . import replay, task_plans
from .budget import Budget, Claim, combined_cost
from .calls import Call
from .combination import Combination, Recording, SubJob, shifts_of, single_job
from .method import print_out, warn
from .variables import set_combined_variables

_psi4 = replay if IS_1_3 else task_plans
"""The module that records and rehearses composite jobs in this version of Psi4."""
Move = tuple[int, dict[str, float]]
"""The index of a sub-job, with the amounts to add to its Psi4 variables."""

_MOST_UNASKED_REPLAYS = 500
"""The most sub-job results that a plain `energy` call may read again to find its error bar.

Each move reads all of them, so their number grows as the square of the number of sub-jobs.
"""
_ATTEMPTS = 3
"""The most times that a composite job is run, with tighter targets each time, to meet `combined_error`."""
_MARGIN = 0.8
"""The fraction of `combined_error` that a further attempt aims at."""
_ROUNDING = 1 + 1e-6
"""The factor by which rounding may leave an error above its target."""
_PROBE = 1e-2
"""The shift in Eh with which a rehearsal measures the weight of a sub-job."""


def with_error_reported(combination: Combination) -> tuple[float, Any]:
    """Run a composite `energy` call, print its error bar, and return its energy and wavefunction.

    These are returned even if no error bar can be given.
    """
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
    """Run the call, and return its energy, its standard error and its wavefunction.

    If an error is `wanted`, in Eh, the sub-jobs get the targets that meet it in the least time.
    """
    claims, allowed = [], wanted or 0.0
    if wanted is not None:
        claims = _claims(_psi4.rehearse(combination)) if call.composite else [Claim(1.0, 1.0)]
    for _ in range(_ATTEMPTS):
        call.seen.clear()
        call.budget = Budget(allowed, claims)
        recording = _psi4.record(combination, bool(claims)) if call.composite else single_job(combination)
        error = _error(recording)
        stopped_early = any(job.result and not job.result.converged for job in recording.sub_jobs)
        if wanted is None or error <= wanted * _ROUNDING or stopped_early:
            break
        # Each sub-job met its target, but only because the noise of its orders cancelled. In the composite
        # energy those orders have different weights, so it does not.
        allowed *= _MARGIN * wanted / error
    _announce(recording, error, call.composite)
    if wanted is not None and error > wanted * _ROUNDING:
        warn(f"The combined error is {error:.1e} Eh, not the {wanted:g} asked for. Raise diagmc_max_time.")
    return recording.energy, error, recording.wfn


def sampling_cost(combination: Combination, single: SubJob | None) -> float:
    """Return the constant c in the call's sampling time c / σ². `single` is its job, if it has only one.

    A call that samples nothing gets a cost of 1, so that it can still be given a share of an error.
    """
    return _cost(single) if single else combined_cost(_claims(_psi4.rehearse(combination))) or 1.0


def _announce(recording: Recording, error: float, composite: bool) -> None:
    """Print the energy with its error bar, set the variables, and warn if the noise hides its sign."""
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
    """Return a move of one standard error along each principal axis of each sub-job's covariance matrix."""
    moves = []
    for index, job in enumerate(recording.sub_jobs):
        if job.result is None or not any(term.error for term in job.result.terms):
            continue
        if not math.isfinite(job.result.error):
            raise DiagMCError("A sub-job was too short to have an error bar. Give it more steps or time.")
        variances, directions = np.linalg.eigh(_covariance(job.result))
        for variance, direction in zip(variances, directions.T, strict=True):
            if variance > 1e-12 * variances[-1]:
                amounts = (direction * math.sqrt(variance)).tolist()
                moves.append((index, shifts_of(method_of(job.result), amounts)))
    return moves


def _covariance(result: Result) -> Floats:
    """Return the covariance matrix [order, order] of a sub-job's energies, from order 2 on.

    In coupled cluster, what the iterations leave counts at order 3, and the noise of (T) at order 4.
    """
    if not (method := method_of(result)).coupled_cluster:
        return covariance_of(result)
    orders = range(LOWEST_ORDER, method.order + 1)
    return np.diag([sum(term.error**2 for term in result.terms if term.order == n) for n in orders])


def _claims(rehearsal: Recording) -> list[Claim]:
    """Return the weight and the cost of each DiagMC sub-job. The weight is the largest among its orders."""
    ours = {index: job for index, job in enumerate(rehearsal.sub_jobs) if job.settings}
    moves = [(index, shifts) for index, job in ours.items() for shifts in _probes(job)]
    weights = dict.fromkeys(ours, 0.0)
    for (index, _), change in zip(moves, rehearsal.changes(moves), strict=True):
        weights[index] = max(weights[index], round(abs(change) / _PROBE, 8))
    return [Claim(weights[index], _cost(job)) for index, job in ours.items()]


def _probes(job: SubJob) -> Iterator[dict[str, float]]:
    """Yield, for each order that may have an error, the shifts that raise the job's energy by `_PROBE`."""
    assert job.settings
    method, orders = job.settings.method, range(LOWEST_ORDER, job.settings.order + 1)
    lowest_noisy = LOWEST_ORDER if job.settings.scheme != "auto" else 3 if method.coupled_cluster else 4
    for moved in orders:
        if (weight := method.noise_weight(moved)) and moved >= lowest_noisy:
            yield shifts_of(method, [_PROBE / weight * (order == moved) for order in orders])


def _cost(job: SubJob) -> float:
    """Return a rough estimate of the sub-job's sampling time for a given error, in arbitrary units.

    The variance of one sample grows as the squared energy, and so as the squared number of electrons. Its
    time grows as a power of the basis size that rises with the order.
    """
    assert job.settings
    return max(job.electrons, 1) ** 2 * job.functions ** max(job.settings.order - 3, 1)
