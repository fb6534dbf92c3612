"""The MPI ranks that share a long exact sum. Each of them must reach the same sums, in the same order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .arrays import Floats, Ints
from .parallel import thread_count

Item = TypeVar("Item")

FLOP_WORTH_SHARING = 2e10
"""Less is done by every rank for itself, so that a small job has the same digits on any number of them."""


@dataclass(frozen=True)
class Team:
    """How work is cut up may depend on its fields, but on no rank's own memory or threads."""

    rank: int = 0
    size: int = 1
    threads: int = 1
    """Of the leader."""
    add_up: Callable[[Floats], None] = lambda values: None
    """Replace the contiguous `values`, on every rank, by their sum over the ranks."""

    def share(self, items: Sequence[Item], costs: Sequence[float] | None = None) -> list[Item]:
        """This rank's items, the costliest first."""
        weights = np.ones(len(items)) if costs is None else np.array(costs, dtype=float)
        loads, own = np.zeros(self.size), []
        for place in np.argsort(-weights, kind="stable"):
            rank = int(loads.argmin())
            loads[rank] += weights[place]
            if rank == self.rank:
                own.append(items[place])
        return own

    def stretch(self, costs: Ints) -> range:
        """This rank's items, where they must be consecutive."""
        owners = (np.cumsum(costs) - costs / 2) * self.size // (costs.sum() + 1)
        return range(*np.searchsorted(owners, [self.rank, self.rank + 1]).tolist())

    def span(self, count: int) -> slice:
        """The same for items of equal cost."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def total(self, value: float) -> float:
        values = np.array([value], dtype=float)
        self.add_up(values)
        return float(values[0])

    def any(self, holds: bool) -> bool:
        """Whether it does on some rank."""
        return self.total(holds) > 0


ALONE = Team()

_team: ContextVar[Team | None] = ContextVar("team", default=None)
"""A new thread does not inherit it."""


@contextmanager
def in_team(team: Team | None) -> Iterator[None]:
    """With None, for work that the other ranks do not do."""
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)


def team_for(flop: float) -> Team:
    """The ranks that share so much work: all, or this one alone."""
    team = _team.get()
    return team if team and flop >= FLOP_WORTH_SHARING else Team(threads=thread_count())
