"""The public `Hamiltonian`, which is read from a Psi4 wavefunction, an FCIDUMP file or arrays."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from .._base.errors import DiagMCError, DiagMCWarning
from .._integrals.system import System
from .._orbitals.frozen_spaces import parse_frozen_spaces
from .._orbitals.semicanonical import parse_orbitals
from .arrays import system_from_arrays
from .fcidump import system_from_fcidump
from .fourfold import parse_symmetry
from .spin_orbitals import system_from_spin_orbitals


@dataclass(frozen=True, eq=False, repr=False)
class Hamiltonian:
    """The orbital energies and two-electron integrals of a determinant. Build one with a `from_…` method."""

    _system: System
    reference_energy: float = math.nan
    """The energy of the reference determinant, in Eh. Usually that is the Hartree-Fock energy."""

    def __post_init__(self) -> None:
        if math.isnan(self.reference_energy):
            object.__setattr__(self, "reference_energy", self._system.reference_energy)
        elif self.reference_energy != self._system.reference_energy:  # by `dataclasses.replace`
            object.__setattr__(self, "_system", replace(self._system, reference_energy=self.reference_energy))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, including one of the first release, which stored the system's fields
        one by one.
        """
        parts = "reference_energy", "_orbitals", "_integrals", "_origin", "_memory"
        object.__setattr__(self, "_system", state.get("_system") or System(*(state[name] for name in parts)))
        self.__post_init__()

    @classmethod
    def from_psi4(cls, wfn: Any, *, orbitals: str = "hf") -> "Hamiltonian":
        """Return the Hamiltonian of a converged RHF, UHF or ROHF wavefunction, which is left unchanged.

        With `orbitals="given"` the wavefunction may hold any determinant, such as a Kohn-Sham one.
        """
        from .psi4.wavefunction import system_from_psi4  # only now, since it imports Psi4

        return cls(system_from_psi4(wfn, orbitals))

    @classmethod
    def from_fcidump(
        cls,
        path: str | os.PathLike[str],
        *,
        memory: float | str | None = None,
        orbitals: str = "hf",
        frozen_core: int = 0,
        frozen_virtual: int = 0,
        symmetry: int | None = None,
    ) -> "Hamiltonian":
        """Read an FCIDUMP file, plain or gzip, over orbitals in any order.

        `orbitals` is 'hf' for an RHF, UHF or ROHF solution in any rotation, 'given' to perturb round any
        determinant as it is, or 'solve' to solve Hartree-Fock first. The `frozen_core` lowest occupied and
        the `frozen_virtual` highest virtual orbitals of each spin are not correlated. A file whose integrals
        need more than `memory` (as for `compute`) is refused before it is read. `symmetry=4` says that
        (qp|rs) need not equal (pq|rs), where the file's content does not show that.
        """
        choice, frozen = parse_orbitals(orbitals), parse_frozen_spaces(frozen_core, frozen_virtual)
        return cls(_announced(system_from_fcidump(path, memory, choice, frozen, parse_symmetry(symmetry))))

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
        orbitals: str = "hf",
        frozen_core: int = 0,
        frozen_virtual: int = 0,
        symmetry: int | None = None,
    ) -> "Hamiltonian":
        """Return H = constant + Σ h1[p, q] p†q + ½ Σ (pq|rs) p†r†sq, over orthonormal orbitals.

        `eri` is (pq|rs), whole or packed as PySCF packs it. For UHF orbitals `h1` is (alpha, beta) and `eri`
        is (αα|αα), (αα|ββ), (ββ|ββ). `nelec` is the number of electrons, or (alpha, beta). `orbsym` may give
        each orbital's irrep, in PySCF's or Molpro's numbering. The arrays are copied, within `memory`.
        `orbitals`, `frozen_core`, `frozen_virtual` and `symmetry` are as for `from_fcidump`.
        """
        choice, frozen = parse_orbitals(orbitals), parse_frozen_spaces(frozen_core, frozen_virtual)
        fourfold = parse_symmetry(symmetry)
        system = system_from_arrays(h1, eri, nelec, constant, orbsym, memory, choice, frozen, fourfold)
        return cls(_announced(system))

    @classmethod
    def from_spin_orbitals(
        cls,
        h: ArrayLike,
        v: ArrayLike,
        nelec: int,
        constant: float = 0.0,
        *,
        memory: float | str | None = None,
        orbitals: str = "hf",
    ) -> "Hamiltonian":
        """Return H = constant + Σ h[p, q] p†q + ¼ Σ v[p, q, r, s] p†q†sr, real or complex.

        `v` is the antisymmetrised <pq||rs>, and no spin symmetry is assumed. The first `nelec` spin orbitals
        are occupied. `memory` and `orbitals` are as for `from_fcidump`. A `v` of over 500 MB in canonical
        orbitals is not copied, and must then stay unchanged.
        """
        choice = parse_orbitals(orbitals)
        return cls(_announced(system_from_spin_orbitals(h, v, nelec, constant, memory, choice)))


def _announced(system: System) -> System:
    """Issue the reader's warnings now, before a long job is spent on the system, and return the system."""
    for text in system.warnings:
        warnings.warn(text, DiagMCWarning, stacklevel=3)
    return system


def system_of(hamiltonian: Hamiltonian, caller: str = "This") -> System:
    """Return the `System` inside a Hamiltonian. `caller` names the public function, for the error message."""
    if not isinstance(hamiltonian, Hamiltonian):
        raise DiagMCError(
            f"{caller} takes a Hamiltonian, not a {type(hamiltonian).__name__}. "
            "Make one with Hamiltonian.from_psi4, from_fcidump, from_arrays or from_spin_orbitals."
        )
    return hamiltonian._system
