"""The task runner: it spreads the tasks of a long sum over threads and MPI ranks.

The equations name their tasks, the cost in flop and the arrays that collect the result:

    with shared_sum([out], flop):      # `out` holds zeros
        run_tasks(add_tile, tiles)     # each tile is added to `out` by one thread of one rank
    energy = sum_tasks(tile_energy, tiles, flop)

The threads come from `parallel.on_threads` and the ranks from `on_ranks`. Without those, or where sharing
would not pay, this process runs every task. Additions happen in a fixed order, and every rank ends with
the same bits.

Inside `on_ranks`, all ranks must reach the same sums in the same order, with the same tasks and costs. So
none of these may depend on a rank's own memory or number of threads.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from .arrays import Floats, Ints
from .parallel import in_parallel, spans, thread_count

Task = TypeVar("Task")
Value = TypeVar("Value")

FLOP_WORTH_SHARING = 1e9
"""Every rank does a smaller sum for itself, so a small job has the same digits on any number of ranks."""
FLOP_PER_BYTE = 70.0
"""The flop that a matrix product does in the time that summing one byte over the ranks takes."""


@dataclass(frozen=True)
class RankGroup:
    """The MPI ranks of a job, as one of them sees them. The default is a single process."""

    rank: int = 0
    size: int = 1
    threads: int = 1
    """The number of threads of rank 0, by which all ranks cut their work into tasks."""
    add_up: Callable[[Floats], None] = lambda values: None
    """A function that replaces a contiguous array, on every rank, by its sum over the ranks."""


class _Context(NamedTuple):
    available: RankGroup | None = None
    """The ranks that could share a sum."""
    sharing: RankGroup = RankGroup()
    """The ranks that share the sum now in progress."""


_context: ContextVar[_Context] = ContextVar("ranks")
"""A new thread does not inherit this, so only the main thread talks to other ranks."""


def _current() -> _Context:
    return _context.get(_Context())


@contextmanager
def _within(context: _Context) -> Iterator[None]:
    token = _context.set(context)
    try:
        yield
    finally:
        _context.reset(token)


@contextmanager
def on_ranks(ranks: RankGroup | None) -> Iterator[None]:
    """Let these ranks share the long sums of the block. Pass None for work that the others do not do."""
    with _within(_Context(ranks)):
        yield


def worth_sharing(flop: float, nbytes: int, ranks: int) -> bool:
    """Return whether so many ranks save more time on `flop` than they lose in summing `nbytes`."""
    return flop >= FLOP_WORTH_SHARING and flop * (1 - 1 / ranks) >= FLOP_PER_BYTE * nbytes


@contextmanager
def distributed(flop: float, nbytes: int) -> Iterator[None]:
    """Divide the block's tasks among the ranks, if that pays. The block itself calls `add_up`.

    `flop` is the cost of the whole block for one process, and `nbytes` the size of all that it sums.
    """
    ranks = _current().available
    pays = ranks is not None and worth_sharing(flop, nbytes, ranks.size)
    with _within(_Context(ranks, ranks) if ranks and pays else _Context(ranks)):
        yield


@contextmanager
def shared_sum(arrays: Iterable[Floats], flop: float) -> Iterator[None]:
    """Divide the block's tasks among the ranks, if that pays, and then sum `arrays` over the ranks.

    The arrays must be contiguous and hold zeros. The block may add to them only through tasks, since
    anything else would be counted once for each rank.
    """
    outputs = list(arrays)
    with distributed(flop, sum(array.nbytes for array in outputs)):
        yield
        add_up(*outputs)


def sum_of_shares(share: Callable[[], float], flop: float) -> float:
    """Return the sum over the ranks of `share()`, which must be linear in the tasks that it runs."""
    total = np.zeros(1)
    with shared_sum([total], flop):
        total += share()
    return float(total[0])


def sum_tasks(
    function: Callable[[Task], float],
    tasks: Sequence[Task],
    flop: float,
    costs: Sequence[float] | None = None,
) -> float:
    """Return the sum of `function` over all tasks, which together cost `flop`."""
    return sum_of_shares(lambda: sum(run_tasks(function, tasks, costs), 0.0), flop)


def run_tasks(
    function: Callable[[Task], Value], tasks: Sequence[Task], costs: Sequence[float] | None = None
) -> list[Value]:
    """Run `own_tasks` on this rank's threads, and return their values. No two may write to one place."""
    own = own_tasks(tasks, costs)
    with on_ranks(None):  # no other rank runs these tasks, so they can share nothing
        return in_parallel(function, own)


def each_task(function: Callable[[Task], Value], tasks: Sequence[Task]) -> Iterator[Value]:
    """Yield the values of `run_tasks` in order, holding no more of them at a time than there are threads."""
    own = own_tasks(tasks)
    for batch in spans(len(own), thread_count()):
        with on_ranks(None):
            values = in_parallel(function, own[batch])
        while values:
            yield values.pop(0)


def own_tasks(tasks: Sequence[Task], costs: Sequence[float] | None = None) -> list[Task]:
    """Return this rank's tasks, the costliest first. Outside a shared sum, that is all of them.

    `costs` are relative, in any unit. Each task goes to the rank that has the least work so far.
    """
    ranks = _current().sharing
    weights = np.ones(len(tasks)) if costs is None else np.array(costs, dtype=float)
    loads, own = np.zeros(ranks.size), []
    for place in np.argsort(-weights, kind="stable"):
        rank = int(loads.argmin())
        loads[rank] += weights[place]
        if rank == ranks.rank:
            own.append(tasks[place])
    return own


def own_range(costs: Ints) -> range:
    """Return the indices of this rank's tasks, where they must be consecutive."""
    ranks = _current().sharing
    owners = (np.cumsum(costs) - costs / 2) * ranks.size // (costs.sum() + 1)
    return range(*np.searchsorted(owners, [ranks.rank, ranks.rank + 1]).tolist())


def own_span(count: int) -> slice:
    """Return this rank's consecutive share of `count` tasks of equal cost."""
    ranks = _current().sharing
    return slice(count * ranks.rank // ranks.size, count * (ranks.rank + 1) // ranks.size)


def add_up(*arrays: Floats) -> None:
    """Replace each contiguous array by its sum over the ranks that share the present block."""
    for array in arrays:
        _current().sharing.add_up(array)


def on_any_rank(holds: bool) -> bool:
    """Return whether `holds` is true on at least one of the ranks of `on_ranks`."""
    votes = np.array([holds], dtype=float)
    if ranks := _current().available:
        ranks.add_up(votes)
    return bool(votes[0] > 0)


def rank_count() -> int:
    """Return the number of ranks that share the present block."""
    return _current().sharing.size


def worker_count() -> int:
    """Return the number of threads, over all ranks, for which the present block should cut its tasks."""
    available, sharing = _current()
    return sharing.size * (available.threads if available else thread_count())
