"""The bookkeeping of spin and point-group symmetry that the terms with triples and quadruples share.

Irreps are numbered so that their product is an exclusive or. Two numbers combine spin with symmetry:

- The *sector* of a spin orbital is spin × IRREPS + irrep, with 0 for alpha and 1 for beta. If three indices
  of an integral are given, only one sector of the fourth can be non-zero: the exclusive or of the three.
- The *kind* of a set of spin orbitals is (its number of beta spins) × IRREPS + (the product of its irreps).
  A tensor can be non-zero only where its upper and its lower indices are of the same kind.
"""

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._integrals.orbitals import IRREPS
from .._integrals.system import System

SECTORS = 2 * IRREPS
ORDERS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 2, 1], [1, 0, 2], [2, 1, 0]])
"""The permutations of three indices, the even ones first. The kernels use the same sequence."""
TURNS = ORDERS[:3]
"""The cyclic permutations of three indices."""


def kinds_of(sectors: NDArray[np.signedinteger]) -> Ints:
    """Return the kinds of the sets whose members' sectors lie along the last axis."""
    betas = (sectors // IRREPS).sum(axis=-1, dtype=np.intp)
    return np.asarray(betas * IRREPS + np.bitwise_xor.reduce(sectors, axis=-1) % IRREPS)


def joined(kind: int, other: int) -> int:
    """Return the kind of the union of two sets."""
    return (kind // IRREPS + other // IRREPS) * IRREPS + (kind ^ other) % IRREPS


def without(kind: int, part: int) -> int:
    """Return the kind of what is left of a set when a part is taken away."""
    return (kind // IRREPS - part // IRREPS) * IRREPS + (kind ^ part) % IRREPS


def grouped(kinds: Ints) -> dict[int, Ints]:
    """Return the positions at which each kind occurs in the array."""
    return {int(kind): np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}


PAIR_KINDS = kinds_of(np.indices((SECTORS, SECTORS)).transpose(1, 2, 0))
"""The kind of a pair of spin orbitals, as [sector of one, sector of the other]."""


class OrbitalSpace:
    """The occupied ('o') or the virtual ('v') spin orbitals, numbered from 0 and sorted by sector."""

    def __init__(self, system: System, letter: str, alpha_only: bool = False) -> None:
        """Pass `alpha_only` for labels that stand for the spatial orbitals of a closed shell."""
        alphas, betas = (one.nocc if letter == "o" else one.nvir for one in system.orbitals)
        self.count = alphas if alpha_only else alphas + betas
        self.offset = 0 if letter == "o" else sum(one.nocc for one in system.orbitals)
        """What must be added to these labels to give those of `System.spin_orbitals`."""
        labels, own = system.spin_orbitals, slice(self.offset, self.offset + self.count)
        self.energies, self.spins, self.irreps = labels.energies[own], labels.spins[own], labels.irreps[own]
        self.sectors = (self.spins * IRREPS + self.irreps).astype(np.int32)
        self.sector_sizes = np.bincount(self.sectors, minlength=SECTORS)
        self.sector_starts = np.append(0, np.cumsum(self.sector_sizes)).astype(np.int32)
        """The first label of each sector, followed by the number of labels."""
        self.halves = slice(0, alphas), slice(alphas, self.count)
        """The labels of each spin."""
        self.spatial = np.arange(self.count) - alphas * self.spins
        """The index of each label among the orbitals of its own spin."""
        self.flipped = np.roll(np.arange(self.count), alphas)
        """The label of the same orbital with the other spin, in a closed shell."""

    def labels(self, spin: int) -> Ints:
        return np.arange(self.count)[self.halves[spin]]

    def kinds(self, sets: Ints) -> Ints:
        """Return the kinds of the sets whose labels lie along the last axis."""
        return kinds_of(self.sectors[sets])

    def copies(self, sets: Ints, restricted: bool) -> Floats:
        """Return how often each of the ascending sets [set, member] counts in a sum over all sets.

        In a closed shell a set equals its image with all spins flipped. Of two such sets, one counts twice
        and the other not at all.
        """
        if not restricted:
            return np.ones(len(sets))
        digits = self.count ** np.arange(sets.shape[1])
        return np.asarray(1.0 + np.sign((np.sort(self.flipped[sets]) - sets) @ digits))
