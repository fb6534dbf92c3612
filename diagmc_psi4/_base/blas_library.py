"""Finds which of the loaded BLAS libraries computes our products, and how many threads may call it."""

import contextlib
import ctypes
import os
import re
import sys
from pathlib import Path

from threadpoolctl import LibController, ThreadpoolController

_DGEMM = ("scipy_dgemm_", "dgemm_")
_AVX512_KERNELS = ("SkylakeX", "Cooperlake", "SapphireRapids")
_CONFIGURATION = [
    f"{prefix}openblas_get_config{suffix}" for prefix in ("", "scipy_") for suffix in ("", "64_")
]


def library_called_by(module: str, libraries: ThreadpoolController) -> LibController | None:
    """Return the BLAS whose dgemm is called by the extension module in the file `module`.

    That need not be the one it was linked to. conda's SciPy links OpenBLAS, but gets MKL if Psi4 was imported
    first.
    """
    if sys.platform == "win32":
        return None
    in_front = [address for address in _addresses(ctypes.CDLL(None)) if _refers_to(module, address)]
    return _first_owner(in_front + _addresses(ctypes.CDLL(module)), libraries)


def faster_library(module: str, libraries: ThreadpoolController) -> LibController | None:
    """Return the OpenBLAS that `module` was linked to, if that is faster than the MKL which it calls.

    MKL uses AVX-512 only on Intel's CPUs, so on AMD's it runs at half the speed. No clock is read, so that a
    seed gives the same bits each time.
    """
    called = library_called_by(module, libraries)
    if not (called and called.internal_api == "mkl" and _cpu_is_amds()):
        return None
    linked = _first_owner(_addresses(ctypes.CDLL(module)), libraries)
    return linked if getattr(linked, "architecture", None) in _AVX512_KERNELS else None


def capsule_of(library: LibController, name: str) -> object:
    """Return a PyCapsule with the address of a routine such as 'dgemm', as in SciPy's `cython_blas`."""
    new = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCapsule_New", ctypes.pythonapi))
    symbol = next(one for one in (f"scipy_{name}_", f"{name}_") if hasattr(library.dynlib, one))
    return new(ctypes.cast(getattr(library.dynlib, symbol), ctypes.c_void_p), None, None)


def most_threads(libraries: ThreadpoolController) -> int:
    """Return how many threads may call BLAS at once.

    OpenBLAS has buffers for a fixed number of callers. With more it warns, and may end the process.
    """
    limits = []
    for library in libraries.select(internal_api="openblas").lib_controllers:
        for name in _CONFIGURATION:
            if configuration := getattr(library.dynlib, name, None):
                configuration.restype = ctypes.c_char_p
                limits += [int(count) for count in re.findall(rb"MAX_THREADS=(\d+)", configuration())]
    return min(limits, default=sys.maxsize)


def _first_owner(addresses: list[int], libraries: ThreadpoolController) -> LibController | None:
    """Return the BLAS library that holds the first of these function addresses that any library holds."""
    for file in map(_file_at, addresses):
        for library in libraries.select(user_api="blas").lib_controllers:
            # MKL is known by one of its files, and has dgemm in another.
            is_mkl = library.internal_api == "mkl" and file.name.startswith("libmkl")
            if is_mkl or file == Path(library.filepath).resolve():
                return library
    return None


def _cpu_is_amds() -> bool:
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as lines:
        return any("AuthenticAMD" in line for line in lines)
    return False


def _addresses(library: ctypes.CDLL) -> list[int]:
    """Return the addresses of dgemm in `library`, under each of the names that it may have."""
    found = (getattr(library, name) for name in _DGEMM if hasattr(library, name))
    return [ctypes.cast(function, ctypes.c_void_p).value or 0 for function in found]


def _refers_to(module: str, address: int) -> bool:
    """Return whether Linux's loader wrote this address into the module's table of imported functions."""
    pointer, file = bytes(ctypes.c_void_p(address)), os.path.realpath(module)
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
            span, rights = line.split()[:2]
            if line.endswith(file) and rights.startswith("r"):
                start, stop = (int(end, 16) for end in span.split("-"))
                if pointer in ctypes.string_at(start, stop - start):
                    return True
    return False


def _file_at(address: int) -> Path:
    """Return the path of the shared library that holds this address."""
    found = (ctypes.c_char_p * 4)()  # a Dl_info, whose first field is the file
    loader = ctypes.CDLL(None)
    if hasattr(loader, "dladdr"):
        loader.dladdr(ctypes.c_void_p(address), found)
    return Path(os.fsdecode(found[0] or b"")).resolve()
