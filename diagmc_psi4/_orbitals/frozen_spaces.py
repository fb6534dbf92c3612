"""Freeze the lowest occupied and the highest virtual orbitals of a Hamiltonian from a file or arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.errors import DiagMCError
from .._integrals.orbitals import IRREPS
from .semicanonical import Semicanonical


@dataclass(frozen=True)
class FrozenSpaces:
    """The numbers of orbitals of each spin that are left uncorrelated."""

    core: int = 0
    virtual: int = 0

    def check(self, electrons: tuple[int, int], orbitals: int) -> None:
        """Refuse to freeze more orbitals than are doubly occupied, or than are empty."""
        if self.core > min(electrons):
            raise DiagMCError(
                f"The frozen core is to have {self.core} orbitals, but only {min(electrons)} are doubly "
                "occupied. Lower frozen_core (--frozen-core): it counts orbitals, not electrons."
            )
        if self.virtual > (empty := orbitals - max(electrons)):
            raise DiagMCError(
                f"The frozen virtual space is to have {self.virtual} orbitals, but only {empty} are empty. "
                "Lower frozen_virtual (--frozen-virtual)."
            )

    def active(self, spin: Semicanonical) -> Semicanonical:
        """Return the orbitals of one spin that are not frozen."""
        energies, irreps = spin.orbitals.energies, spin.orbitals.irreps
        o, v = spin.orbitals.span("o"), spin.orbitals.span("v")
        lowest = irreps[o][np.argsort(energies[o], kind="stable")[: self.core]]
        highest = irreps[v][np.argsort(-energies[v], kind="stable")[: self.virtual]]
        return spin.frozen(*(np.bincount(one, minlength=IRREPS).tolist() for one in (lowest, highest)))

    @property
    def notes(self) -> dict[str, str]:
        """The report's lines about the frozen orbitals."""
        counts = {"frozen core": self.core, "frozen virtuals": self.virtual}
        return {name: str(count) for name, count in counts.items() if count}


def parse_frozen_spaces(core: object, virtual: object, spell: Callable[[str], str] = str) -> FrozenSpaces:
    """Return the frozen spaces for these values. `spell` gives the user's spelling of a setting's name."""
    return FrozenSpaces(
        _count(core, spell("frozen_core"), "doubly occupied orbitals to freeze, such as 1 for water"),
        _count(virtual, spell("frozen_virtual"), "highest virtual orbitals to freeze"),
    )


def _count(value: object, name: str, what: str) -> int:
    text = "0" if value is None else str(value).strip()
    if not text.isdecimal():
        raise DiagMCError(f"{name} must be the number of {what}, not {value!r}.")
    return int(text)
