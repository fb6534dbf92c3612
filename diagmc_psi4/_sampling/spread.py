"""Sampling on several MPI ranks: the leader hands out chains of samples, and the others send back sums."""

import time
from collections import deque
from collections.abc import Sequence

from .._base.errors import DiagMCError
from .ranks import LEADER, Ranks
from .run import Outcome
from .schedule import Chain
from .signals import HeldTermination
from .workers import CHAINS_PER_THREAD, Threads


class Cluster:
    """The leader's `Workers`: its own threads, and the threads of the ranks that run `serve`."""

    def __init__(self, ranks: Ranks, own: Threads, thread_counts: Sequence[int]) -> None:
        self._ranks, self._own = ranks, own
        self._start = time.monotonic()
        # One entry for each chain a rank can take, interleaved so that all threads start before any queues.
        self._free = deque(
            rank
            for _ in range(CHAINS_PER_THREAD)
            for rank, count in enumerate(thread_counts)
            for _ in range(count)
        )

    @property
    def room(self) -> int:
        return len(self._free)

    def submit(self, chain: Chain) -> None:
        rank = self._free.popleft()
        if rank == LEADER:
            self._own.submit(chain)
        else:
            self._ranks.send(rank, "chain", chain)

    def collect(self, timeout: float) -> list[Outcome]:
        messages = self._ranks.take("outcome")
        own = self._own.collect(0.0 if messages else min(timeout, _pause(self._start)))
        self._free.extend([LEADER] * len(own) + [message.source for message in messages])
        return own + [message.content for message in messages]


def serve(ranks: Ranks, own: Threads) -> None:
    """Run the leader's chains on this rank's threads, until it sends None in place of a chain."""
    start = time.monotonic()
    with HeldTermination() as termination:
        while not termination.pending:
            for message in ranks.take("chain"):
                if message.content is None:
                    return
                own.submit(message.content)
            for outcome in own.collect(_pause(start)):
                ranks.send(LEADER, "outcome", outcome)
        name = termination.pending.name
        ranks.give_up(f"It was sent {name}.")
    raise DiagMCError(f"MPI rank {ranks.rank} was sent {name}.")


def dismiss(ranks: Ranks) -> None:
    """End `serve` on every other rank."""
    for peer in ranks.peers:
        ranks.send(peer, "chain", None)


def _pause(start: float) -> float:
    """Return the seconds to wait between looks for messages. They grow with the run, as the chains do."""
    return min(0.0005 + (time.monotonic() - start) / 200, 0.01)
