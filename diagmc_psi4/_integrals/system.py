"""The input of the perturbation theory, in the one form that every reader produces."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from .._base.arrays import Floats
from .integrals import Integrals
from .orbitals import ALPHA, BETA, Orbitals, SpinOrbitals


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """The active orbitals of a determinant, and the two-electron integrals over them."""

    reference_energy: float
    orbitals: tuple[Orbitals, Orbitals]
    """The alpha and the beta orbitals. A closed shell has the same object twice."""
    integrals: Integrals
    origin: Mapping[str, str] = field(default_factory=dict)
    """A description for the user: molecule, basis, frozen core and type of integrals."""
    memory: int | None = None
    """The memory setting, in bytes, of the program that the system came from."""
    warnings: tuple[str, ...] = ()
    """The reader's warnings, which every result repeats."""
    scratch: Path | None = None
    """The scratch folder of the program that the system came from."""
    environment_energy: float = 0.0
    """The part of `reference_energy` that a solvent or an embedding adds."""
    with_stored_fock: "System | None" = None
    """The same system in the last Fock matrices of a loose SCF, which checkpoints of format 1 used."""

    @property
    def restricted(self) -> bool:
        return self.orbitals[ALPHA] is self.orbitals[BETA]

    @property
    def has_fov(self) -> bool:
        """Whether f_ia ≠ 0, so that the perturbation has a one-body vertex."""
        return any(one.fov is not None and one.fov.any() for one in self.orbitals)

    @property
    def excitable_pairs(self) -> list[tuple[int, int]]:
        """The spins of the electron pairs for which there are enough occupied and virtual orbitals."""
        room = [min(orbitals.nocc, orbitals.nvir) for orbitals in self.orbitals]
        unlike = [(ALPHA, BETA)] if min(room) >= 1 else []
        return unlike + [(spin, spin) for spin in (ALPHA, BETA) if room[spin] >= 2]

    @cached_property
    def spin_orbitals(self) -> SpinOrbitals:
        return SpinOrbitals.of(self.orbitals)

    def antisymmetrised(self) -> Floats:
        """Return <pq||rs> over all `spin_orbitals`. It takes (2N)⁴ doubles, so it is for small systems."""
        labels = self.spin_orbitals
        coulomb = np.zeros((len(labels.energies),) * 4)
        for first in (ALPHA, BETA):
            for second in (ALPHA, BETA):
                left, right = np.flatnonzero(labels.spins == first), np.flatnonzero(labels.spins == second)
                coulomb[np.ix_(left, left, right, right)] = self.integrals.block("nnnn", (first, second))
        return coulomb.transpose(0, 2, 1, 3) - coulomb.transpose(0, 2, 3, 1)
