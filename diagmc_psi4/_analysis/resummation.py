"""Estimates of the full CI energy from a few orders of the series.

`series` is (E2, E3, …), the coefficients of g(z) = E2 + E3 z + E4 z² + … The physical point is z = 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._arrays import Floats

Jackknife = Callable[[Callable[[Floats], float]], tuple[float, float]]
"""Gives the value and the error of a function of the series."""

_NEAR_POLE = 0.25
"""Distance from the path 0 ≤ z ≤ 1."""
_SIGNIFICANT = 5.0
"""A ratio has a meaningful error bar only if its denominator is this many errors away from zero."""


@dataclass(frozen=True)
class Resummation:
    name: str
    """Such as 'Pade[1/2]' or 'Feenberg'."""
    method: Literal["pade", "feenberg"]
    order: int
    """The highest order that went into it."""
    correlation_energy: float
    error: float
    """From sampling alone. It says nothing of the distance to full CI."""
    problem: str | None
    """None, or why the number means nothing."""


def resum(order: int, jackknife: Jackknife) -> tuple[Resummation, ...]:
    """A Padé approximant and a Feenberg sum through each order from 3 to `order`."""
    estimates = []
    for n in range(3, order + 1):
        degree = _pade_degree(n - 1)
        name = f"Pade[{n - 2 - degree}/{degree}]"
        estimates.append(Resummation(name, "pade", n, *_assess(pade, _pade_denominator, n - 1, jackknife)))
        assessment = _assess(feenberg, lambda series: _pade_denominator(series[:2]), n - 1, jackknife)
        estimates.append(Resummation("Feenberg", "feenberg", n, *assessment))
    return tuple(estimates)


def pade(series: Floats) -> float:
    """P(1) / Q(1), where P / Q agrees with g in all the terms given."""
    denominator = _pade_denominator(series)
    numerator = np.convolve(series, denominator)[: len(series) - len(denominator) + 1]
    return float(numerator.sum() / denominator.sum())


def feenberg(series: Floats) -> float:
    """The same orders for H0 / μ in place of H0, with μ chosen so that the third order vanishes.

    E(n; μ) = Σ_k C(n - 2, k - 2) (1 - μ)^(n - k) μ^(k - 1) E(k),    μ = E2 / (E2 - E3)
    """
    mu = series[0] / (series[0] - series[1])
    terms = (
        math.comb(n, k) * (1 - mu) ** (n - k) * mu ** (k + 1) * series[k]
        for n in range(len(series))
        for k in range(n + 1)
    )
    return float(sum(terms))


def _pade_degree(terms: int) -> int:
    """Of Q: on or next to the diagonal, but [0/2] for [1/1], whose pole at E3 / E4 is often spurious."""
    return 2 if terms == 3 else terms // 2


def _pade_denominator(series: Floats) -> Floats:
    """The coefficients of Q, rising. As minors of the equations Σ_j q_j g_(k - j) = 0 they never diverge."""
    degree = _pade_degree(len(series))
    padded = np.concatenate([np.zeros(degree), series])
    equations = padded[len(series) + np.arange(degree)[:, None] - np.arange(degree + 1)]
    return np.array([(-1) ** j * np.linalg.det(np.delete(equations, j, axis=1)) for j in range(degree + 1)])


def _assess(
    method: Callable[[Floats], float],
    denominator: Callable[[Floats], Floats],
    terms: int,
    jackknife: Jackknife,
) -> tuple[float, float, str | None]:
    """Value, error and problem, from the first `terms` of the series."""
    if jackknife(lambda series: float(np.abs(series[:terms]).sum())) == (0.0, 0.0):
        return 0.0, 0.0, None
    with np.errstate(all="ignore"):
        value, error = jackknife(lambda series: method(series[:terms]))
        divisor, divisor_error = jackknife(lambda series: float(denominator(series[:terms]).sum()))
        distance, _ = jackknife(lambda series: _pole_distance(denominator(series[:terms])))
    if _SIGNIFICANT * divisor_error > abs(divisor) or _SIGNIFICANT * error > abs(value):
        return value, error, "the series is too noisy for it; sample for longer"
    if distance < _NEAR_POLE:
        return (
            value,
            error,
            f"it has a pole too near the path from z = 0 to 1 (at a distance of {distance:.2f})",
        )
    if not math.isfinite(value):
        return value, error, "its equations are singular for this series"
    return value, error, None


def _pole_distance(denominator: Floats) -> float:
    if not np.isfinite(denominator).all():
        return math.nan
    poles = np.roots(denominator[::-1])
    return float(np.abs(poles - np.clip(poles.real, 0, 1)).min(initial=np.inf))
