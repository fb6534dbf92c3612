"""Runs the sampling loop: it hands chains to the workers and takes in their sums until the goal is met.

Chains are taken in in the order of their sequence, whichever finishes first. So the result does not depend on
the number or the speed of the workers.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

from .._base.errors import DiagMCError
from .goal import Goal, Progress
from .run import Outcome, Run
from .schedule import OPENING_CHAINS, Cursor, opening_steps
from .workers import Workers

TICK_SECONDS = 0.1


class Engine(ABC):
    """An engine advances `run`, which is a valid state at every moment, even after an exception."""

    def __init__(self, run: Run, goal: Goal) -> None:
        self.run = self._first = run
        self._goal = goal
        self._early: dict[int, Outcome] = {}
        """The chains that finished before an earlier chain did, by their position."""

    def sample(self, workers: Workers, tick: Callable[[Run], None]) -> None:
        """Sample until the goal or the time limit is reached, and call `tick` about ten times a second."""
        start = last_tick = time.monotonic()
        earlier_seconds = self.run.seconds
        done = self._is_done()
        while not done:
            self._hand_out(workers)
            self._early.update((outcome.chain.position, outcome) for outcome in workers.collect(TICK_SECONDS))
            done = self._take_in()
            now = time.monotonic()
            self.run = replace(self.run, seconds=earlier_seconds + now - start)
            if now - start >= self._goal.max_time:
                done = done or self._has_opened()
            if not done and now - last_tick >= TICK_SECONDS:
                last_tick = now
                tick(self.run)

    @abstractmethod
    def progress(self) -> Progress: ...

    @abstractmethod
    def _hand_out(self, workers: Workers) -> None:
        """Submit further chains, as far as the workers have room for them."""

    @abstractmethod
    def _take_in(self) -> bool:
        """Add the finished chains that are next in order to the run, and return whether it is done."""

    @abstractmethod
    def _is_done(self) -> bool: ...

    @abstractmethod
    def _has_opened(self) -> bool:
        """Return whether every term has an error bar. Until then not even the time limit stops a run."""


class SamplingEngine(Engine):
    """This engine runs the chains of a plan's samplers, in the order that schedule.py defines."""

    def __init__(self, run: Run, goal: Goal) -> None:
        fewest = opening_steps([tally.profile for tally in run.tallies])
        if goal.steps is not None and goal.steps < fewest:
            raise DiagMCError(
                f"{goal.steps} steps are too few to give every sampled term an error bar. "
                f"Ask for at least {fewest}, or for a target error."
            )
        whole = replace(run, cut=None)
        keeps_cut = goal.steps is not None and (
            goal.steps == run.sampler_steps or goal.steps < whole.sampler_steps
        )
        super().__init__(run if keeps_cut else whole, goal)
        self._cursor = Cursor(run.tallies)
        self._cut_position: int | None = None

    def progress(self) -> Progress:
        return self._goal.progress(self.run, self._first)

    def _has_opened(self) -> bool:
        return self.run.position >= OPENING_CHAINS * len(self.run.tallies)

    def _hand_out(self, workers: Workers) -> None:
        limit = self._goal.steps
        while workers.room > 0 and (limit is None or self._cursor.steps < limit):
            shares = self.run.shares_at(self._cursor.position)
            if shares is None:
                return
            chain = self._cursor.advance(shares)
            if limit is not None and self._cursor.steps > limit:
                chain = replace(chain, steps=chain.steps - (self._cursor.steps - limit))
                self._cut_position = chain.position
            workers.submit(chain)

    def _take_in(self) -> bool:
        while outcome := self._early.pop(self.run.position, None):
            if outcome.chain.position == self._cut_position:
                self.run = replace(self.run, cut=outcome)
            else:
                self.run = self.run.plus(outcome)
            if self._is_done():
                return True
        return False

    def _is_done(self) -> bool:
        """Return whether the goal is met.

        A target error is tested at most 128 times while the number of chains doubles, at fixed positions.
        """
        position = self.run.position
        stride = 1 << max(position.bit_length() - 8, 0)
        return (self._goal.steps is not None or position % stride == 0) and self._goal.reached(self.run)
