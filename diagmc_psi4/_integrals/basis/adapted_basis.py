"""Basis sets with their symmetry-adapted functions, and the products of those functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.errors import DiagMCError
from ..pair_matrix.pairs import Pairs
from .gaussians import Shell, ShellProducts, products_with_one, shell_products

_MOST_FUNCTIONS = 30_000
"""The largest basis for which the kernels can number the pairs of functions, with padding, in 32 bits."""

Check = Callable[[Sequence[ShellProducts]], None]
"""A function that raises if the shell products disagree with the program that computed the orbitals."""


@dataclass(frozen=True, eq=False)
class ChargeDistributions:
    """The products Ω_pq = χ_p χ_q of adapted functions that label the rows or columns of (pq|rs)."""

    products: Sequence[ShellProducts]
    adaptation: Floats
    """The orthogonal matrix [atomic function, adapted function]."""
    irreps: Ints
    """The irrep of each adapted function."""
    members: Sequence[Ints]
    """The functions p and q of each product, as [irrep][2, product]."""

    @property
    def counts(self) -> Ints:
        """The number of products in each irrep."""
        return np.array([len(first) for first, _ in self.members])

    @cached_property
    def numbers(self) -> Ints:
        """The number of each product, as [p, q], counting irrep after irrep."""
        numbers, (p, q) = np.zeros(self.adaptation.shape, np.intp), np.hstack(self.members)
        numbers[p, q] = numbers[q, p] = np.arange(len(p))
        return numbers


class OrbitalBasis:
    """The basis set in which the orbitals are expanded."""

    def __init__(
        self, shells: Sequence[Shell], adaptations: Sequence[Floats], check: Check | None = None
    ) -> None:
        """Take the shells, and one block [atomic function, adapted function] for each irrep."""
        if (count := len(adaptations[0])) > _MOST_FUNCTIONS:
            raise DiagMCError(
                f"The basis has {count} functions, and the integrals can be computed for at most "
                f"{_MOST_FUNCTIONS}. Use a smaller basis."
            )
        self._shells, self._adaptations, self._check = shells, adaptations, check
        irreps = np.repeat(np.arange(len(adaptations)), [block.shape[1] for block in adaptations])
        # In the order of their shells, so that the lower triangle of the pair matrix needs half the kets.
        order = np.argsort((np.abs(np.hstack(adaptations)) > 1e-8).argmax(axis=0), kind="stable")
        self.adaptation = np.hstack(adaptations)[:, order]
        self.pairs = Pairs(irreps[order], len(adaptations))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the basis without its check, which needs the program that the basis came from."""
        return OrbitalBasis, (self._shells, self._adaptations)

    def distributions(self) -> ChargeDistributions:
        products = list(shell_products(self._shells))
        if self._check:
            self._check(products)
        return ChargeDistributions(products, self.adaptation, self.pairs.orbital_irreps, self.pairs.listed)


@dataclass(frozen=True, eq=False)
class FittingBasis:
    """The auxiliary basis set of density fitting."""

    shells: Sequence[Shell]
    adaptations: Sequence[Floats]
    """The symmetry-adapted functions, as [irrep][atomic function, adapted function]."""

    @property
    def counts(self) -> Ints:
        """The number of functions in each irrep."""
        return np.array([block.shape[1] for block in self.adaptations])

    def distributions(self) -> ChargeDistributions:
        """Return each function as a product with the constant 1, which is numbered after them all."""
        one = int(self.counts.sum())
        adaptation = np.eye(one + 1)
        adaptation[:one, :one] = np.hstack(self.adaptations)
        irreps = np.repeat(np.arange(len(self.counts)), self.counts)
        members = np.split(np.array([np.arange(one), np.full(one, one)]), np.cumsum(self.counts)[:-1], axis=1)
        return ChargeDistributions(
            products_with_one(self.shells, one), adaptation, np.append(irreps, 0), members
        )

    @staticmethod
    def without_symmetry(distributions: ChargeDistributions) -> ChargeDistributions:
        """Return the same products over the atomic functions, all in one irrep."""
        count = len(distributions.adaptation)
        return ChargeDistributions(
            distributions.products,
            np.eye(count),
            np.zeros(count, np.intp),
            [np.hstack(distributions.members)],
        )
