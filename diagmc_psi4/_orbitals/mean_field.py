"""Fock matrices and energies of the determinants that can be formed from fixed orbitals.

With occupation numbers n of 0 or 1, the Fock matrix and the energy are

    F_pq = h_pq + Σ_i n_i <pi||qi>        E = constant + ½ Σ_i n_i (h_ii + F_ii)

in spin orbitals. occupation.py uses these to find out which orbitals of a file are occupied.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .._base.arrays import Floats, Ints
from .._integrals.packed import PackedHamiltonian, pair_table
from .semicanonical import NOT_CONVERGED, Fock, Reference


@dataclass(frozen=True, eq=False)
class Determinant:
    """A choice of occupied orbitals. The axis over spin has length 1 for a closed shell, and otherwise 2."""

    occupations: Floats
    """The occupation numbers, 0 or 1, as [spin, orbital]."""
    fock: Floats
    """The Fock matrices, as [spin, p, q]."""
    energy: float
    overlap: Floats | None
    """The overlap [alpha orbital, beta orbital], if it is known."""

    @property
    def energies(self) -> Floats:
        """The diagonal of the Fock matrices, as [spin, orbital]."""
        return np.einsum("spp->sp", self.fock)

    @cached_property
    def couplings(self) -> Floats:
        """The off-diagonal |F_pq| as [spin, p, q], with 0 for elements that cannot affect the series."""
        couplings = np.abs(self.fock) * (1 - np.eye(self.fock.shape[1]))
        # No diagram involves a spin that has no electrons. A lone electron is exact once its own orbital is.
        couplings[self.occupations.sum(axis=1) == 0] = 0
        if len(self.fock) == 2 and self.occupations.sum() == 1:
            couplings *= self.occupations[:, :, None]
        return couplings

    @property
    def is_canonical(self) -> bool:
        return bool(self.couplings.max() <= NOT_CONVERGED * (min(1.0, float(np.ptp(self.energies))) or 1.0))

    @cached_property
    def is_solution(self) -> bool:
        """Whether the determinant solves the RHF, UHF or ROHF equations, in any rotation of its orbitals."""
        return self.reference(np.zeros(self.occupations.shape, dtype=np.intp)).kind is not None

    @cached_property
    def fills_from_below(self) -> bool:
        """Whether every occupied level of each spin lies below every virtual one (the aufbau principle)."""
        return all(
            np.linalg.eigvalsh(fock[np.ix_(filled, filled)]).max(initial=-np.inf)
            < np.linalg.eigvalsh(fock[np.ix_(~filled, ~filled)]).min(initial=np.inf)
            for fock, filled in zip(self.fock, self.occupations > 0, strict=True)
        )

    def reference(self, irreps: Ints) -> Reference:
        """Return the determinant as a `Reference`, for orbitals with these irreps [spin, orbital]."""
        focks = (Fock(fock, irreps[s], self.occupations[s] > 0) for s, fock in enumerate(self.fock))
        return Reference(tuple(focks), self.overlap)


class MeanField:
    """The Fock matrix as a linear function of the occupation numbers n[spin, orbital].

    F[s, p, q] = hcore[s, p, q] + Σ response[s, p, q, t, i] n[t, i], where s and t are spins.
    """

    def __init__(self, packed: PackedHamiltonian, fourfold: bool = False) -> None:
        """Build the response. With `fourfold`, its exchange is `packed.fourfold_exchange`."""
        self.counts = packed.electrons[: packed.spins]
        self.electrons_per_orbital = 2 // packed.spins
        self.constant = packed.constant
        spins, norb = packed.spins, packed.norb
        self.hcore = np.broadcast_to(packed.one_electron, (spins, norb, norb))
        self.overlap = np.eye(norb) if packed.shared_orbitals else None
        listed = packed.listed_energies
        known = listed is not None and not np.isnan(listed).any()
        self.listed = np.broadcast_to(np.array(listed), (spins, norb)) if known else None

        pairs = pair_table(np.arange(norb))
        self.response = np.empty((spins, norb, norb, spins, norb))
        for s, t in product(range(spins), repeat=2):
            integrals = packed.integrals(s, t)
            coulomb = integrals[pairs[:, :, None], pairs.diagonal()]
            self.response[s, :, :, t] = self.electrons_per_orbital * coulomb
            if s == t:
                exchange = packed.fourfold_exchange[-s] if fourfold else integrals[pairs[:, None, :], pairs]
                self.response[s, :, :, t] -= exchange

    def determinant(self, occupations: Floats) -> Determinant:
        return self._with_fock(occupations, self.hcore + np.tensordot(self.response, occupations))

    def _with_fock(self, occupations: Floats, fock: Floats) -> Determinant:
        energy = self.electrons_per_orbital / 2 * np.einsum("spp,sp->", self.hcore + fock, occupations)
        return Determinant(occupations, fock, self.constant + float(energy), self.overlap)

    def rankings(self) -> list[Floats]:
        """Return three guesses at the order in which the orbitals fill, each as ranks [spin, orbital].

        The first follows the listed orbital energies, or else the order of the orbitals. The second follows
        the occupations that make the Fock matrix most nearly diagonal, and the third the diagonal of h.
        """
        spins, norb = self.hcore.shape[:2]
        # F_pq = 0 for p > q is linear in the occupations, and fixes them unless symmetry makes it trivial.
        p, q = np.tril_indices(norb, -1)
        equations = self.response[:, p, q].reshape(-1, spins * norb)
        solved = np.linalg.lstsq(equations, -self.hcore[:, p, q].ravel(), rcond=1e-9)[0]
        own = np.tile(np.arange(norb, dtype=float), (spins, 1)) if self.listed is None else self.listed
        return [own, -solved.reshape(spins, norb), np.einsum("spp->sp", self.hcore)]

    def downhill(self, start: Floats, groups: Ints) -> Floats:
        """Return the occupations after moving one electron at a time for as long as the energy falls.

        An electron keeps its spin and its group. `start`, `groups` and the result are [spin, orbital].
        """
        filled, size = start.flatten(), start.size
        curvature = np.einsum("sppti->spti", self.response).reshape(size, size)
        labels = (2 * groups + np.arange(len(start))[:, None]).ravel()
        for _ in range(size):
            slope = np.einsum("spp->sp", self.hcore).ravel() + curvature @ filled
            leave, enter = curvature.diagonal() / 2 - slope, curvature.diagonal() / 2 + slope
            allowed = (filled[:, None] > filled) & (labels[:, None] == labels)
            change = np.where(allowed, leave[:, None] + enter - curvature, 0.0)
            source, target = divmod(int(change.argmin()), size)
            if change[source, target] > -1e-10:
                break
            filled[source], filled[target] = 0.0, 1.0
        return filled.reshape(start.shape)

    def canonical_neighbours(self, start: Determinant) -> Iterator[Determinant]:
        """Yield the singly excited determinants that also have a diagonal Fock matrix and a gap."""
        for s, filled in enumerate(start.occupations):
            for i, a in product(np.flatnonzero(filled), np.flatnonzero(filled == 0)):
                occupations = start.occupations.copy()
                occupations[s, [i, a]] = 0.0, 1.0
                other = self._with_fock(
                    occupations, start.fock + self.response[..., s, a] - self.response[..., s, i]
                )
                if other.is_canonical and other.fills_from_below:
                    yield other
