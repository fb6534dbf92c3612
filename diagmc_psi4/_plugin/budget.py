"""Shares the target error of a composite energy between its sub-jobs, so that they take the least time.

Sub-job k enters the energy with weight w_k, and needs a time c_k / σ_k² to reach the error σ_k. Minimising
the total time under the constraint Σ w_k² σ_k² = error² gives

    w_k² σ_k² = error² · w_k √c_k / Σ_l w_l √c_l,

which is Neyman's allocation for stratified sampling.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    """The weight and the cost of one sub-job."""

    weight: float
    """The absolute value of the sub-job's coefficient in the composite energy; 0 if it brings no noise."""
    cost: float
    """The constant c in the sub-job's sampling time c / σ², in any unit."""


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
        shares = [claim.weight * math.sqrt(claim.cost) for claim in self._waiting]
        return math.sqrt(self._variance * shares[0] / sum(shares)) / self._waiting[0].weight

    def spend(self, error: float) -> None:
        """Record the error that a sub-job reached. One that missed its target uses up only its own share."""
        if (target := self.next_target()) is not None:
            self._variance = max(0.0, self._variance - (self._waiting[0].weight * min(error, target)) ** 2)
        del self._waiting[:1]
