"""Threads for the deterministic part of a job. tasks.py builds on this module, and adds MPI ranks.

NumPy's copies and elementwise operations use one thread but release the GIL, so large ones are cut into
slices that run side by side.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from .arrays import Floats
from .blas import product, thread_pools
from .blas_library import most_threads

Item = TypeVar("Item")
Value = TypeVar("Value")

_ELEMENTS_AT_ONCE, _ELEMENTS_WORTH_THREADS = 200_000, 2_000_000
_MULTIPLICATIONS_AT_ONCE, _FEWEST_ROWS = 5_000_000_000, 256
"""The size of one step of `matrix_product`: a fraction of a second, but enough rows for BLAS's full speed."""

_granted: ContextVar[tuple[int, ThreadpoolController] | None] = ContextVar("granted", default=None)
"""The threads of `on_threads`. A new thread does not inherit them, so nested loops run on one thread."""
_dropped: ContextVar[threading.Event | None] = ContextVar("dropped", default=None)
"""An event that tells the running tasks of `in_parallel` that their results are no longer wanted."""


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """Let BLAS and `in_parallel` use this many threads within the block."""
    libraries = thread_pools()
    token = _granted.set((count, libraries) if count > 1 else None)
    try:
        with libraries.limit(limits=count):
            yield
    finally:
        _granted.reset(token)


@contextmanager
def pool_of(count: int, libraries: ThreadpoolController) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool of threads that each use one BLAS thread. Leaving the block drops the waiting tasks."""

    def start() -> None:
        _granted.set(None)
        libraries.limit(limits=1)  # some libraries keep the limit for each thread

    with libraries.limit(limits=1):
        pool = ThreadPoolExecutor(min(count, most_threads(libraries)), "diagmc", initializer=start)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def in_parallel(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Return `function` of each item, in order, computed on this process's threads.

    No two calls may write to one place, so that the result does not depend on their timing.
    """
    granted, tasks = _granted.get(), list(items)
    dropped = threading.Event()

    def run(task: Item) -> Value:
        stop_if_dropped()
        return function(task)

    def run_in_pool(task: Item) -> Value:
        _dropped.set(dropped)
        return function(task)

    if granted is None or len(tasks) < 2:
        return [run(task) for task in tasks]
    with pool_of(*granted) as pool:
        try:
            return list(pool.map(run_in_pool, tasks))
        finally:
            dropped.set()


def stop_if_dropped() -> None:
    """Raise if the caller's task is no longer wanted. Long tasks call this, as Ctrl-C reaches no worker."""
    if (dropped := _dropped.get()) and dropped.is_set():
        raise CancelledError


def thread_count() -> int:
    """Return the number of threads that `in_parallel` would use here."""
    granted = _granted.get()
    return granted[0] if granted else 1


def spans(count: int, size: int) -> list[slice]:
    """Cut range(count) into consecutive slices of `size` items; the last may be shorter."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def even_spans(count: int, most: int) -> list[slice]:
    """Cut range(count) into an even number of about equal slices, each of at most `most` items."""
    return spans(count, max(-(-count // max(2 * -(-count // (2 * most)), 1)), 1))


def matrix_product(left: Floats, right: Floats) -> Floats:
    """Return left @ right, computed in steps between which Ctrl-C can act."""
    out = np.empty((len(left), right.shape[1]), np.promote_types(left.dtype, right.dtype))
    for span in spans(len(left), max(_FEWEST_ROWS, _MULTIPLICATIONS_AT_ONCE // max(right.size, 1))):
        stop_if_dropped()
        product(left[span], right, out[span])
    return out


def elementwise(function: Callable[..., object], first: Floats, *others: Floats | float) -> Floats:
    """Apply a function that takes `out=`, as a ufunc does. The result has the layout of `first`."""
    return _fill(function, (first, *others), np.empty_like(first))


def contiguous(array: Floats) -> Floats:
    """Return `array` if it is C-contiguous, and otherwise such a copy."""
    return (
        array if array.flags.c_contiguous else _fill(np.positive, [array], np.empty(array.shape, array.dtype))
    )


def zeros(shape: int | Sequence[int], dtype: DTypeLike = float) -> Floats:
    """Return zeros. Unlike `np.zeros`, they lie on huge pages, which make scattered access much faster."""
    return _fill(np.positive, [0.0], np.empty(shape, dtype))


def round_into(out: Floats, array: Floats) -> Floats:
    """Copy `array` into the single-precision `out`. Numbers under 1e-12 become 0, as underflow is slow."""
    grid = 2.0**12  # the doubles near it lie 1e-12 apart
    return _fill(lambda x, out: np.subtract(x + grid, grid, out=out), [array], out)


def _fill(function: Callable[..., object], arrays: Sequence[Floats | float], out: Floats) -> Floats:
    """Call `function(*arrays, out=out)`, in slices along the slowest axis of a large `out`."""
    if out.size <= _ELEMENTS_WORTH_THREADS:
        function(*arrays, out=out)
        return out
    axis = int(np.argmax(np.array(out.strides) * (np.array(out.shape) > 1)))
    wide = [np.moveaxis(np.broadcast_to(array, out.shape), axis, 0) for array in arrays]
    target = np.moveaxis(out, axis, 0)
    in_parallel(
        lambda span: function(*(array[span] for array in wide), out=target[span]),
        spans(len(target), max(1, _ELEMENTS_AT_ONCE // target[0].size)),
    )
    return out
