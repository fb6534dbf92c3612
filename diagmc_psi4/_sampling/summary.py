"""Turns the state of a run into a `Result`, by adding up terms and their variances order by order."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._base.term_names import HIGHER_SINGLES_AND_DOUBLES
from .._results.divergence import divergence_warning
from .._results.result import OrderResult, Result, TermResult, computed_orders
from .estimate import Estimate
from .identity import Identity
from .partial_sum import Stratified
from .run import Run

_LARGEST_T1_CLOSED_SHELL, _LARGEST_T1_OPEN_SHELL = 0.02, 0.045
"""The usual limits on the T1 diagnostic, above which one determinant may not describe a molecule."""


def summarise(run: Run, job: Identity, reached: bool, warnings: Sequence[str]) -> Result:
    """Return the result of `run`, with `warnings` before its own. `reached` says if the goal was met."""
    terms = sorted(_terms(run), key=lambda term: term.order)
    orders = {n: _order(run.estimates, terms, n) for n in range(2, job.method.highest_whole_order + 1)}
    series = np.array([row.energy for row in orders.values()])
    replicas = [
        series + estimate.shifts @ np.array([_term_mask(estimate, n, n) for n in orders]).T
        for estimate in run.estimates
    ]
    error = run.error
    history = [point for point in run.history if point[0] < run.steps]
    if run.steps and error and math.isfinite(error):
        history.append((run.steps, error))
    result = Result(
        reference_energy=job.reference_energy,
        scheme=job.scheme,
        orders=orders,
        terms=tuple(terms),
        steps=run.steps,
        seed=run.seed,
        converged=reached and math.isfinite(error),
        warnings=(*warnings, *_error_bar_warnings(run.estimates), *_t1_warnings(run, job)),
        acceptance=_acceptance(run.estimates),
        sampling_seconds=run.seconds,
        _history=tuple(history),
        _replicas=np.concatenate([np.empty((0, len(series))), *replicas]),
        _replica_weights=np.concatenate([np.empty(0), *(estimate.weights for estimate in run.estimates)]),
        _notes=run.notes | _share_summed(run),
        method=job.method.name,
        _same_spin=0.0 if job.scheme == "auto" and not terms else run.same_spin,
        _iterations=run.convergence.iterations if run.convergence else 0,
        _t1_diagnostic=run.convergence.t1_diagnostic if run.convergence else 0.0,
    )
    divergence = divergence_warning(computed_orders(result))
    return replace(result, warnings=(*result.warnings, divergence)) if divergence else result


def _share_summed(run: Run) -> dict[str, str]:
    """Return the report's line on how many blocks of the triples were summed, if the run sums blocks."""
    if not run.reports_sums or run.other_sums:
        return {}
    taken, count = run.steps, sum(len(partial.labels) for partial in run.sums)
    return {"blocks summed": f"{taken:,} of {count:,}, without replacement" if taken < count else "all"}


def _terms(run: Run) -> Iterator[TermResult]:
    for exact in run.exact:
        error = run.remainder if exact.term.name == HIGHER_SINGLES_AND_DOUBLES else 0.0
        yield TermResult(exact.term.name, exact.term.order, float(exact.energy), error, False, exact.seconds)
    for estimate in run.estimates:
        terms = estimate.terms
        for term, energy, alone in zip(terms, estimate.energies, np.eye(len(terms)), strict=True):
            error = math.sqrt(estimate.variance(alone))
            yield TermResult(
                term.name, term.order, float(energy), error, estimate.sampled, estimate.seconds / len(terms)
            )


def _term_mask(estimate: Estimate, lowest: int, highest: int) -> Floats:
    """Return a vector [term] that is 1 for the terms of orders `lowest` to `highest`, and 0 for others."""
    return np.array([lowest <= term.order <= highest for term in estimate.terms], dtype=np.float64)


def _order(estimates: Sequence[Estimate], terms: Sequence[TermResult], n: int) -> OrderResult:
    """Return the energy, error and sampling statistics of order `n`."""
    variance = sum(e.variance(_term_mask(e, n, n)) for e in estimates)
    signed = sum(float(e.energies @ _term_mask(e, n, n)) for e in estimates)
    magnitude = sum(float(e.magnitudes @ _term_mask(e, n, n)) for e in estimates)
    uncorrelated = sum(float(e.uncorrelated_variances @ _term_mask(e, n, n)) for e in estimates)
    # Σx² is known term by term, so the autocorrelation time compares variances term by term too.
    separate = sum(term.error**2 for term in terms if term.order == n)
    time = separate / (2 * uncorrelated) if uncorrelated and separate < math.inf else None
    if magnitude and not any(e.sampled for e in estimates):
        time = 0.5
    return OrderResult(
        order=n,
        energy=math.fsum(term.energy for term in terms if term.order == n),
        error=math.sqrt(variance),
        correlation_energy=math.fsum(term.energy for term in terms if term.order <= n),
        correlation_error=math.sqrt(sum(e.variance(_term_mask(e, 2, n)) for e in estimates)),
        average_sign=signed / magnitude if magnitude else None,
        autocorrelation_time=time,
    )


def _acceptance(estimates: Sequence[Estimate]) -> dict[str, float]:
    """Return each update's acceptance rate. An update that two samplers share gets their names too."""
    uses = Counter(update for estimate in estimates for update in estimate.moves)
    return {
        update if uses[update] == 1 else f"{update} ({e.name})": float(accepted / proposed)
        for e in estimates
        for update, (accepted, proposed) in e.moves.items()
        if proposed
    }


def _t1_warnings(run: Run, job: Identity) -> Iterator[str]:
    limit = _LARGEST_T1_CLOSED_SHELL if len(job.layout) == 1 else _LARGEST_T1_OPEN_SHELL
    if run.convergence and run.convergence.t1_diagnostic > limit:
        yield (
            f"The T1 diagnostic is {run.convergence.t1_diagnostic:.3f}, which is above {limit:g}. One "
            f"determinant may describe this system poorly, and {job.method.name.upper()} may then be far "
            "from full CI. The error bar leaves that out. Compare with other orbitals (diagmc_orbitals), or "
            "with a multireference method."
        )


def _error_bar_warnings(estimates: Sequence[Estimate]) -> Iterator[str]:
    """Yield a warning for each error bar that is missing or rests on too few samples."""
    for estimate in estimates:
        name = estimate.name
        if estimate.warning:
            yield f"The run is too short to trust the error bar of '{name}': {estimate.warning}."
        if estimate.unknown.any() and not isinstance(estimate, Stratified):  # whose warning says why
            terms = zip(estimate.terms, estimate.unknown, strict=True)
            missing = ", ".join(f"'{term.name}' at order {term.order}" for term, unknown in terms if unknown)
            yield (
                f"There is no error bar for {missing}: '{name}' missed it in {estimate.steps:,} steps. "
                "Run more steps, unless it vanishes for this Hamiltonian."
            )
