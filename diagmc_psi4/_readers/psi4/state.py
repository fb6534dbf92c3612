"""Context managers that leave Psi4's options as they were found."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from psi4 import core
from psi4.driver import p4util

_SET_BY_THE_DRIVER = ("E_CONVERGENCE", "D_CONVERGENCE", "GUESS", "GUESS_PERSIST", "DF_INTS_IO")
"""The options that Psi4's driver sets for the SCF module alone."""


@contextmanager
def temporary_options(**values: Any) -> Iterator[None]:
    """Set options for the length of the block. A value that the SCF module has of its own yields too."""
    local = [name for name in values if _is_set_for_the_scf(name)]
    stash = p4util.OptionsState(*(["SCF", name] if name in local else [name] for name in values))
    try:
        for name, value in values.items():
            core.set_global_option(name, value)
        for name in local:
            core.set_local_option("SCF", name, values[name])
        yield
    finally:
        stash.restore()


def _is_set_for_the_scf(name: str) -> bool:
    return core.option_exists_in_module("SCF", name) and core.has_local_option_changed("SCF", name)


@contextmanager
def restored_on_error() -> Iterator[None]:
    """Restore the options and the output file if the block raises. Psi4's driver does so only on success."""
    before, output = _global_options(), core.get_output_file()
    local = p4util.OptionsState(*(["SCF", name] for name in _SET_BY_THE_DRIVER))
    try:
        yield
    except BaseException:
        now = _global_options()
        for name, (value, changed) in before.items():
            if now.get(name) != (value, changed):
                core.set_global_option(name, value)
                if not changed:
                    core.revoke_global_option_changed(name)
        local.restore()
        if core.get_output_file() != output:
            core.set_output_file(output, True)
        raise


def _global_options() -> dict[str, tuple[Any, bool]]:
    """Return the value of each global option, and whether it is marked as changed."""
    return {
        name: (core.get_global_option(name), core.has_global_option_changed(name))
        for name in core.get_global_option_list()
    }
