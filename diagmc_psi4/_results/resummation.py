"""Estimates the full CI energy from a few orders of the series, by Padé and Feenberg resummation.

`series` is (E2, E3, …), the coefficients of g(z) = E2 + E3 z + E4 z² + …, and z = 1 is the physical point.
The Feenberg sum is that of Goldhammer and Feenberg, Phys. Rev. 101, 1233 (1956).

Functions act along the last axis, so that one call serves all the replicas [replica, order] of a jackknife.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._base.arrays import Floats

Jackknife = Callable[[Callable[[Floats], Floats]], tuple[float, float]]
"""A callable that returns the value and the error of a function of the series."""

_NEAR_POLE = 0.25
"""An approximant is not given if it has a pole within this distance of the path 0 ≤ z ≤ 1."""
_SIGNIFICANT = 5.0
"""A ratio has a meaningful error bar only if its denominator is this many errors away from zero."""


@dataclass(frozen=True)
class Resummation:
    """One estimate of the full CI correlation energy from the series through `order`."""

    name: str
    """The name for the report, such as 'Pade[1/2]' or 'Feenberg'."""
    method: Literal["pade", "feenberg"]
    order: int
    """The highest order that went into the estimate."""
    correlation_energy: float
    error: float
    """The standard error from sampling alone. It says nothing of the distance to full CI."""
    problem: str | None
    """The reason why the estimate means nothing, or None if it can be used."""


def resum(series: Floats, jackknife: Jackknife | None = None) -> tuple[Resummation, ...]:
    """Return a Padé approximant and a Feenberg sum through each order from 3.

    Without `jackknife`, the series is taken as exact.
    """
    measure = jackknife or (lambda function: (float(function(series)), 0.0))
    estimates = []
    for terms in range(2, len(series) + 1):
        degree = _pade_degree(terms)
        name = f"Pade[{terms - 1 - degree}/{degree}]"
        estimates.append(Resummation(name, "pade", terms + 1, *_assess(pade, terms, terms, series, measure)))
        # Feenberg's μ has the pole of the lowest Padé approximant.
        estimates.append(
            Resummation("Feenberg", "feenberg", terms + 1, *_assess(feenberg, terms, 2, series, measure))
        )
    return tuple(estimates)


def pade(series: Floats) -> Floats:
    """Return P(1) / Q(1), where the ratio of polynomials P / Q agrees with g in all the given orders."""
    denominator = _pade_denominator(series)
    # P is Q g cut off at its degree, so P(1) = Σ_j q_j (g_0 + … + g_(degree - j)).
    partial_sums = series.cumsum(axis=-1)[..., series.shape[-1] - denominator.shape[-1] :: -1]
    shared = min(denominator.shape[-1], partial_sums.shape[-1])
    return (denominator[..., :shared] * partial_sums[..., :shared]).sum(axis=-1) / denominator.sum(axis=-1)


def feenberg(series: Floats) -> Floats:
    """Return the series summed for H0 / μ in place of H0, with μ chosen so that the third order vanishes.

    E(n; μ) = Σ_k C(n - 2, k - 2) (1 - μ)^(n - k) μ^(k - 1) E(k),    μ = E2 / (E2 - E3)
    """
    mu = series[..., 0] / (series[..., 0] - series[..., 1])
    terms = [
        math.comb(n, k) * (1 - mu) ** (n - k) * mu ** (k + 1) * series[..., k]
        for n in range(series.shape[-1])
        for k in range(n + 1)
    ]
    return np.sum(terms, axis=0)


def _pade_degree(terms: int) -> int:
    """Return the degree of Q for a series of this many terms.

    The approximant is on or next to the diagonal. But [0/2] replaces [1/1], whose pole at E3 / E4 is often
    spurious.
    """
    return 2 if terms == 3 else terms // 2


def _pade_denominator(series: Floats) -> Floats:
    """Return the coefficients q_j of Q, in ascending powers of z.

    They are computed as minors of the equations Σ_j q_j g_(k - j) = 0, so that they never diverge.
    """
    terms = series.shape[-1]
    degree = _pade_degree(terms)
    places = np.arange(terms - degree, terms)[:, None] - np.arange(degree + 1)
    equations = np.where(places >= 0, series[..., places], 0.0)
    minors = [(-1) ** j * np.linalg.det(np.delete(equations, j, axis=-1)) for j in range(degree + 1)]
    return np.stack(minors, axis=-1)


def _assess(
    method: Callable[[Floats], Floats], terms: int, pole_terms: int, series: Floats, jackknife: Jackknife
) -> tuple[float, float, str | None]:
    """Return the value, error and problem of `method` applied to the first `terms` orders.

    Its poles are taken to be those of the Padé approximant of the first `pole_terms` orders.
    """
    if jackknife(lambda rows: np.abs(rows[..., :terms]).sum(axis=-1)) == (0.0, 0.0):
        return 0.0, 0.0, None
    with np.errstate(all="ignore"):
        value, error = jackknife(lambda rows: method(rows[..., :terms]))
        divisor, divisor_error = jackknife(
            lambda rows: _pade_denominator(rows[..., :pole_terms]).sum(axis=-1)
        )
    if _SIGNIFICANT * divisor_error > abs(divisor) or _SIGNIFICANT * error > abs(value):
        return value, error, "the series is too noisy for it; sample for longer"
    poles = np.roots(_pade_denominator(series[:pole_terms])[::-1])
    if (distance := np.abs(poles - np.clip(poles.real, 0, 1)).min(initial=np.inf)) < _NEAR_POLE:
        return value, error, f"it has a pole only {distance:.2f} from the path between z = 0 and 1"
    if not (math.isfinite(value) and math.isfinite(error)):
        return value, error, "its equations are singular for this series"
    return value, error, None
