"""Freeze the core of a Hamiltonian from a file or arrays: the lowest occupied orbitals of each spin."""

import numpy as np

from .._base.errors import DiagMCError
from .._integrals.orbitals import IRREPS
from .semicanonical import Semicanonical


def parse_frozen_core(value: object, name: str = "frozen_core") -> int:
    """Return the number of frozen orbitals. `name` is the setting as the user spells it, for the error."""
    text = "0" if value is None else str(value).strip()
    if not text.isdecimal():
        raise DiagMCError(
            f"{name} must be the number of doubly occupied orbitals to freeze, such as 1 for water, "
            f"not {value!r}."
        )
    return int(text)


def check_frozen_core(count: int, electrons: tuple[int, int]) -> None:
    """Refuse to freeze more orbitals than are doubly occupied."""
    if count > min(electrons):
        raise DiagMCError(
            f"The frozen core is to have {count} orbitals, but only {min(electrons)} are doubly occupied. "
            "Lower frozen_core (--frozen-core): it counts orbitals, not electrons."
        )


def without_core(spin: Semicanonical, count: int) -> Semicanonical:
    """Return the orbitals of one spin without the `count` lowest occupied ones."""
    lowest = np.argsort(spin.orbitals.energies[spin.orbitals.span("o")], kind="stable")[:count]
    return spin.frozen(np.bincount(spin.orbitals.irreps[lowest], minlength=IRREPS).tolist(), [0] * IRREPS)
