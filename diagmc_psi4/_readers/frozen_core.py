"""A frozen core for files and arrays: the lowest occupied semicanonical orbitals of each spin."""

from collections.abc import Sequence

import numpy as np

from .._base.errors import DiagMCError
from .._integrals.orbitals import IRREPS
from .semicanonical import Semicanonical

_ONE_LEVEL = 1e-5
"""In Eh. A loose SCF parts degenerate orbitals by less."""


def parse_frozen_core(value: object, name: str = "frozen_core") -> int:
    """`name` is the setting as the user spells it."""
    text = "0" if value is None else str(value).strip()
    if not text.isdecimal():
        raise DiagMCError(
            f"{name} must be the number of doubly occupied orbitals to freeze, such as 1 for water, "
            f"not {value!r}."
        )
    return int(text)


def check_frozen_core(count: int, electrons: tuple[int, int]) -> None:
    if count > min(electrons):
        raise DiagMCError(
            f"The frozen core is to have {count} orbitals, but only {min(electrons)} are doubly occupied. "
            "Lower frozen_core (--frozen-core): it counts orbitals, not electrons."
        )


def without_core(spins: Sequence[Semicanonical], count: int) -> tuple[list[Semicanonical], list[str]]:
    """The active orbitals, and any doubt about the cut."""
    active, gaps = [], []
    for spin in spins:
        energies = spin.orbitals.energies[spin.orbitals.span("o")]
        rising = np.argsort(energies, kind="stable")
        core = np.bincount(spin.orbitals.irreps[rising[:count]], minlength=IRREPS)
        active.append(spin.frozen(core.tolist(), [0] * IRREPS))
        gaps += np.diff(energies[rising])[count - 1 : count].tolist() if count else []
    doubt = (
        f"The frozen core of {count} orbitals splits a degenerate level, so the energy depends on how the "
        "orbitals of that level happen to be rotated. Freeze all of the level or none."
    )
    return active, [doubt] if min(gaps, default=np.inf) < _ONE_LEVEL else []
