"""The Hamiltonian of the active orbitals, in a canonical Hartree-Fock basis."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .integrals import Integrals
from .orbitals import ALPHA, BETA, Orbitals, SpinOrbitals


@dataclass(frozen=True, eq=False, repr=False)
class Hamiltonian:
    """Orbital energies and two-electron integrals. Make one with a `from_…` method."""

    reference_energy: float
    """The Hartree-Fock energy, in Eh."""
    _orbitals: tuple[Orbitals, Orbitals]
    """Alpha and beta; one object twice for a closed shell."""
    _integrals: Integrals
    _origin: Mapping[str, str] = field(default_factory=dict)
    """What a user would name it by: molecule, basis, frozen core, integrals."""
    _memory: int | None = None
    """The memory setting of the program that it came from, in bytes."""

    @classmethod
    def from_psi4(cls, wfn: Any) -> "Hamiltonian":
        """From a converged RHF or UHF wavefunction, which is left unchanged."""
        from .._plugin.wavefunction import hamiltonian_of

        return hamiltonian_of(wfn)

    @classmethod
    def from_fcidump(
        cls, path: str | os.PathLike[str], *, memory: float | str | None = None
    ) -> "Hamiltonian":
        """From an FCIDUMP file, plain or gzip, over canonical RHF or UHF orbitals in any order.

        A file whose integrals need more than `memory` (as for `compute`) is refused before it is read.
        """
        from .fcidump import hamiltonian_from_fcidump

        return hamiltonian_from_fcidump(path, memory)

    @classmethod
    def from_arrays(
        cls,
        h1: ArrayLike,
        eri: ArrayLike | Sequence[ArrayLike],
        nelec: int | Sequence[int],
        constant: float = 0.0,
        *,
        orbsym: ArrayLike | None = None,
        memory: float | str | None = None,
    ) -> "Hamiltonian":
        """From H = constant + Σ h1[p, q] p†q + ½ Σ (pq|rs) p†r†sq, over real canonical Hartree-Fock orbitals.

        `eri` is (pq|rs), whole or packed as PySCF packs it. For UHF orbitals `h1` is (alpha, beta) and `eri`
        is (αα|αα), (αα|ββ), (ββ|ββ). `nelec` is the number of electrons, or (alpha, beta). `orbsym` may give
        each orbital's irrep, in PySCF's or Molpro's numbering. The arrays are copied, within `memory`.
        """
        from .arrays import hamiltonian_from_arrays

        return hamiltonian_from_arrays(h1, eri, nelec, constant, orbsym, memory)

    @property
    def _restricted(self) -> bool:
        return self._orbitals[ALPHA] is self._orbitals[BETA]

    @cached_property
    def _spin_orbitals(self) -> SpinOrbitals:
        return SpinOrbitals.of(self._orbitals)

    def _antisymmetrised(self) -> Floats:
        """<pq||rs> over all spin-orbital labels. It takes (2N)⁴ doubles: for small systems only."""
        labels = self._spin_orbitals
        coulomb = np.zeros((len(labels.energies),) * 4)
        for first in (ALPHA, BETA):
            for second in (ALPHA, BETA):
                left, right = np.flatnonzero(labels.spins == first), np.flatnonzero(labels.spins == second)
                coulomb[np.ix_(left, left, right, right)] = self._integrals.block("nnnn", (first, second))
        return coulomb.transpose(0, 2, 1, 3) - coulomb.transpose(0, 2, 3, 1)
