"""Find out which orbitals of a file or of arrays are occupied.

Few FCIDUMP files say so, and the occupied orbitals need not come first: many programs sort them by irrep. So
several candidate determinants are formed, and the one that solves Hartree-Fock is taken.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from operator import xor

import numpy as np

from .._base.arrays import Floats, Ints
from .._integrals.packed import NamedState, PackedHamiltonian
from .mean_field import Determinant, MeanField
from .semicanonical import NOT_CONVERGED

_SAME_ENERGY = 1e-6
"""The difference, in Eh, below which two determinants count as degenerate."""


@dataclass(frozen=True, eq=False)
class Occupation:
    """The chosen determinant, with what the user should be told about the choice."""

    determinant: Determinant
    description: str
    """The report's line on which orbitals were taken, and why if there was a choice."""
    warnings: tuple[str, ...] = ()


def find_occupation(packed: PackedHamiltonian, fourfold: bool = False) -> Occupation:
    """Return the Hartree-Fock determinant of these orbitals or, failing that, the one most likely meant.

    `fourfold` reads the integrals with four-fold symmetry, as in `MeanField`.
    """
    field, named = MeanField(packed, fourfold), packed.named
    candidates = []
    for ranks in field.rankings():
        start, groups = _filled(ranks, field.counts, named)
        candidates += [field.determinant(start), field.determinant(field.downhill(start, groups))]
    by_header = named is not None and named.has_counts
    # Orbitals that are sorted by irrep are in order of energy only within each.
    ordered = by_header or field.listed is not None or not _sorted_by_irrep(packed)
    chosen = _choose(candidates, ordered, listed=field.listed is not None)
    if by_header:
        return Occupation(chosen, f"{_describe(chosen)}, as OCC and CLOSED say")

    others = [one for one in candidates if one.is_solution and one.fills_from_below]
    others += field.canonical_neighbours(chosen) if chosen.is_canonical else []
    warnings = []
    if named and named.irrep is not None and _irrep(chosen, named) != named.irrep:
        matching = [one for one in others if _irrep(one, named) == named.irrep]
        if matching and chosen.is_canonical and field.listed is None:
            chosen = min(matching, key=lambda one: one.energy)
            return Occupation(chosen, f"{_describe(chosen)}, as ISYM says")
        warnings.append(
            f"The header says ISYM={named.irrep + 1}, but the determinant that was taken has symmetry "
            f"{_irrep(chosen, named) + 1}. Check the reference energy; OCC= and CLOSED= name another state."
        )
    if not chosen.is_solution and (chosen.occupations != candidates[0].occupations).any():
        warnings.append(
            "Nothing shows which orbitals are occupied, so those of the lowest energy found were taken: "
            f"{_describe(chosen)}. To be sure of the determinant, put its orbitals first, or name it with "
            "OCC= and CLOSED=."
        )
    rivals = others if chosen.is_solution else [one for one in candidates if one.energy < chosen.energy]
    gaps = [one.energy - chosen.energy for one in rivals if abs(one.energy - chosen.energy) > _SAME_ENERGY]
    remark = f" (of several that fit; another lies at {min(gaps):+.6f} Eh)" if gaps else ""
    return Occupation(chosen, _describe(chosen) + remark, tuple(warnings))


def _choose(candidates: list[Determinant], ordered: bool, listed: bool) -> Determinant:
    """Return the candidate that the source most likely meant.

    The first candidate is the one that the source's own orbital energies or order suggest. `ordered` says
    whether that suggestion means anything, and `listed` whether the source lists orbital energies.
    """
    first, lowest = candidates[0], min(candidates, key=lambda one: one.energy)
    # With high symmetry several determinants have a diagonal Fock matrix. The source's own SCF shows in
    # its orbital energies, or in their order; with neither, it is taken to be the lowest.
    if first.is_canonical and (listed or (np.diff(first.energies) > -NOT_CONVERGED).all()):
        return first
    suggested = [first] if ordered and first.fills_from_below else []
    if canonical := [one for one in candidates if one.is_canonical]:
        best = min(canonical, key=lambda one: (not one.fills_from_below, one.energy))
        if not (lowest.is_solution and not lowest.is_canonical and lowest.energy < best.energy):
            return best
    # Any determinant that fills some irreps and leaves the rest empty has f_ia = 0, so that alone is no sign.
    likely = [*suggested, lowest]
    return next((one for one in likely if one.is_solution), likely[0])


def _filled(ranks: Floats, electrons: tuple[int, ...], named: NamedState | None) -> tuple[Floats, Ints]:
    """Return the occupations that fill the orbitals of lowest rank, and the group of each orbital.

    Both are [spin, orbital]. A group has a fixed number of electrons: it is an irrep if the header counts the
    electrons of each, and otherwise all orbitals of a spin.
    """
    occupations, groups = np.zeros(ranks.shape), np.zeros(ranks.shape, dtype=np.intp)
    for spin, total in enumerate(electrons):
        counts = np.array([total])
        if named and (own := named.counts[spin]) is not None:
            counts, groups[spin] = own, named.irreps[spin]
        sequence = np.argsort(ranks[spin], kind="stable")
        for group, count in enumerate(counts):
            occupations[spin, sequence[groups[spin, sequence] == group][:count]] = 1.0
    return occupations, groups


def _sorted_by_irrep(packed: PackedHamiltonian) -> bool:
    labels = [] if packed.symmetry_labels is None else packed.symmetry_labels[0].tolist()
    return 1 < len(set(labels)) == len(list(groupby(labels)))


def _irrep(determinant: Determinant, named: NamedState) -> int:
    """Return the irrep of the whole determinant, counted from 0."""
    if len(determinant.occupations) == 1:
        return 0
    return int(reduce(xor, named.irreps[determinant.occupations > 0], 0))


def _describe(determinant: Determinant) -> str:
    spins = [_ranges(np.flatnonzero(filled) + 1) for filled in determinant.occupations]
    return spins[0] if len(spins) == 1 else f"alpha {spins[0]}; beta {spins[1]}"


def _ranges(numbers: Ints) -> str:
    """Return rising numbers as text, such as '1-3, 5'."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return (
        ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))
        or "none"
    )
