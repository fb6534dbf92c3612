"""The state of the running call of Psi4's driver.

Psi4 does not tell a method whether it serves a plain energy, an extrapolation or a finite difference. The
wrappers of `driver.py` record that here, and the method reads it.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from .budget import Budget
from .virtual_counts import VirtualCounts

Item = TypeVar("Item")


@dataclass
class Call:
    """The outermost call of the driver that names a DiagMC method."""

    composite: bool = False
    """Whether the call combines several sub-jobs."""
    scf_keywords: dict[str, Any] = field(default_factory=dict)
    """The keywords for the SCF that Psi4 may drop on the way to a sub-job."""
    needs_hartree_fock: bool = False
    """Whether a stage of an extrapolation may take its Hartree-Fock energy from a DiagMC sub-job."""
    has_e_convergence: bool = False
    """Whether `e_convergence` was set globally before the call began, and so by the user."""
    seen: Counter[str] = field(default_factory=Counter)
    """The number of sub-jobs so far that had each description."""
    virtual_counts: VirtualCounts = field(default_factory=VirtualCounts)
    """The numbers of natural virtual orbitals that are held fixed during finite differences."""
    budget: Budget | None = None
    """The share of the combined error that the remaining sub-jobs may use, if one was asked for."""
    failure: BaseException | None = None
    """The exception that ended a sub-job. Later versions of Psi4 pass on only its text, inside the output."""


running_drivers: list[str] = []
"""The names of the running driver functions, outermost first."""
running_calls: list[Call] = []
"""The running call, if there is one."""


@contextmanager
def pushed(stack: list[Item], item: Item) -> Iterator[Item]:
    """Keep the item on top of the stack for the length of the block."""
    stack.append(item)
    try:
        yield item
    finally:
        stack.pop()
