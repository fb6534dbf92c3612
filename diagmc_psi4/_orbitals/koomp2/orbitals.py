"""The orbitals of one spin, over the symmetry-adapted functions of an `OrbitalBasis`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from ..._base.arrays import Floats, Ints
from ..._base.blas import product, symmetric_eigenvectors


@dataclass(frozen=True, eq=False)
class Spaces:
    """The occupied and virtual orbitals of one spin. A closed shell needs one set, and an open shell two."""

    coefficients: Floats
    """The coefficients as [basis function, orbital], with the occupied orbitals first."""
    irreps: Ints
    nocc: int

    @property
    def nvir(self) -> int:
        return len(self.irreps) - self.nocc

    @property
    def occupied(self) -> Floats:
        return self.coefficients[:, : self.nocc]

    @property
    def virtual(self) -> Floats:
        return self.coefficients[:, self.nocc :]

    @property
    def free(self) -> NDArray[np.bool_]:
        """A mask [i, a] of the rotations that keep the symmetry."""
        return np.asarray(self.irreps[: self.nocc, None] == self.irreps[self.nocc :])

    def over_orbitals(self, matrix: Floats) -> Floats:
        """Transform a matrix [μ, ν] over basis functions to [p, q] over the orbitals."""
        return product(self.coefficients.T, product(matrix, self.coefficients))

    def transformed(self, unitary: Floats) -> "Spaces":
        """Return the orbitals after a rotation [old, new], of which elements between irreps are ignored."""
        unitary = unitary * (self.irreps[:, None] == self.irreps)
        return Spaces(product(self.coefficients, unitary), self.irreps, self.nocc)

    def rotated(self, angles: Floats) -> "Spaces":
        """Return the orbitals after a rotation in which, to first order, i gains angles[i, a] times a."""
        generator = np.zeros((len(self.irreps),) * 2)
        generator[self.nocc :, : self.nocc] = angles.T
        return self.transformed(expm(generator - generator.T))

    def semicanonical(self, fock: Floats) -> tuple[Floats, Floats]:
        """Return the semicanonical orbital energies and the rotation [old, new], from a Fock matrix
        [μ, ν].
        """
        matrix, groups = self.over_orbitals(fock), 2 * self.irreps + (np.arange(len(self.irreps)) < self.nocc)
        energies, unitary = np.zeros(len(matrix)), np.zeros_like(matrix)
        for group in np.unique(groups):
            block = np.ix_(groups == group, groups == group)
            energies[groups == group], unitary[block] = symmetric_eigenvectors(matrix[block])
        return energies, unitary
