"""The determinants that can be made of the orbitals as they are, with their Fock matrices and energies."""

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
    """Arrays have a leading axis over spin, of length 1 for a closed shell."""

    occupations: Floats
    fock: Floats
    energy: float
    overlap: Floats | None
    """Between the alpha and the beta orbitals, if known."""

    @property
    def energies(self) -> Floats:
        return np.einsum("spp->sp", self.fock)

    @cached_property
    def couplings(self) -> Floats:
        """|F_pq| off the diagonal, where it enters the series."""
        couplings = np.abs(self.fock) * (1 - np.eye(self.fock.shape[1]))
        # No line has a spin without electrons, and a lone electron is exact once its own orbital is.
        couplings[self.occupations.sum(axis=1) == 0] = 0
        if len(self.fock) == 2 and self.occupations.sum() == 1:
            couplings *= self.occupations[:, :, None]
        return couplings

    @property
    def is_canonical(self) -> bool:
        return bool(self.couplings.max() <= NOT_CONVERGED * (min(1.0, float(np.ptp(self.energies))) or 1.0))

    @cached_property
    def is_solution(self) -> bool:
        """Of the RHF, UHF or ROHF equations, in any rotation of its orbitals."""
        return self.reference(np.zeros(self.occupations.shape, dtype=np.intp)).kind is not None

    @cached_property
    def fills_from_below(self) -> bool:
        return all(
            np.linalg.eigvalsh(fock[np.ix_(filled, filled)]).max(initial=-np.inf)
            < np.linalg.eigvalsh(fock[np.ix_(~filled, ~filled)]).min(initial=np.inf)
            for fock, filled in zip(self.fock, self.occupations > 0, strict=True)
        )

    def reference(self, irreps: Ints) -> Reference:
        focks = (Fock(fock, irreps[s], self.occupations[s] > 0) for s, fock in enumerate(self.fock))
        return Reference(tuple(focks), self.overlap)


class MeanField:
    """F[s, p, q] = h[s, p, q] + Σ response[s, p, q, t, i] n[t, i], for occupations n of 0 or 1."""

    def __init__(self, packed: PackedHamiltonian, fourfold: bool = False) -> None:
        """With `fourfold`, integrals count only in the index orders of `packed.fourfold_exchange`."""
        self.counts = packed.electrons[: packed.spins]
        self.electrons_per_orbital = 2 // packed.spins
        self.constant = packed.constant
        spins, norb = packed.spins, packed.norb
        self.bare = np.broadcast_to(packed.one_electron, (spins, norb, norb))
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
                present = packed.fourfold_exchange[-s] if fourfold else 1.0
                self.response[s, :, :, t] -= integrals[pairs[:, None, :], pairs] * present

    def determinant(self, occupations: Floats) -> Determinant:
        return self._with_fock(occupations, self.bare + np.tensordot(self.response, occupations))

    def _with_fock(self, occupations: Floats, fock: Floats) -> Determinant:
        energy = self.electrons_per_orbital / 2 * np.einsum("spp,sp->", self.bare + fock, occupations)
        return Determinant(occupations, fock, self.constant + float(energy), self.overlap)

    def rankings(self) -> list[Floats]:
        """Ways to rank the orbitals, [spin, orbital]. The first follows the listed energies, or the order."""
        spins, norb = self.bare.shape[:2]
        # F_pq = 0 for p > q is linear in the occupations, and fixes them unless symmetry makes it trivial.
        p, q = np.tril_indices(norb, -1)
        equations = self.response[:, p, q].reshape(-1, spins * norb)
        solved = np.linalg.lstsq(equations, -self.bare[:, p, q].ravel(), rcond=1e-9)[0]
        own = np.tile(np.arange(norb, dtype=float), (spins, 1)) if self.listed is None else self.listed
        return [own, -solved.reshape(spins, norb), np.einsum("spp->sp", self.bare)]

    def downhill(self, start: Floats, groups: Ints) -> Floats:
        """Move electrons within their spin and group, one at a time, for as long as the energy falls."""
        filled, size = start.flatten(), start.size
        curvature = np.einsum("sppti->spti", self.response).reshape(size, size)
        labels = (2 * groups + np.arange(len(start))[:, None]).ravel()
        for _ in range(size):
            slope = np.einsum("spp->sp", self.bare).ravel() + curvature @ filled
            leave, enter = curvature.diagonal() / 2 - slope, curvature.diagonal() / 2 + slope
            allowed = (filled[:, None] > filled) & (labels[:, None] == labels)
            change = np.where(allowed, leave[:, None] + enter - curvature, 0.0)
            source, target = divmod(int(change.argmin()), size)
            if change[source, target] > -1e-10:
                break
            filled[source], filled[target] = 0.0, 1.0
        return filled.reshape(start.shape)

    def canonical_neighbours(self, start: Determinant) -> Iterator[Determinant]:
        """Those with one orbital exchanged whose Fock matrix is diagonal too, and that have a gap."""
        for s, filled in enumerate(start.occupations):
            for i, a in product(np.flatnonzero(filled), np.flatnonzero(filled == 0)):
                occupations = start.occupations.copy()
                occupations[s, [i, a]] = 0.0, 1.0
                other = self._with_fock(
                    occupations, start.fock + self.response[..., s, a] - self.response[..., s, i]
                )
                if other.is_canonical and other.fills_from_below:
                    yield other
