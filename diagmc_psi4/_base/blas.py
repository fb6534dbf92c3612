"""Matrix products through SciPy's BLAS. They release the GIL, and copy no view that BLAS can address.

Psi4 1.3 needs NumPy 1, whose own BLAS falls back to a kernel seven times slower on recent CPUs.
"""

import re
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from .._core.products import Products
from .arrays import Floats
from .blas_library import library_called_by
from .errors import DiagMCError

_ARGUMENTS = {
    "gemm": "char char int int int x x int x int x x int",
    "syrk": "char char int int x x int x x int",
}
"""As blas.pxd declares them, with x for the routine's first letter."""


def routine(name: str) -> object:
    """The capsule of 'dgemm' or another routine, for a kernel that cimports blas.pxd."""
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
    return capsule


@cache
def _products() -> Products:
    return Products(routine("dgemm"), routine("dsyrk"))


def thread_pools() -> ThreadpoolController:
    """A controller knows only the libraries that were loaded before it, so this loads ours first."""
    _products()
    return ThreadpoolController()


def description() -> str:
    """Such as 'openblas 0.3.30, SkylakeX kernel'."""
    from scipy.linalg import cython_blas

    if not (library := library_called_by(cython_blas.__file__, thread_pools())):
        return "SciPy's"
    name = f"{library.internal_api} {library.version or ''}".strip()
    kernel = getattr(library, "architecture", None)
    return f"{name}, {kernel} kernel" if kernel else name


def product(
    left: Floats, right: Floats, out: Floats | None = None, factor: float = 1.0, accumulate: bool = False
) -> Floats:
    """factor left @ right, written or added to `out`, which must not overlap them.

    Each is a matrix or a stack of matrices.
    """
    stack = left.shape[:-2] or right.shape[:-2]
    shape = (*stack, left.shape[-2], right.shape[-1])
    if out is None:
        out, accumulate = np.empty(shape), False
    if left.shape[-1] != right.shape[-2] or out.shape != shape or right.shape[:-2] not in ((), stack):
        raise ValueError(f"no product of {left.shape} and {right.shape} has the shape {out.shape}")
    if not (left.size and right.size):
        return _store(0.0, out, accumulate)
    a, b, c = (x if x.ndim == 3 else x[None] for x in (left, right, out))
    general = _products().general
    if not general(a, b, c, factor, accumulate):
        a, b = _addressable(a), _addressable(b)
        if not general(a, b, c, factor, accumulate):
            _store(product(left, right, factor=factor), out, accumulate)
    return out


def symmetric_product(
    rows: Floats, out: Floats | None = None, factor: float = 1.0, accumulate: bool = False
) -> Floats:
    """The lower triangle of factor rows @ rows.T, at half the cost. The rest of `out` stays, or is 0."""
    if out is None:
        out = np.zeros((len(rows), len(rows)))
    if out.shape != (len(rows), len(rows)):
        raise ValueError(f"the square of {rows.shape} does not have the shape {out.shape}")
    symmetric = _products().symmetric
    if not (rows.size and symmetric(_addressable(rows), out, factor, accumulate)):
        lower = np.tril_indices(len(rows))
        out[lower] = product(rows, rows.T, factor=factor)[lower] + (out[lower] if accumulate else 0.0)
    return out


def symmetric_eigenvectors(matrix: Floats) -> tuple[Floats, Floats]:
    """Like `np.linalg.eigh`."""
    from scipy.linalg import eigh

    return eigh(matrix, driver="evd") if matrix.size else (np.empty(0), matrix)


def _addressable(x: Floats) -> Floats:
    (rows, columns), (down, across) = x.shape[-2:], x.strides[-2:]
    fits = (across == 8 and down >= 8 * columns) or (down == 8 and across >= 8 * rows)
    return x if fits else x.copy()


def _store(values: Floats | float, out: Floats, accumulate: bool) -> Floats:
    out[...] = out + values if accumulate else values
    return out
