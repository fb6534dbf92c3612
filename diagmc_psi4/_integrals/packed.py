"""A Hamiltonian as other programs hand it over: orbitals in any order, integrals packed by pairs."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.errors import DiagMCError
from .._base.settings import format_bytes, parse_settings
from .integrals import SpinPair

ROUNDING = 1e-6
"""The most by which two integrals may differ that are equal for real orbitals."""


@dataclass(frozen=True, eq=False)
class NamedState:
    """The symmetry of the determinant, as a file's header gives it."""

    irreps: Ints
    """The irrep of each orbital, as [spin, orbital], counted from 0."""
    counts: tuple[Ints | None, Ints | None]
    """The number of electrons in each irrep, for each spin that has them given."""
    irrep: int | None
    """The irrep of the whole determinant."""

    @property
    def has_counts(self) -> bool:
        return any(counts is not None for counts in self.counts)


@dataclass(frozen=True, eq=False)
class PackedHamiltonian:
    """H = constant + Σ h_pq p†q + ½ Σ (pq|rs) p†r†sq. Shared orbitals are held once, as spin 0."""

    constant: float
    one_electron: tuple[Floats, ...]
    """The matrix h[p, q] of each spin."""
    two_electron: dict[SpinPair, Floats]
    """The integrals (pq|rs) of each pair of spins, as [pair_index(p, q), pair_index(r, s)]."""
    electrons: tuple[int, int]
    symmetry_labels: tuple[Ints, ...] | None = None
    """The irreps of the orbitals of each spin, in the numbering of the program that wrote them."""
    listed_energies: tuple[Floats, ...] | None = None
    """The orbital energies of each spin, with NaN where the source gives none."""
    named: NamedState | None = None
    fourfold_exchange: tuple[Floats, ...] = ()
    """The real part of (pi|iq) if the integrals have only four-fold symmetry, as [spin][p, q, i].

    This is empty unless the source hints at less than eight-fold symmetry.
    """
    warnings: tuple[str, ...] = ()

    @property
    def norb(self) -> int:
        return len(self.one_electron[0])

    @property
    def shared_orbitals(self) -> bool:
        return len(self.one_electron) == 1

    @property
    def spins(self) -> int:
        """The number of distinct Fock matrices: 1 for a closed shell, and otherwise 2."""
        return 1 if self.shared_orbitals and self.electrons[0] == self.electrons[1] else 2

    def integrals(self, first: int, second: int) -> Floats:
        """Return (pq|rs) as [pair of the first spin, pair of the second]."""
        if self.shared_orbitals:
            return self.two_electron[0, 0]
        return self.two_electron[first, second] if first <= second else self.two_electron[second, first].T


def pair_index(p: Ints, q: Ints) -> Ints:
    """Return the index of (p, q) or (q, p) in a lower triangle that is stored row by row."""
    high = np.maximum(p, q)
    return high * (high + 1) // 2 + np.minimum(p, q)


def pair_table(orbitals: Ints) -> Ints:
    """Return the `pair_index` of every two of these orbitals, as [p, q]."""
    return pair_index(orbitals[:, None], orbitals)


def split_electrons(total: int, excess: int, norb: int) -> tuple[int, int]:
    """Return the numbers of alpha and beta electrons, from their sum and their difference."""
    alpha, beta = (total + excess) // 2, (total - excess) // 2
    if (total + excess) % 2 or min(alpha, beta) < 0 or max(alpha, beta) > norb:
        raise DiagMCError(
            f"{total} electrons with an excess of {excess} alpha spins do not fit in {norb} orbitals. "
            "Check the number of electrons and the spin."
        )
    return alpha, beta


def check_size(norb: int, unrestricted: bool, memory: float | str | None) -> None:
    """Refuse integrals whose packed and unpacked forms do not fit in the memory setting side by side."""
    limit = parse_settings({"memory": memory}).memory
    needed = 8 * (3 if unrestricted else 1) * (norb**4 + (norb * (norb + 1) // 2) ** 2 + 8 * norb**3)
    if needed > limit:
        raise DiagMCError(
            f"The integrals of {norb} orbitals need {format_bytes(needed)} of memory, but the setting is "
            f"{format_bytes(limit)}. Raise `memory`, write fewer orbitals, or use Psi4 with mp_type df."
        )
