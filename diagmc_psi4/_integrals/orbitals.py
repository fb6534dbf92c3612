"""The active orbitals of one spin, and the spin-orbital labels over both."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats, Ints

ALPHA, BETA = 0, 1
IRREPS = 8


@dataclass(frozen=True, eq=False)
class Orbitals:
    """The active orbitals of one spin: occupied ones, then virtual ones, each group sorted by irrep.

    Irreps are those of D2h or a subgroup, numbered so that their product is XOR.
    """

    energies: Floats
    irreps: Ints
    nocc: int
    fov: Floats | None = None
    """The Fock elements f_ia, as [i, a]. None for RHF and UHF, and otherwise an array for both spins."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle the orbitals. Older pickles call `fov` 'coupling'."""
        vars(self).update({"fov" if name == "coupling" else name: value for name, value in state.items()})

    @property
    def nvir(self) -> int:
        return len(self.energies) - self.nocc

    def span(self, space: str) -> slice:
        """Return the slice of the occupied ('o'), the virtual ('v') or all ('n') orbitals."""
        count = len(self.energies)
        return {"o": slice(0, self.nocc), "v": slice(self.nocc, count), "n": slice(0, count)}[space]


@dataclass(frozen=True, eq=False)
class SpinOrbitals:
    """One numbering of all spin orbitals: occupied alpha, occupied beta, virtual alpha, virtual beta."""

    energies: Floats
    spins: Ints
    irreps: Ints
    spatial: Ints
    """The index of each spin orbital in the `Orbitals` of its spin."""
    nholes: int
    """The number of occupied spin orbitals."""

    @classmethod
    def of(cls, orbitals: tuple[Orbitals, Orbitals]) -> "SpinOrbitals":
        labels = [
            (spin, index)
            for space in "ov"
            for spin in (ALPHA, BETA)
            for index in range(len(orbitals[spin].energies))[orbitals[spin].span(space)]
        ]
        return cls(
            energies=np.array([orbitals[spin].energies[index] for spin, index in labels], dtype=np.float64),
            spins=np.array([spin for spin, _ in labels], dtype=np.intp),
            irreps=np.array([orbitals[spin].irreps[index] for spin, index in labels], dtype=np.intp),
            spatial=np.array([index for _, index in labels], dtype=np.intp),
            nholes=orbitals[ALPHA].nocc + orbitals[BETA].nocc,
        )
