"""The threaded copies and products against plain NumPy."""

import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from diagmc_psi4._base import parallel as _parallel
from diagmc_psi4._base.parallel import contiguous, elementwise, in_parallel, matrix_product, on_threads, zeros


@settings(max_examples=40)
@given(st.lists(st.integers(0, 5), min_size=4, max_size=4), st.permutations(range(4)), st.integers(1, 3))
def test_pieces_add_up_to_what_numpy_gives(shape, axes, threads):
    rng = np.random.default_rng(0)
    x = rng.normal(size=shape).transpose(axes)
    y, matrix = rng.normal(size=x.shape[2:]), rng.normal(size=(7, 3))
    with pytest.MonkeyPatch.context() as patch, on_threads(threads):
        for limit in ("ELEMENTS_AT_ONCE", "ELEMENTS_WORTH_THREADS", "MULTIPLICATIONS_AT_ONCE", "FEWEST_ROWS"):
            patch.setattr(_parallel, f"_{limit}", 3)
        assert np.array_equal(elementwise(np.subtract, x, y), x - y)
        assert np.array_equal(contiguous(x), x)
        assert contiguous(x).flags.c_contiguous
        assert np.array_equal(zeros(shape), np.zeros(shape))
        assert matrix_product(matrix, matrix.T) == pytest.approx(matrix @ matrix.T)


def test_tasks_share_the_threads_and_start_none_of_their_own():
    both_running = threading.Barrier(2, timeout=30)

    def task(_):
        both_running.wait()
        return {threading.get_ident(), *in_parallel(lambda _: threading.get_ident(), range(3))}

    with on_threads(2):
        first, second = in_parallel(task, range(2))
    assert len(first) == len(second) == 1
    assert first != second


def test_a_long_task_is_stopped_when_its_caller_is():
    started, ended = threading.Event(), []

    def task(number):
        if number == 0:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        for _ in range(3000):
            _parallel.stop_if_dropped()
            time.sleep(0.01)
        ended.append(number)

    with pytest.raises(KeyboardInterrupt), on_threads(2):
        in_parallel(task, range(2))
    assert started.is_set() and not ended


def test_an_error_in_a_task_is_raised_and_blas_is_left_as_it_was():
    before = threadpool_info()
    with pytest.raises(ZeroDivisionError), on_threads(3):
        in_parallel(lambda n: 1 / n, range(-5, 5))
    assert threadpool_info() == before
