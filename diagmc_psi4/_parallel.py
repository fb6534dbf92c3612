"""Spreads the set-up of a job over its threads. NumPy's copies use one thread, but release the GIL."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ._arrays import Floats

Item = TypeVar("Item")
Value = TypeVar("Value")

_MULTIPLICATIONS_AT_ONCE, _FEWEST_ROWS = 5_000_000_000, 256
"""A fraction of a second, unless BLAS needs more to run at full speed."""

_granted: ContextVar[tuple[int, ThreadpoolController] | None] = ContextVar("granted", default=None)
"""A new thread does not inherit it, so nested loops and the sampling's chains stay on one thread."""


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """In the block, BLAS and `in_parallel` use this many threads."""
    libraries = ThreadpoolController()
    token = _granted.set((count, libraries) if count > 1 else None)
    try:
        with libraries.limit(limits=count):
            yield
    finally:
        _granted.reset(token)


@contextmanager
def pool_of(count: int, libraries: ThreadpoolController) -> Iterator[ThreadPoolExecutor]:
    """Threads that each get one BLAS thread. Leaving the block drops the tasks that have not started."""

    def start() -> None:
        _granted.set(None)
        libraries.limit(limits=1)  # some libraries keep the limit for each thread

    with libraries.limit(limits=1):
        pool = ThreadPoolExecutor(count, "diagmc", initializer=start)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def in_parallel(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """The values in order. No two calls may write to one place, so that timing has no effect on them."""
    granted, tasks = _granted.get(), list(items)
    if granted is None or len(tasks) < 2:
        return [function(task) for task in tasks]
    with pool_of(*granted) as pool:
        return list(pool.map(function, tasks))


def spans(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def matrix_product(left: Floats, right: Floats) -> Floats:
    """left @ right, in steps between which Ctrl-C can act."""
    out = np.empty((len(left), right.shape[1]))
    for span in spans(len(left), max(_FEWEST_ROWS, _MULTIPLICATIONS_AT_ONCE // max(right.size, 1))):
        np.matmul(left[span], right, out=out[span])
    return out
