"""Classify a determinant as RHF, UHF, ROHF or none of them, and find its semicanonical orbitals.

H₀ is the occupied-occupied and virtual-virtual blocks of the determinant's own Fock matrices, one for each
spin. Semicanonical orbitals make these blocks diagonal. What is left, f_ia, joins the perturbation. For ROHF
this is the ROHF-MBPT of Lauderdale, Stanton, Gauss, Watts and Bartlett, Chem. Phys. Lett. 187, 21 (1991).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.errors import DiagMCError
from .._integrals.orbitals import Orbitals

CHOICES = ("hf", "given", "solve")
# Limits on Fock elements: in Eh, or as a fraction of the band width if that is below 1 Eh.
NOT_CONVERGED = 1e-3
"""The largest f_ia of a Hartree-Fock solution. Density fitting leaves less, Kohn-Sham orbitals more."""
LOOSELY_CONVERGED = 3e-5
"""The largest off-diagonal Fock element that the series may leave out without a warning."""
_NEGLIGIBLE = 1e-7
"""The size below which a Fock element counts as zero."""
_DEGENERATE = 1e-5
"""The spacing, in Eh, below which the noise of an SCF mixes two orbitals."""
_BEYOND_THE_SCF = 100
"""The ratio to the largest f_ia above which f_ij and f_ab come from a rotation, not from a loose SCF."""
_SPIN_CONTAMINATION = 0.1
"""The excess of ⟨S²⟩ over s(s + 1) that earns a warning, as a fraction of s(s + 1) or of 1 if larger."""


def parse_orbitals(value: object, name: str = "orbitals", choices: Sequence[str] = CHOICES) -> str:
    """Return one of `choices`, the first for None or ''. `name` is the setting as the user spells it."""
    word = "" if value is None else str(value).strip().lower()
    if word and word not in choices:
        raise DiagMCError(f"{name} must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}.")
    return word or choices[0]


@dataclass(frozen=True, eq=False)
class Semicanonical:
    """The semicanonical orbitals of one spin."""

    orbitals: Orbitals
    rotation: Floats
    """The coefficients of the new orbitals, as [old orbital, new orbital]."""

    def frozen(self, core: Sequence[int], virtuals: Sequence[int]) -> "Semicanonical":
        """Drop the core[h] lowest occupied and the virtuals[h] highest virtual orbitals of each irrep h."""
        old = self.orbitals
        occupied, keep = np.arange(len(old.energies)) < old.nocc, np.ones(len(old.energies), dtype=bool)
        for irrep, counts in enumerate(zip(core, virtuals, strict=True)):
            for space, sign, count in zip((occupied, ~occupied), (1, -1), counts, strict=True):
                members = np.flatnonzero(space & (old.irreps == irrep))
                if count > len(members):
                    raise DiagMCError(
                        "The frozen core must be doubly occupied, and the frozen virtuals empty. "
                        "Freeze fewer orbitals (freeze_core, num_frozen_docc, num_frozen_uocc)."
                    )
                keep[members[np.argsort(sign * old.energies[members], kind="stable")[:count]]] = False
        fov = None if old.fov is None else old.fov[np.ix_(keep[occupied], keep[~occupied])]
        active = Orbitals(old.energies[keep], old.irreps[keep], int(keep[occupied].sum()), fov)
        return Semicanonical(active, self.rotation[:, keep])


def split_level_warnings(whole: Sequence[Semicanonical], active: Sequence[Semicanonical]) -> tuple[str, ...]:
    """Return a warning if freezing splits a degenerate level.

    `whole` and `active` are the orbitals of each spin before and after `Semicanonical.frozen`.
    """
    for space, name in (("o", "core"), ("v", "virtual space")):
        for before, after in zip(whole, active, strict=True):
            every, kept = (one.orbitals.energies[one.orbitals.span(space)] for one in (before, after))
            for energy in kept:
                size, left = (int(np.sum(np.abs(one - energy) < _DEGENERATE)) for one in (every, kept))
                if left < size:
                    return (
                        f"The frozen {name} splits a degenerate level: it has {size - left} of the {size} "
                        f"orbitals at {energy:.6f} Eh. The energy then depends on their arbitrary rotation, "
                        "which the error bar leaves out. Freeze all of them or none.",
                    )
    return ()


@dataclass(frozen=True, eq=False)
class Fock:
    """The determinant's Fock matrix for one spin, over orthonormal orbitals in any order."""

    matrix: Floats
    irreps: Ints
    occupied: NDArray[np.bool_]

    @property
    def fov(self) -> Floats:
        return self.matrix[np.ix_(self.occupied, ~self.occupied)]

    @property
    def within_spaces(self) -> Floats:
        """The off-diagonal f_ij and f_ab, as [p, q]. Semicanonical orbitals remove them."""
        same_space = self.occupied[:, None] == self.occupied
        return (self.matrix - np.diag(self.matrix.diagonal())) * same_space

    def semicanonical(self, rotate: bool, coupled: bool) -> Semicanonical:
        """Return the orbitals with the occupied ones first, and each space sorted by irrep.

        They are rotated to diagonalise f_ij and f_ab only if `rotate`, and carry f_ia only if `coupled`.
        """
        sequence = np.lexsort((self.irreps, ~self.occupied))
        irreps, occupied = self.irreps[sequence], self.occupied[sequence]
        rotation = np.eye(len(sequence), dtype=self.matrix.dtype if rotate else float)[:, sequence]
        for irrep, filled in set(zip(irreps, occupied, strict=True)) if rotate else ():
            new = np.flatnonzero((irreps == irrep) & (occupied == filled))
            old = sequence[new]
            vectors = np.linalg.eigh(self.matrix[np.ix_(old, old)])[1]
            # Signs and phases are fixed, so that a seed gives one result whatever LAPACK chooses.
            largest = vectors[np.abs(vectors).round(8).argmax(axis=0), np.arange(len(new))]
            rotation[np.ix_(old, new)] = vectors * (np.abs(largest) / largest)
        matrix = rotation.conj().T @ self.matrix @ rotation * (irreps[:, None] == irreps)
        fov = matrix[np.ix_(occupied, ~occupied)] if coupled else None
        energies = matrix.diagonal().real.copy()
        return Semicanonical(Orbitals(energies, irreps, int(occupied.sum()), fov), rotation)


