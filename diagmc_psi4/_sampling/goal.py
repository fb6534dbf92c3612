"""Decides when a run may stop, and projects how long it still has to go."""

import math
from dataclasses import dataclass

from .run import Run, error_of, known_error_of

PATIENCE = 100
"""The run stops waiting for a term that a walk has not visited in this many times its trusted steps."""


@dataclass(frozen=True)
class Progress:
    """A snapshot of a running job, for the progress report."""

    steps: int
    correlation_energy: float
    error: float
    seconds: float
    """The wall time of sampling since this process started or resumed the run."""
    remaining_seconds: float
    """The projected time to the goal, ignoring the time limit. It is infinite until it can be estimated."""


@dataclass(frozen=True)
class Goal:
    """A run ends at a target error (in Eh, or 0 for the exact sum), a number of steps, or a time limit."""

    target_error: float
    steps: int | None
    """The number of steps to run. If it is set, it replaces the target error."""
    max_time: float

    def __str__(self) -> str:
        if self.steps is not None:
            return f"{self.steps:,} steps"
        return f"the target error of {self.target_error:g} Eh" if self.target_error else "the exact sum"

    def sampling_target(self, run: Run) -> float:
        """Return the part of the target error that is left for the sampling of `run`."""
        if not run.remainder:
            return self.target_error
        return math.sqrt(max(self.target_error**2 - run.remainder**2, 0.0))

    def reached(self, run: Run) -> bool:
        return not (run.tallies or run.sums) or self.reached_by_sums(run) or self._reached_by_samplers(run)

    def reached_by_sums(self, run: Run) -> bool:
        """Return whether the finite sums are complete, or meet the target with a trusted error bar."""
        if not any(estimate.sampled for estimate in run.from_sums):
            return bool(run.sums)
        trusted = self.steps is None and not any(estimate.warning for estimate in run.from_sums)
        return trusted and 0 < error_of(run.from_sums) <= self.sampling_target(run)

    def _reached_by_samplers(self, run: Run) -> bool:
        """Return whether the samplers have run their steps, or meet the target with trusted error bars."""
        if self.steps is not None:
            return run.sampler_steps >= self.steps
        if not (run.tallies and self.target_error):
            return False
        if any(tally.steps < tally.profile.trusted_steps for tally in run.totals):
            return False
        return known_error_of(run.from_samplers) <= self.sampling_target(run) and not any(
            estimate.warning
            or (estimate.unknown.any() and estimate.steps < PATIENCE * estimate.profile.trusted_steps)
            for estimate in run.from_samplers
        )

    def progress(self, run: Run, first: Run) -> Progress:
        """Return the progress of the samplers. `first` is the run as this process started or resumed it."""
        if self.steps is not None:
            growth = self.steps / max(run.sampler_steps, 1)
        else:
            to_trust = max(
                estimate.profile.trusted_steps / max(estimate.steps, 1) for estimate in run.from_samplers
            )
            ratio = error_of(run.from_samplers) / self.target_error
            growth = max(ratio * ratio, to_trust)
        seconds, new_steps = run.seconds - first.seconds, run.sampler_steps - first.sampler_steps
        remaining = (
            max(growth - 1, 0) * run.sampler_steps * seconds / new_steps if new_steps > 0 else math.inf
        )
        return Progress(run.sampler_steps, run.correlation_energy, run.error, seconds, remaining)
