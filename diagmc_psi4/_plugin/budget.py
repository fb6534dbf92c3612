"""Shares the target error of a composite energy between its sub-jobs, so that they take the least time.

Sub-job k enters the energy with weight w_k, and needs a time c_k / σ_k² to reach the error σ_k. Minimising
the total time under the constraint Σ w_k² σ_k² = error² gives

    w_k² σ_k² = error² · w_k √c_k / Σ_l w_l √c_l,

which is Neyman's allocation for stratified sampling.

A table of differences has one such constraint for each row r, with weights w_rk. With Lagrange multipliers
λ_r, its optimum is the allocation above for the weights w_k² = Σ_r λ_r w_rk².
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats

_ITERATIONS = 200
"""The number of updates of the multipliers. Too few would cost time, but never miss a target."""
_LEAST_MULTIPLIER = 1e-30
"""The floor, relative to the largest multiplier, that keeps every weight positive."""


@dataclass(frozen=True)
class Claim:
    """The weight and the cost of one sub-job."""

    weight: float
    """The absolute value of the sub-job's coefficient in the composite energy; 0 if it brings no noise."""
    cost: float
    """The constant c in the sub-job's sampling time c / σ², in any unit."""

    @property
    def share(self) -> float:
        """The product w √c, to which the sub-job's part of the variance is proportional."""
        return self.weight * math.sqrt(self.cost)


def combined_cost(claims: Sequence[Claim]) -> float:
    """Return the constant c in the time c / σ² of a composite energy whose sub-jobs share a `Budget`."""
    return sum(claim.share for claim in claims) ** 2


class Budget:
    """The variance that the remaining sub-jobs may still add to the composite energy.

    Sub-jobs run in the order of their claims. What one does not use, as when it is exact, goes to the rest.
    """

    def __init__(self, error: float, claims: Sequence[Claim]) -> None:
        self._variance = error**2
        self._waiting = list(claims)

    def next_target(self) -> float | None:
        """Return the target error of the next sub-job in Eh, or None if its error does not count."""
        if not self._waiting or not self._waiting[0].weight:
            return None
        shares = [claim.share for claim in self._waiting]
        return math.sqrt(self._variance * shares[0] / sum(shares)) / self._waiting[0].weight

    def spend(self, error: float) -> None:
        """Record the error that a sub-job reached. One that missed its target uses up only its own share."""
        if (target := self.next_target()) is not None:
            self._variance = max(0.0, self._variance - (self._waiting[0].weight * min(error, target)) ** 2)
        del self._waiting[:1]


class DifferenceBudget:
    """The variance that the remaining molecules may still add to each of several energy differences.

    Molecules run in order, and what one does not use goes to the rest, as in a `Budget`.
    """

    def __init__(self, error: float, weights: Floats, costs: Sequence[float]) -> None:
        """`weights` [difference, molecule] are the coefficients, of which no column may be all 0."""
        self._variances = np.full(len(weights), error**2)
        self._squares = np.square(weights)
        self._costs = np.array(costs, float)

    def next_target(self) -> float:
        """Return the target error of the next molecule in Eh."""
        is_open = self._squares.any(axis=1)
        # With each row divided by its allowance, every constraint reads: load = Σ_k squares σ_k² ≤ 1.
        squares = self._squares[is_open] / self._variances[is_open, None]
        multipliers = np.ones(len(squares))
        for _ in range(_ITERATIONS):
            variances = np.sqrt(self._costs / (multipliers @ squares))
            loads = squares @ variances
            multipliers *= loads
            multipliers = np.maximum(multipliers / multipliers.max(), _LEAST_MULTIPLIER)
        return math.sqrt(variances[0] / loads.max())

    def spend(self, error: float) -> None:
        """Record the error that a molecule reached. One that missed its target uses up only its own share."""
        self._variances -= self._squares[:, 0] * min(error, self.next_target()) ** 2
        self._squares, self._costs = self._squares[:, 1:], self._costs[1:]
