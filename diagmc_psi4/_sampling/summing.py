"""Computes the pieces of a plan's finite sums, until the target error is met or no piece is left."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from . import schedule
from .engine import Engine
from .goal import Goal, Progress
from .partial_sum import TRUSTED_PIECES, PartialSum
from .run import Run, error_of
from .schedule import Chain
from .strata import OPENING_PIECES, order_of, sizes
from .terms import FiniteSum, StopFlag
from .workers import Workers

_LONGEST_CHAIN_SHARE = 32
"""A chain is at most this fraction of the pieces before it, so that a target is not overshot."""
_HISTORY_GROWTH = 1.2
"""The history of the error gets a new point whenever the steps have grown by this factor."""


class Pieces:
    """This callable computes the pieces of a chain. The chain's `index` is its start in the sum's order."""

    def __init__(self, sums: Sequence[FiniteSum], run: Run) -> None:
        self.sums = sums
        self._orders = [order_of(partial.labels, run.seed, k) for k, partial in enumerate(run.sums)]

    def of(self, chain: Chain) -> np.ndarray:
        """Return the indices of the chain's pieces, in ascending order."""
        return np.sort(self._orders[chain.sampler][chain.index : chain.index + chain.steps])

    def __call__(self, chain: Chain, stop: StopFlag) -> Floats:
        return self.sums[chain.sampler].values(self.of(chain), stop)


class SummingEngine(Engine):
    """This engine computes the finite sums of a plan, one after another."""

    def __init__(self, run: Run, goal: Goal, pieces: Pieces, free_cost: float) -> None:
        """Once the target is met, the rest is summed too if it costs at most `free_cost` modelled seconds."""
        super().__init__(run, goal)
        self._pieces, self._free_cost = pieces, free_cost
        self._chains = self._all_chains()
        self._position = 0

    def progress(self) -> Progress:
        run, first = self.run, self._first
        seconds, done = run.seconds - first.seconds, cost_left(first.sums) - cost_left(run.sums)
        to_do = cost_left(run.sums) - self._cost_never_paid()
        remaining = max(to_do, 0) * seconds / done if done > 0 else math.inf
        return Progress(run.steps, run.correlation_energy, run.error, seconds, remaining)

    def _cost_never_paid(self) -> float:
        """Return the modelled seconds of the pieces that will still be left when the target is met.

        It assumes that the variance falls as the sizes of the strata predict.
        """
        partial, error = self.run.sums[0], error_of(self.run.from_sums)
        if len(self.run.sums) > 1 or not partial.guided or not 0 < error < math.inf:
            return 0.0
        wanted = partial.expected_variance * (self._goal.sampling_target(self.run) / error) ** 2
        scale = sizes(len(partial.counts))
        # Each row is a possible end of the run, with the fraction of each stratum that is then computed.
        shares = np.minimum(np.geomspace(1e-9, 1 / scale[-1], 400)[:, None] * scale, 1.0)
        variances = (1 / shares - 1) @ (partial.counts * scale**2) / (partial.counts @ scale) ** 2
        left = float(((1 - shares) @ partial.counts)[variances <= wanted].max(initial=0.0))
        return left * partial.piece_cost if left * partial.piece_cost > self._free_cost else 0.0

    def _all_chains(self) -> Iterator[Chain]:
        """Yield the chains: first the opening pieces of every sum, and then the rest.

        A chain's length depends only on where it starts, so a resumed run repeats the same chains.
        """
        places, position = [partial.taken for partial in self._first.sums], 0
        for opening in (True, False):
            for k, (partial, whole) in enumerate(zip(self._first.sums, self._pieces.sums, strict=True)):
                end = (
                    int(np.minimum(partial.counts, OPENING_PIECES).sum()) if opening else len(partial.labels)
                )
                while places[k] < end:
                    steps = max(int(schedule.LONGEST_CHAIN_SECONDS / whole.piece_cost), whole.batch)
                    if partial.guided:
                        steps = min(steps, max(places[k] // _LONGEST_CHAIN_SHARE, TRUSTED_PIECES // 4))
                    chain = Chain(position, k, places[k], min(steps, end - places[k]))
                    places[k], position = places[k] + chain.steps, position + 1
                    yield chain

    def _hand_out(self, workers: Workers) -> None:
        while workers.room > 0 and (chain := next(self._chains, None)):
            workers.submit(chain)

    def _take_in(self) -> bool:
        while outcome := self._early.pop(self._position, None):
            sums, chain, run = list(self.run.sums), outcome.chain, self.run
            sums[chain.sampler] = sums[chain.sampler].plus(
                self._pieces.of(chain), outcome.rows, outcome.seconds
            )
            run = replace(run, sums=tuple(sums))
            last_recorded = run.history[-1][0] if run.history else 0
            if 0 < run.error < math.inf and run.steps > _HISTORY_GROWTH * last_recorded:
                run = replace(run, history=(*run.history, (run.steps, run.error)))
            self.run, self._position = run, self._position + 1
            if self._is_done():
                return True
        return False

    def _is_done(self) -> bool:
        left = cost_left(self.run.sums)
        return not left or (left > self._free_cost and self._goal.reached_by_sums(self.run))

    def _has_opened(self) -> bool:
        return all(partial.has_error_bar for partial in self.run.sums)


def cost_left(sums: Sequence[PartialSum]) -> float:
    """Return the modelled seconds of the pieces that have not been computed."""
    return sum(partial.left * partial.piece_cost for partial in sums)
