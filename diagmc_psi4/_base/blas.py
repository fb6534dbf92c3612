"""Computes matrix products through SciPy's BLAS, without the GIL and without copying views needlessly.

NumPy's products are not used, because Psi4 1.3 needs NumPy 1, whose own BLAS falls back to a kernel that is
seven times slower on recent CPUs.
"""

import itertools
import re
import sys
from functools import cache, lru_cache

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from .._core.products import Products
from .arrays import Floats
from .blas_library import capsule_of, faster_library, library_called_by
from .errors import DiagMCError

_ARGUMENTS = {
    "gemm": "char char int int int x x int x int x x int",
    "syrk": "char char int int x x int x x int",
}
"""The argument types that blas.pxd declares. The letter x stands for d (double) or s (single)."""
_LONGEST = 2**31 - 1
"""The largest matrix dimension or row stride that BLAS's 32-bit integers can hold."""


def routine(name: str) -> object:
    """Return a PyCapsule with the address of a routine such as 'dgemm', for a kernel that uses blas.pxd."""
    from scipy.linalg import cython_blas  # too slow for `import diagmc_psi4`

    capsule = cython_blas.__pyx_capi__[name]
    # A capsule is named by its C signature, in which SciPy calls double `…_d` and float `…_s`.
    found = re.sub(r"__pyx_t_\w+_([sd])\b", r"\1", repr(capsule).split('"')[1])
    expected = ", ".join(f"{kind} *" for kind in _ARGUMENTS[name[1:]].replace("x", name[0]).split())
    if found != f"void ({expected})":
        raise DiagMCError(
            f"This SciPy declares {name} as {found}, and diagmc_psi4 needs void ({expected}). "
            "Install a SciPy whose BLAS takes 32-bit integers, such as PyPI's or conda-forge's."
        )
    return capsule_of(library, name) if (library := _faster_library()) else capsule


@cache
def _faster_library() -> LibController | None:
    from scipy.linalg import cython_blas

    return faster_library(cython_blas.__file__, _controller(len(sys.modules)))


@cache
def _products(itemsize: int = 8) -> Products:
    letter = {4: "s", 8: "d"}[itemsize]
    return Products(routine(f"{letter}gemm"), routine(f"{letter}syrk"), itemsize == 4)


def thread_pools() -> ThreadpoolController:
    """Return the controller of the BLAS and OpenMP thread pools.

    A controller knows only the libraries that were loaded before it, so this function loads ours first.
    """
    _products()
    return _controller(len(sys.modules))


@lru_cache(maxsize=1)
def _controller(modules: int) -> ThreadpoolController:
    """Return a cached controller. The search is slow, so it is repeated only if `modules` has changed."""
    return ThreadpoolController()


def description() -> str:
    """Return the name of the BLAS in use, such as 'openblas 0.3.30, SkylakeX kernel'."""
    from scipy.linalg import cython_blas

    if not (library := _faster_library() or library_called_by(cython_blas.__file__, thread_pools())):
        return "SciPy's"
    name = f"{library.internal_api} {library.version or ''}".strip()
    kernel = getattr(library, "architecture", None)
    return f"{name}, {kernel} kernel" if kernel else name


def product(
    left: Floats, right: Floats, out: Floats | None = None, factor: float = 1.0, accumulate: bool = False
) -> Floats:
    """Return factor × left @ right. It is written to `out`, or added to it if `accumulate` is set.

    The shapes are left[m, k], right[k, n] and out[m, n], and each may have a leading axis for a stack of
    matrices. `out` must not overlap the operands.

    The product has the precision of `out`. Without `out`, it is in single precision if both operands are. An
    operand of the other precision is converted as a whole.
    """
    stack = left.shape[:-2] or right.shape[:-2]
    shape = (*stack, left.shape[-2], right.shape[-1])
    if out is None:
        out, accumulate = np.empty(shape, np.promote_types(left.dtype, right.dtype)), False
    if left.shape[-1] != right.shape[-2] or out.shape != shape or right.shape[:-2] not in ((), stack):
        raise ValueError(f"no product of {left.shape} and {right.shape} has the shape {out.shape}")
    if not (left.size and right.size):
        return _store(0.0, out, accumulate)
    a, b, c = (x if x.ndim == 3 else x[None] for x in (left, right, out))
    general = _products(out.itemsize).general
    if not (a.dtype is b.dtype is c.dtype and general(a, b, c, factor, accumulate)):
        if max(*a.shape[1:], b.shape[2]) > _LONGEST:
            _in_pieces(a, b, c, factor, accumulate)
        elif not general(a := _addressable(a, c), b := _addressable(b, c), c, factor, accumulate):
            general(a, b, fresh := np.empty(c.shape, c.dtype), factor, False)
            _store(fresh, c, accumulate)
    return out


def _in_pieces(left: Floats, right: Floats, out: Floats, factor: float, accumulate: bool) -> None:
    """Multiply stacks of matrices in pieces whose dimensions fit BLAS's 32-bit integers."""
    sides = (*left.shape[1:], right.shape[2])
    cuts = ([slice(start, start + _LONGEST) for start in range(0, side, _LONGEST)] for side in sides)
    for m, k, n in itertools.product(*cuts):
        a, b = (x[0] if len(x) < len(out) else x for x in (left[:, m, k], right[:, k, n]))
        product(a, b, out[:, m, n], factor, accumulate or k.start > 0)


def symmetric_product(
    rows: Floats, out: Floats | None = None, factor: float = 1.0, accumulate: bool = False
) -> Floats:
    """Return the lower triangle of factor × rows @ rows.T, which costs half as much as the whole product.

    The shapes are rows[n, k] and out[n, n]. The upper triangle of `out` is left as it is, or 0 if new.
    """
    if out is None:
        out = np.zeros((len(rows), len(rows)), rows.dtype)
    if out.shape != (len(rows), len(rows)):
        raise ValueError(f"the square of {rows.shape} does not have the shape {out.shape}")
    symmetric = _products(out.itemsize).symmetric
    if not (
        rows.size > 0
        and rows.shape[1] <= _LONGEST
        and symmetric(_addressable(rows, out), out, factor, accumulate)
    ):
        lower = np.tril_indices(len(rows))
        out[lower] = product(rows, rows.T, factor=factor)[lower] + (out[lower] if accumulate else 0.0)
    return out


def symmetric_eigenvectors(matrix: Floats) -> tuple[Floats, Floats]:
    """Return the ascending eigenvalues [k] and the eigenvectors [:, k], as `np.linalg.eigh` does."""
    from scipy.linalg import eigh

    if len(matrix) <= 1:  # older versions of SciPy give this driver too small a workspace for one element
        return matrix.diagonal().copy(), np.ones_like(matrix)
    return eigh(matrix, driver="evd")


def _addressable(x: Floats, like: Floats) -> Floats:
    """Return `x` in the precision of `like`, copying it only if BLAS cannot address its strides."""
    (rows, columns), (down, across) = x.shape[-2:], (stride // x.itemsize for stride in x.strides[-2:])
    fits = (across == 1 and columns <= down <= _LONGEST) or (down == 1 and rows <= across <= _LONGEST)
    return x.astype(like.dtype, copy=False) if fits else x.astype(like.dtype, order="C")


def _store(values: Floats | float, out: Floats, accumulate: bool) -> Floats:
    out[...] = out + values if accumulate else values
    return out
