"""Products of views in every layout against plain NumPy."""

import os
import platform
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError
from diagmc_psi4._base import blas
from diagmc_psi4._base.blas import product, routine, symmetric_product, thread_pools
from diagmc_psi4._base.blas_library import most_threads
from diagmc_psi4._base.parallel import pool_of

LAYOUTS = st.sampled_from(["rows", "columns", "padded", "gaps", "reversed"])
SIZES = st.integers(0, 4)


def laid_out(rng, shape, layout):
    *stack, m, n = shape
    if layout == "columns":
        return rng.normal(size=(*stack, n, m + 1)).swapaxes(-1, -2)[..., :m, :]
    wide = rng.normal(size=(*stack, m, 2 * n))
    views = {"padded": wide[..., :n], "gaps": wide[..., ::2], "reversed": wide[..., ::-1, :n]}
    return views.get(layout, wide[..., :n].copy())


@settings(max_examples=300)
@given(SIZES, SIZES, SIZES, st.tuples(*[LAYOUTS] * 3), st.tuples(*[st.booleans()] * 3))
def test_a_product_is_numpys(m, n, k, layouts, switches):
    rng, (left_stacked, right_stacked, accumulate) = np.random.default_rng(0), switches
    left = laid_out(rng, (3,) * left_stacked + (m, k), layouts[0])
    right = laid_out(rng, (3,) * right_stacked + (k, n), layouts[1])
    out = laid_out(rng, (left @ right).shape, layouts[2])
    expected = 0.5 * left @ right + accumulate * out
    assert product(left, right, out, 0.5, accumulate) is out
    assert np.allclose(out, expected)
    assert np.allclose(product(left, right), left @ right)


@settings(max_examples=100)
@given(SIZES, SIZES, LAYOUTS, LAYOUTS, st.booleans())
def test_a_symmetric_product_touches_only_the_lower_triangle(n, k, first, second, accumulate):
    rng = np.random.default_rng(0)
    rows, out = laid_out(rng, (n, k), first), laid_out(rng, (n, n), second)
    expected = np.tril(2 * rows @ rows.T + accumulate * out) + np.triu(out, 1)
    assert np.allclose(symmetric_product(rows, out, 2.0, accumulate), expected)
    assert np.allclose(symmetric_product(rows), np.tril(rows @ rows.T))


@pytest.mark.parametrize("size", [0, 1, 3])
def test_eigenvectors_rebuild_their_matrix(size):
    matrix = np.add.outer(np.arange(size), np.arange(size)) - 2.5
    values, vectors = blas.symmetric_eigenvectors(matrix)
    assert np.allclose(vectors * values @ vectors.T, matrix)


def test_shapes_that_disagree_are_refused():
    with pytest.raises(ValueError, match="shape"):
        product(np.ones((2, 3)), np.ones((2, 3)))
    with pytest.raises(ValueError, match="shape"):
        symmetric_product(np.ones((2, 3)), np.ones((3, 3)))


def test_a_routine_of_another_signature_is_refused(monkeypatch):
    from scipy.linalg import cython_blas

    assert all(routine(name) for name in ("dgemm", "sgemm", "dsyrk", "ssyrk"))
    monkeypatch.setitem(cython_blas.__pyx_capi__, "dgemm", cython_blas.__pyx_capi__["sgemm"])
    with pytest.raises(DiagMCError, match="declares dgemm as"):
        routine("dgemm")


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="asks glibc's loader")
@pytest.mark.parametrize("imports", ["psi4, scipy.linalg", "scipy.linalg, psi4"])
def test_the_library_named_is_the_one_that_the_loader_bound(imports, tmp_path):
    code = f"import {imports}; from diagmc_psi4._base.blas import description; print(description())"
    environment = os.environ | {"LD_DEBUG": "bindings", "OPENBLAS_CORETYPE": "Nehalem"}  # none to prefer
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    bound, *_ = re.findall(r"/cython_blas\S+ \S+ to (\S+) .*`(?:scipy_)?dgemm_'", done.stderr)
    assert done.stdout.split()[0] in "/".join(Path(bound).resolve().parts[-2:])


