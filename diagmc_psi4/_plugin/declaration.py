"""Keeps our options in Psi4's global list, from which `clean_options` would remove them.

Psi4 declares the options of a C++ plugin again after each cleaning. So we load a tiny shared library as such
a plugin, and it calls back into Python.
"""

import ctypes
import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from psi4 import core

from .. import _core

LIBRARY = Path(_core.__file__).with_name("diagmc_options.so")
"""The shared library, which is built from cython_core/common/diagmc_options.c."""


def keep_declared(declare: Callable[[], None]) -> None:
    """Have `declare` called with the global options open: now if need be, and in every `clean_options`.

    Repeating this is cheap, and undoes a `plugin_close_all`.
    """
    if _library(declare) and hasattr(core, "plugin_load"):
        core.plugin_load(str(LIBRARY))
    else:
        _declare_without_loader(declare)
        _declare_after_cleaning(declare)


@functools.cache
def _library(declare: Callable[[], None]) -> tuple[Any, Any] | None:
    """Return the library and its callback, or None if it cannot be loaded. The cache keeps both alive."""
    try:
        library = ctypes.CDLL(str(LIBRARY))
    except OSError:
        return None
    callback = ctypes.CFUNCTYPE(None)(declare)
    library.set_declaring_function(callback)
    return library, callback


def _declare_without_loader(declare: Callable[[], None]) -> None:
    """Call `declare` through `set_read_globals`, which Psi4 has up to version 1.12.

    An option that is declared again keeps its value.
    """
    options = core.get_options()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        options.set_read_globals(True)
        try:
            declare()
        finally:
            options.set_read_globals(False)


@functools.cache
def _declare_after_cleaning(declare: Callable[[], None]) -> None:
    """Replace `core.clean_options`, once, by a function that also declares our options again."""
    original = core.clean_options

    @functools.wraps(original)
    def clean_options() -> None:
        original()
        _declare_without_loader(declare)

    core.clean_options = clean_options
