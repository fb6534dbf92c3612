"""The call of Psi4's driver that a method serves. The driver itself tells a method nothing of it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from .._orbitals.natural_orbitals import Counts
from .budget import Budget

Item = TypeVar("Item")


@dataclass
class Call:
    """The outermost call that names a DiagMC method."""

    composite: bool = False
    scf_keywords: dict[str, Any] = field(default_factory=dict)
    """Those that Psi4 may drop on the way to a sub-job."""
    seen: Counter[str] = field(default_factory=Counter)
    """The sub-jobs so far, by their descriptions."""
    kept_virtuals: Counts = field(default_factory=dict)
    """With frozen natural orbitals, in finite differences."""
    budget: Budget | None = None
    failure: BaseException | None = None
    """What ended a sub-job. Later versions of Psi4 pass on only its text, inside the whole output."""


running_drivers: list[str] = []
"""The names of the running driver functions, outermost first."""
running_calls: list[Call] = []


@contextmanager
def pushed(stack: list[Item], item: Item) -> Iterator[Item]:
    stack.append(item)
    try:
        yield item
    finally:
        stack.pop()
