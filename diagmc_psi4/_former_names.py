"""Keep old pickles readable after a class has moved to another module.

A pickle names the module of each class that it holds. `_MOVED` maps the names that released versions wrote to
the modules that now hold those classes.
"""

import sys

from ._base import errors
from ._integrals import dense, orbitals
from ._readers import hamiltonian
from ._results import result, resummation

_MOVED = {
    "_result": result,
    "_analysis.resummation": resummation,
    "_errors": errors,
    "_hamiltonian.hamiltonian": hamiltonian,
    "_hamiltonian.orbitals": orbitals,
    "_hamiltonian.dense": dense,
}


def keep_importable() -> None:
    """Register each former name as an alias of its present module."""
    for name, module in _MOVED.items():
        sys.modules[f"{__package__}.{name}"] = module