CHOICE = """
import ctypes, psi4, numpy as np
from diagmc_psi4._base import blas
from diagmc_psi4._base import blas_library
blas_library._cpu_is_amds = lambda: {amd}
blas_library._AVX512_KERNELS = ("Nehalem",) * {wide}  # so that it runs on any CPU
print(blas.description().split()[0])
pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
for name in ("dgemm", "sgemm", "dsyrk", "ssyrk") * ({amd} and {wide}):
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(blas.routine(name), None)
    assert "openblas" in blas_library._file_at(address).name
for kind in (np.float32, np.float64):
    a = np.arange(12, dtype=kind).reshape(3, 4)
    assert (blas.product(a, a.T) == a @ a.T).all() and (blas.symmetric_product(a) == np.tril(a @ a.T)).all()
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="MKL runs on no other")
def test_openblas_takes_the_place_of_mkl_where_only_it_has_avx512(tmp_path):
    def library(amd, wide):
        environment = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
        command = [sys.executable, "-c", CHOICE.format(amd=amd, wide=wide)]
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True).strip()

    if library(amd=False, wide=True) != "mkl":
        pytest.skip("this Psi4 has no MKL")
    assert library(amd=True, wide=False) == "mkl"
    assert library(amd=True, wide=True) == "openblas"


def test_no_more_threads_run_than_openblas_takes():
    libraries = thread_pools()
    if not len(libraries.select(internal_api="openblas").select(threading_layer=["pthreads", "openmp"])):
        pytest.skip("no OpenBLAS with threads is loaded")
    limit, release = most_threads(libraries), threading.Event()
    assert 2 <= limit <= 1024
    with pool_of(limit + 5, libraries) as pool:
        before = threading.active_count()
        tasks = [pool.submit(release.wait) for _ in range(limit + 5)]
        started = threading.active_count() - before
        release.set()
        assert all(task.result() for task in tasks) and started == limit


def test_the_library_is_loaded_late():
    check = "import sys, diagmc_psi4; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@settings(max_examples=100, derandomize=True)
@given(SIZES, SIZES, SIZES, LAYOUTS, st.tuples(*[st.sampled_from(["float32", "float64"])] * 3))
def test_a_product_has_the_precision_of_its_result(m, n, k, layout, types):
    rng = np.random.default_rng(0)
    left, right, out = (
        laid_out(rng, shape, layout).astype(kind)
        for shape, kind in zip(((m, k), (k, n), (m, n)), types, strict=True)
    )
    expected, tolerance = out + left.astype(float) @ right, 1e-5 if types[2] == "float32" else 1e-14
    assert product(left, right, out, accumulate=True) == pytest.approx(expected, abs=tolerance)
    assert product(left, right).dtype == (left @ right).dtype
    square = symmetric_product(left)
    assert square.dtype == left.dtype
    assert square == pytest.approx(np.tril(left @ left.T), abs=1e-5)


def test_sides_and_steps_beyond_32_bits_never_reach_blas():
    number = np.ones(1, np.float32)
    tall, apart = (
        np.lib.stride_tricks.as_strided(number, (1, *shape), (0, *strides))
        for shape, strides in (((2**31, 1), (4, 4)), ((2, 1), (4 * 2**31, 4)))
    )
    for view in (tall, apart):
        assert not blas._products(4).general(view, number.reshape(1, 1, 1), view, 1.0, 0.0)


@pytest.mark.parametrize("stack", [(), (2,)])
def test_a_product_that_is_too_long_for_blas_is_cut_up(stack, monkeypatch):
    class Short:
        def general(self, *arguments):
            fits = all(max(*x.shape[1:], *np.array(x.strides[1:]) // 8) <= 3 for x in arguments[:3])
            return fits and usual.general(*arguments)

    usual, rng = blas._products(), np.random.default_rng(0)
    monkeypatch.setattr(blas, "_LONGEST", 3)
    monkeypatch.setattr(blas, "_products", lambda itemsize: Short())
    monkeypatch.setattr(Short, "symmetric", None, raising=False)
    left, right = rng.normal(size=(5, 7)), rng.normal(size=(*stack, 7, 4))
    assert product(left, right) == pytest.approx(left @ right)
    assert symmetric_product(left) == pytest.approx(np.tril(left @ left.T))
