"""Hand integrals over spatial orbitals that lack the eight-fold symmetry to the general route.

Plane waves, eigenfunctions of Lz and other complex orbitals keep only the four-fold symmetry

    (pq|rs) = (rs|pq) = (qp|sr)* = (sr|qp)*

The occupied orbitals are found as for real ones, from the real part of the Fock matrix.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from .._base.errors import DiagMCError
from .._fermions.hartree_fock import Fermions
from .._fermions.reference import check_size, system_from_fermions
from .._integrals.integrals import SpinPair
from .._integrals.packed import PackedHamiltonian
from .._integrals.system import System
from .._orbitals.frozen_spaces import FrozenSpaces
from .._orbitals.occupation import find_occupation
from .._theory.spin_orbitals import Array
from .array_checks import Namer, asymmetry, require_hermitian
from .from_packed import check_listed_energies

_ARRAYS_WHILE_READING = 2.25
"""The memory in arrays of <pq||rs>: one before and one after the rotation, and the spatial integrals."""


def parse_symmetry(value: object, name: str = "symmetry") -> bool:
    """Return whether four-fold symmetry is stated. `name` is the setting as the user spells it."""
    if value is not None and str(value).strip() != "4":
        raise DiagMCError(f"{name} must be 4, for only four-fold symmetry, or be left out; not {value!r}.")
    return value is not None


def check_fourfold_size(norb: int, is_complex: bool, memory: float | str | None) -> None:
    check_size(2 * norb, 16 if is_complex else 8, 0, _ARRAYS_WHILE_READING, memory)


def require_fourfold(name: str, integrals: Array, same_spin: bool, element: Namer) -> None:
    """Refuse integrals (pq|rs), as [p, q, r, s], that lack even the four-fold symmetry."""
    require_hermitian(name, integrals, (1, 0, 3, 2), element)
    if same_spin and (finding := asymmetry(integrals, (2, 3, 0, 1), element)):
        raise DiagMCError(
            f"In {name}, (pq|rs) differs from (rs|pq): {finding}. Give every element, in chemists' order."
        )


@dataclass(frozen=True, eq=False)
class FourfoldHamiltonian:
    """H = constant + Σ h_pq p†q + ½ Σ (pq|rs) p†r†sq, real or complex. Shared orbitals are held once."""

    one_electron: Sequence[Array]
    """The matrix h[p, q] of each spin."""
    two_electron: Mapping[SpinPair, Array]
    """The integrals (pq|rs) of each pair of spins, as [p, q, r, s]."""
    eightfold: PackedHamiltonian
    """The real parts as if they had eight-fold symmetry, with all else that the source says."""

    @cached_property
    def packed(self) -> PackedHamiltonian:
        """`eightfold` with the true exchange integrals, which suffices for the real part of a Fock matrix."""
        same_spin = [self.two_electron[s, s] for s in range(len(self.one_electron))]
        exchange = tuple(np.einsum("piiq->pqi", integrals).real for integrals in same_spin)
        return replace(self.eightfold, fourfold_exchange=exchange)

    def antisymmetrised(self) -> Array:
        """Return <pq||rs> over the alpha orbitals and then the beta ones."""
        n, two = self.eightfold.norb, self.two_electron
        v = np.zeros((2, n) * 4, np.result_type(*two.values()))
        for s, t in product(range(2), repeat=2):
            coulomb = two.get((min(s, t), max(s, t)), two[0, 0])
            direct = coulomb.transpose(0, 2, 1, 3) if s <= t else coulomb.transpose(2, 0, 3, 1)
            v[s, :, t, :, s, :, t] += direct
            v[s, :, t, :, t, :, s] -= direct.swapaxes(2, 3)
        return v.reshape((2 * n,) * 4)

    def system(self, choice: str, frozen: FrozenSpaces, memory: float | str | None, source: str) -> System:
        """Return the system in spin orbitals. `choice` is the `orbitals` setting."""
        packed, n = self.packed, self.packed.norb
        frozen.check(packed.electrons, n)
        occupation = find_occupation(packed, fourfold=True)
        determinant = occupation.determinant
        origin, warnings = {"integrals": f"{source}, with four-fold symmetry"}, packed.warnings
        if choice != "solve":
            origin["occupied orbitals"], warnings = occupation.description, warnings + occupation.warnings
        if choice == "hf" and determinant.reference(np.zeros((2, n), dtype=np.intp)).kind == "ROHF":
            choice = "given"
        elif choice == "hf" and determinant.is_canonical:
            check_listed_energies(packed, determinant)

        h = np.kron([[1, 0], [0, 0]], self.one_electron[0]) + np.kron([[0, 0], [0, 1]], self.one_electron[-1])
        occupied = np.broadcast_to(determinant.occupations > 0, (2, n)).ravel()
        spins = np.repeat([0, 1], n)
        fermions = Fermions(packed.constant, h, self.antisymmetrised(), occupied, spins, packed.spins == 1)
        counts = frozen.core, frozen.virtual
        system = system_from_fermions(fermions, choice, memory, origin | frozen.notes, counts)
        return replace(system, warnings=warnings + system.warnings)