@dataclass(frozen=True, eq=False)
class Reference:
    """A determinant, classified by its Fock matrices alone. Freeze orbitals only after `semicanonical`."""

    focks: tuple[Fock, ...]
    """The alpha and the beta Fock matrix, or a single one for a closed shell."""
    overlap: Floats | None = None
    """The overlap [alpha orbital, beta orbital], if known. Shared orbitals have the unit matrix."""

    @property
    def kind(self) -> str | None:
        """The kind of Hartree-Fock solution: 'RHF', 'UHF', 'ROHF', or None if the determinant is not one."""
        if self.gradient > NOT_CONVERGED * self.scale:
            return None
        if len(self.focks) == 1:
            return "RHF"
        # An ROHF solution is a UHF one too if its f_ia is no more than an SCF leaves over.
        canonical = self._largest_within_spaces <= LOOSELY_CONVERGED * self.scale
        leftover = max(2 * self.gradient, (LOOSELY_CONVERGED if canonical else _NEGLIGIBLE) * self.scale)
        return "ROHF" if self.largest_fov > leftover else "UHF"

    @cached_property
    def _largest_within_spaces(self) -> float:
        """The largest off-diagonal f_ij or f_ab. A spin without electrons enters no diagram."""
        return _largest([fock.within_spaces for fock in self.focks if fock.occupied.any()])

    @cached_property
    def scale(self) -> float:
        """The unit of the limits on Fock elements: 1 Eh, or the band width if that is smaller."""
        energies = np.concatenate([np.linalg.eigvalsh(fock.matrix) for fock in self.focks])
        return min(1.0, float(np.ptp(energies))) or 1.0

    @cached_property
    def largest_fov(self) -> float:
        return _largest([fock.fov for fock in self.focks])

    @cached_property
    def gradient(self) -> float:
        """The largest element of the orbital gradient: that of UHF, or that of ROHF if it is smaller."""
        if len(self.focks) == 1 or self.overlap is None or (self.contamination or 0.0) > 1e-6:
            return self.largest_fov
        majority, minority = self.focks
        overlap = self.overlap
        if majority.occupied.sum() < minority.occupied.sum():
            majority, minority, overlap = minority, majority, overlap.T
        # Projectors and Fock matrices over the orbitals of the spin with more electrons.
        closed = overlap[:, minority.occupied] @ overlap[:, minority.occupied].T
        single, empty = np.diag(majority.occupied * 1.0) - closed, np.diag(~majority.occupied * 1.0)
        other = overlap @ minority.matrix @ overlap.T
        # The ROHF gradient: closed-open, open-virtual and closed-virtual rotations.
        blocks = (
            closed @ other @ single,
            single @ majority.matrix @ empty,
            closed @ (majority.matrix + other) @ empty / 2,
        )
        return min(self.largest_fov, _largest(blocks))

    @cached_property
    def contamination(self) -> float | None:
        """The spin contamination ⟨S²⟩ − s(s + 1), or None if the overlap of the two spins is unknown."""
        fewer = min(int(fock.occupied.sum()) for fock in self.focks)
        if len(self.focks) == 1 or not fewer:
            return 0.0
        if self.overlap is None:
            return None
        shared = self.overlap[np.ix_(self.focks[0].occupied, self.focks[1].occupied)]
        return max(0.0, fewer - float(np.sum(shared**2)))

    @property
    def pure_spin_squared(self) -> float:
        spin = abs(int(self.focks[0].occupied.sum()) - int(self.focks[-1].occupied.sum())) / 2
        return spin * (spin + 1)

    def is_coupled(self, choice: str) -> bool:
        """Return whether f_ia enters the series. `choice` is the `orbitals` setting, here and below.

        With 'hf', the small f_ia that an RHF or UHF calculation leaves unconverged is dropped.
        """
        if choice == "given" or self.kind is None:
            return self.largest_fov > _NEGLIGIBLE * self.scale
        return self.kind == "ROHF"

    def is_rotated(self, choice: str) -> bool:
        """Return whether the orbitals must be rotated to become semicanonical.

        Orbitals that are as canonical as their SCF is converged are kept as they are.
        """
        limit = min(max(_BEYOND_THE_SCF * self.gradient / self.scale, LOOSELY_CONVERGED), NOT_CONVERGED)
        limit = limit if choice == "hf" else _NEGLIGIBLE
        return self.is_coupled(choice) or self._largest_within_spaces > limit * self.scale

    def semicanonical(self, choice: str) -> tuple[Semicanonical, ...]:
        """Return the orbitals of each spin. With 'hf', the caller must first refuse a `kind` of None."""
        rotate, coupled = self.is_rotated(choice), self.is_coupled(choice)
        return tuple(fock.semicanonical(rotate, coupled) for fock in self.focks)

    def notes(self, choice: str) -> dict[str, str]:
        """Return the report's lines about the orbitals, for `System.origin`. Canonical RHF ones need none."""
        notes = {}
        if self.is_coupled(choice):
            rohf = self.kind == "ROHF"
            notes["orbitals"] = (
                "semicanonical ROHF (ROHF-MBPT; Psi4's ZAPT and DETCI partition H otherwise)"
                if rohf
                else "semicanonical, of the determinant as given"
            )
        elif self.is_rotated(choice):
            notes["orbitals"] = f"{self.kind}, made canonical"
        if len(self.focks) == 2 and self.contamination is not None:
            pure = self.pure_spin_squared
            notes["<S^2>"] = f"{pure + self.contamination:.4f} (a pure spin state has {pure:g})"
        return notes

    def spin_warnings(self, cure: str) -> tuple[str, ...]:
        """Return a warning if the spin contamination is large. `cure` says how to get ROHF orbitals."""
        pure, excess = self.pure_spin_squared, self.contamination or 0.0
        if excess <= _SPIN_CONTAMINATION * max(pure, 1.0):
            return ()
        advice = f"An ROHF reference avoids this: {cure}" if pure else "Compare it with the RHF series."
        return (
            f"The reference is spin-contaminated: <S^2> is {pure + excess:.3f}, not {pure:g}, so its series "
            f"may converge slowly. {advice}",
        )


def _largest(blocks: Sequence[Floats]) -> float:
    return max((float(np.abs(block).max(initial=0.0)) for block in blocks), default=0.0)
