"""The stop rule, and how far a run is from it."""

import math
from dataclasses import dataclass

from .run import Run

PATIENCE = 100
"""A walk that has not met a term in this many times its trusted steps is not waited for."""


@dataclass(frozen=True)
class Progress:
    steps: int
    correlation_energy: float
    error: float
    seconds: float
    """Of sampling, since this process started or resumed it."""
    remaining_seconds: float
    """Projected to the goal, whatever the time limit; infinite while there is nothing to go by."""


@dataclass(frozen=True)
class Goal:
    target_error: float
    steps: int | None
    """In place of the target."""
    max_time: float

    def __str__(self) -> str:
        return (
            f"the target error of {self.target_error:g} Eh" if self.steps is None else f"{self.steps:,} steps"
        )

    def reached(self, run: Run) -> bool:
        if not run.tallies:
            return True
        if self.steps is not None:
            return run.steps >= self.steps
        if any(tally.steps < tally.profile.trusted_steps for tally in run.totals):
            return False
        return run.known_error <= self.target_error and not any(
            estimate.doubt
            or (estimate.unknown.any() and estimate.steps < PATIENCE * estimate.profile.trusted_steps)
            for estimate in run.estimates
        )

    def progress(self, run: Run, first: Run) -> Progress:
        """For a run that was `first` when this process took it up."""
        if self.steps is not None:
            growth = self.steps / max(run.steps, 1)
        else:
            to_trust = max(
                estimate.profile.trusted_steps / max(estimate.steps, 1) for estimate in run.estimates
            )
            ratio = run.error / self.target_error
            growth = max(ratio * ratio, to_trust)
        seconds, new_steps = run.seconds - first.seconds, run.steps - first.steps
        remaining = max(growth - 1, 0) * run.steps * seconds / new_steps if new_steps > 0 else math.inf
        return Progress(run.steps, run.correlation_energy, run.error, seconds, remaining)
