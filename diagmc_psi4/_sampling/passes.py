"""Runs a sampler that pays a large fixed cost for each chain, in as few chains as possible.

Such a chain is called a pass. An example is a sampler that must rebuild (ia|bc) from the DF factors for each
batch of samples. The first pass measures the variance, and the second is sized to meet the target.
"""

import math
from dataclasses import replace

from .engine import Engine
from .goal import Goal, Progress
from .jackknife import Jackknife
from .run import Run
from .schedule import Chain
from .tally import BINS
from .terms import Passes
from .workers import Workers

_NOISE = math.sqrt(2 / BINS)
"""The relative standard error of a variance that is estimated from the bins."""


class PassEngine(Engine):
    """This engine runs one pass at a time on each MPI rank, so its result depends on the number of ranks."""

    def __init__(self, run: Run, goal: Goal, passes: Passes, ranks: int) -> None:
        super().__init__(run if goal.reached(run) else replace(run, cut=None), goal)
        self._passes, self._ranks = passes, ranks
        self._handed_out, self._seconds_at_last_chain = self.run.position, self.run.seconds

    def progress(self) -> Progress:
        """Return the progress as projected when the last pass ended, less the time that has gone by since."""
        progress = self._goal.progress(replace(self.run, seconds=self._seconds_at_last_chain), self._first)
        waited = self.run.seconds - self._seconds_at_last_chain
        remaining = max(progress.remaining_seconds - waited, 0.0)
        return replace(progress, seconds=progress.seconds + waited, remaining_seconds=remaining)

    def _hand_out(self, workers: Workers) -> None:
        if self._handed_out > self.run.position:
            return
        steps = min(self._steps_wanted(), self._ranks * self._passes.longest)
        for rank in range(min(self._ranks, steps)):
            workers.submit(
                Chain(self._handed_out, 0, self._handed_out, (steps + self._ranks - 1 - rank) // self._ranks)
            )
            self._handed_out += 1

    def _steps_wanted(self) -> int:
        """Return the number of steps for the next passes of all ranks together."""
        [estimate] = self.run.from_samplers
        if self._goal.steps is not None:
            return self._goal.steps - estimate.steps
        if estimate.warning or estimate.unknown.any():
            return max(self._ranks * self._passes.first, estimate.steps)
        steps = _steps_in_all(estimate, self._goal.sampling_target(self.run))
        # The margin at which more steps cost as much as the second passes that they save.
        ratio = self._ranks * self._passes.first / (math.sqrt(2 * math.pi) * _NOISE * steps)
        margin = 1 + _NOISE * math.sqrt(2 * math.log(max(ratio, 1.1)))
        return max(int(margin * steps) - estimate.steps, estimate.profile.trusted_steps)

    def _take_in(self) -> bool:
        while outcome := self._early.pop(self.run.position, None):
            self.run, self._seconds_at_last_chain = self.run.plus(outcome), self.run.seconds
        return self._handed_out == self.run.position and self._is_done()

    def _is_done(self) -> bool:
        return self._goal.reached(self.run)

    def _has_opened(self) -> bool:
        return self.run.sampler_steps > 0


def _steps_in_all(estimate: Jackknife, target: float) -> float:
    """Return the total number of steps N with which the error bar is expected to meet the target.

    The n steps so far keep the variance that their bins show. Each new step adds the variance s of a single
    step, which is known far better. So N solves target² = (n² variance + (N − n) s) / N².
    """
    n, square = estimate.steps, max(target**2, 1e-18 * estimate.known_variance)
    s = n * float(estimate.uncorrelated_variances @ estimate.term_weights**2) / square
    excess = n * n * estimate.known_variance / square - n * s
    return max(s / 2 + math.sqrt(max(s * s / 4 + excess, 0.0)), n)
