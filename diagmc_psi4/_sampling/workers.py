"""The threads that run chains. A chain is a batch of samples with a random stream of its own."""

import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Protocol

import numpy as np

from .._base.arrays import Floats
from .._base.blas import thread_pools
from .._base.errors import DiagMCError
from .._base.parallel import pool_of
from .run import Outcome
from .schedule import Chain
from .tally import as_rows
from .terms import Sampler, StopFlag

CHAINS_PER_THREAD = 3
"""The chains that a thread may hold: one running and the others queued, so that it never waits for work."""

Work = Callable[[Chain, StopFlag], Floats]
"""A function that runs a chain, unless the flag stops it, and returns its sums as [block, statistic]."""


class Workers(Protocol):
    """Something that runs chains: the threads of this process, or those of all ranks."""

    @property
    def room(self) -> int:
        """The number of further chains that can be submitted now."""

    def submit(self, chain: Chain) -> None:
        """Queue a chain, and return at once."""

    def collect(self, timeout: float) -> list[Outcome]:
        """Return the finished chains, in any order. Wait at most `timeout` seconds for the first."""


class Threads:
    """The `Workers` of this process. The main thread runs no chain, so it is always free to take a signal."""

    def __init__(self, work: Work, count: int) -> None:
        self._work = work
        self._stop = np.zeros(1, dtype=np.uint8)
        self._stack = ExitStack()
        self._pool = self._stack.enter_context(pool_of(count, thread_pools()))
        self._finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self.room = CHAINS_PER_THREAD * count

    def submit(self, chain: Chain) -> None:
        self.room -= 1
        self._pool.submit(self._run, chain).add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[Outcome]:
        try:
            finished = [self._finished.get(timeout=timeout)]
        except queue.Empty:
            return []
        finished += [self._finished.get() for _ in range(self._finished.qsize())]
        self.room += len(finished)
        return [future.result() for future in finished]

    def close(self) -> None:
        """Abandon the unfinished chains."""
        self._stop[0] = 1
        self._stack.close()

    def _run(self, chain: Chain) -> Outcome:
        start = time.thread_time()
        rows = self._work(chain, self._stop)
        if not np.isfinite(rows).all():
            raise DiagMCError(
                "Sampling gave a sum that is not finite. "
                "Check the integrals and orbital energies for huge or missing values."
            )
        return Outcome(chain, rows, time.thread_time() - start)


def sampling_work(samplers: Sequence[Sampler], seed: int) -> Work:
    """Return the `Work` that runs each chain with its sampler, and checks the number of samples."""

    def work(chain: Chain, stop: StopFlag) -> Floats:
        sampler = samplers[chain.sampler]
        rows = as_rows(sampler.run(chain.stream(seed), chain.steps, stop))
        if rows[:, 0].sum() != chain.steps:
            raise RuntimeError(f"'{sampler.name}' ran {rows[:, 0].sum():.0f} steps of {chain.steps}.")
        return rows[rows[:, 0] > 0]

    return work
