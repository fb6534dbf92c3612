"""Spreads the set-up of a job over its threads. NumPy's copies use one thread, but release the GIL."""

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
"""A fraction of a second, unless BLAS needs more to run at full speed."""

_granted: ContextVar[tuple[int, ThreadpoolController] | None] = ContextVar("granted", default=None)
"""A new thread does not inherit it, so nested loops and the sampling's chains stay on one thread."""
_dropped: ContextVar[threading.Event | None] = ContextVar("dropped", default=None)


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """In the block, BLAS and `in_parallel` use this many threads."""
    libraries = thread_pools()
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
        pool = ThreadPoolExecutor(min(count, most_threads(libraries)), "diagmc", initializer=start)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def in_parallel(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """The values in order. No two calls may write to one place, so that timing has no effect on them."""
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
    """A long task of `in_parallel` calls this now and then: Ctrl-C reaches only the main thread."""
    if (dropped := _dropped.get()) and dropped.is_set():
        raise CancelledError


def thread_count() -> int:
    granted = _granted.get()
    return granted[0] if granted else 1


def spans(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def even_spans(count: int, most: int) -> list[slice]:
    """An even number of about equal lengths, which suits two threads."""
    return spans(count, max(-(-count // max(2 * -(-count // (2 * most)), 1)), 1))


def matrix_product(left: Floats, right: Floats) -> Floats:
    """left @ right, in steps between which Ctrl-C can act."""
    out = np.empty((len(left), right.shape[1]), np.promote_types(left.dtype, right.dtype))
    for span in spans(len(left), max(_FEWEST_ROWS, _MULTIPLICATIONS_AT_ONCE // max(right.size, 1))):
        stop_if_dropped()
        product(left[span], right, out[span])
    return out


def elementwise(function: Callable[..., object], first: Floats, *others: Floats | float) -> Floats:
    """For a function like a ufunc. The result has the shape and layout of `first`."""
    return _fill(function, (first, *others), np.empty_like(first))


def contiguous(array: Floats) -> Floats:
    return (
        array if array.flags.c_contiguous else _fill(np.positive, [array], np.empty(array.shape, array.dtype))
    )


def zeros(shape: int | Sequence[int], dtype: DTypeLike = float) -> Floats:
    """Unlike `np.zeros`, it gets huge pages, which make scattered reads and writes much faster."""
    return _fill(np.positive, [0.0], np.empty(shape, dtype))


def round_into(out: Floats, array: Floats) -> Floats:
    """Copy to single precision. Numbers under 1e-12 become 0, since products that underflow are slow."""
    grid = 2.0**12  # the doubles near it lie 1e-12 apart
    return _fill(lambda x, out: np.subtract(x + grid, grid, out=out), [array], out)


def _fill(function: Callable[..., object], arrays: Sequence[Floats | float], out: Floats) -> Floats:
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
