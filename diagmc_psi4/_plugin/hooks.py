"""Replaces functions of Psi4 by wrappers, since Psi4 has no hook that runs before a job."""

import functools
import sys
from collections.abc import Callable, Mapping
from typing import Any

from .._readers.psi4.versions import SCHEMA_RUNNER


def wrap(wrappers: Mapping[Any, Callable[..., Any]]) -> None:
    """Make each `function(...)` of the mapping run `wrapper(function, ...)`, under every name that it has.

    Replacing `psi4.energy` alone would not do. An input file binds `energy` before it can import a plugin,
    and so does Psi4's QCSchema runner.
    """
    wrapped = {id(function): _wrapped(function, wrapper) for function, wrapper in wrappers.items()}
    modules = [vars(module) for module in list(sys.modules.values()) if type(module) is type(sys)]
    for names in (*modules, SCHEMA_RUNNER.methods_dict_):
        names.update(
            {name: wrapped[id(value)] for name, value in list(names.items()) if id(value) in wrapped}
        )


def _wrapped(function: Any, wrapper: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        return wrapper(function, *args, **kwargs)

    return wrapped
