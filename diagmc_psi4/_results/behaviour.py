"""Describes the series for the report: the pattern of its signs, and whether its orders shrink."""

import math
from itertools import pairwise

import numpy as np

from .._base.arrays import Floats
from .._base.methods import LOWEST_ORDER
from .result import Result, covariance_of

_SIGNIFICANT = 3.0
"""A sign or a difference of sizes counts only if it is this many standard errors away from zero."""
_ROUNDING = 1e-12
_SHORTEST_PATTERN = 3


def behaviour_of(result: Result) -> dict[str, str]:
    """Return the report's lines on signs and sizes, or none if there are too few orders for a pattern."""
    if len(result.orders) < _SHORTEST_PATTERN or not result.terms:
        return {}
    series, errors = np.array([(row.energy, row.error) for row in result.orders.values()]).T
    covariance = covariance_of(result) + np.diag(np.where(np.isinf(errors), np.inf, 0.0))
    return {"Signs": describe_signs(series, covariance), "Sizes": describe_sizes(series, covariance)}


def describe_signs(series: Floats, covariance: Floats) -> str:
    """Return the pattern of the signs of `series` = (E2, E3, …), whose covariance is [order, order].

    Molecules often settle into their pattern only from order 4, so a pattern may start at any order.
    """
    signs = [_sign(energy, variance) for energy, variance in zip(series, np.diag(covariance), strict=True)]
    marks = " ".join("?" if sign is None else "-0+"[sign + 1] for sign in signs)
    known = [sign or 0 for sign in signs]
    for start in range(len(signs) - _SHORTEST_PATTERN + 1):
        for name, step in (("monotonic", 1), ("alternating", -1)):
            if all(one * other == step for one, other in pairwise(known[start:])):
                return f"{name}{f' from order {LOWEST_ORDER + start}' if start else ''} ({marks})"
    if None in signs[-_SHORTEST_PATTERN:]:
        return f"not known within the error bars ({marks})"
    return f"neither monotonic nor alternating so far ({marks})"


def describe_sizes(series: Floats, covariance: Floats) -> str:
    """Return in words whether the orders shrink. The arguments are those of `describe_signs`.

    A series can converge while its odd and even orders take turns to be larger, so each order is also
    compared with the one two below it.
    """
    by_one, by_two = (
        {place: _growth(series, covariance, place - step, place) for place in range(step, len(series))}
        for step in (1, 2)
    )
    if grown := [LOWEST_ORDER + place for place, growth in by_two.items() if growth in (0, 1)]:
        return f"not shrinking: order {grown[-1]} is no smaller than order {grown[-1] - 2}"
    if set(by_one.values()) == {-1}:
        return "shrinking at every order"
    if set(by_two.values()) == {-1}:
        return "shrinking over every two orders"
    return "not known within the error bars"


def _growth(series: Floats, covariance: Floats, earlier: int, later: int) -> int | None:
    """Return the sign of |series[later]| − |series[earlier]|, or None if the errors hide it.

    Two orders that both vanish count as shrinking.
    """
    pair = [earlier, later]
    block, slopes = covariance[np.ix_(pair, pair)], np.copysign(1.0, series[pair]) * [-1, 1]
    if not np.isfinite(block).all():
        return None
    growth = _sign(slopes @ series[pair], slopes @ block @ slopes)
    return -1 if growth == 0 and abs(series[later]) <= _ROUNDING else growth


def _sign(value: float, variance: float) -> int | None:
    """Return 1, -1 or 0 for the sign of `value`, or None if its error hides the sign."""
    error = math.sqrt(max(variance, 0.0))
    if abs(value) > _SIGNIFICANT * error + _ROUNDING:
        return 1 if value > 0 else -1
    return 0 if error <= _ROUNDING else None
