"""A basis set with its symmetry-adapted functions, and the charge distributions that it makes."""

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
"""The kernels number the pairs of functions, with padding, in 32 bits."""

Check = Callable[[Sequence[ShellProducts]], None]
"""Raises if these are not the products of the functions that the orbitals are over."""


@dataclass(frozen=True, eq=False)
class ChargeDistributions:
    """Ω_pq = χ_p χ_q, of adapted functions: the rows, or the columns, of a matrix of repulsion integrals."""

    products: Sequence[ShellProducts]
    adaptation: Floats
    """Orthogonal: [atomic function, adapted function]."""
    irreps: Ints
    """Of the adapted functions."""
    members: Sequence[Ints]
    """For each irrep, the two functions of each distribution, as [2, distribution]."""

    @property
    def counts(self) -> Ints:
        return np.array([len(first) for first, _ in self.members])

    @cached_property
    def numbers(self) -> Ints:
        """[p, q]: the number of that distribution, counting irrep after irrep."""
        numbers, (p, q) = np.zeros(self.adaptation.shape, np.intp), np.hstack(self.members)
        numbers[p, q] = numbers[q, p] = np.arange(len(p))
        return numbers


class OrbitalBasis:
    def __init__(
        self, shells: Sequence[Shell], adaptations: Sequence[Floats], check: Check | None = None
    ) -> None:
        """`adaptations` has an [atomic function, adapted function] block for each irrep."""
        if (count := len(adaptations[0])) > _MOST_FUNCTIONS:
            raise DiagMCError(
                f"The basis has {count} functions, and the integrals can be made for at most "
                f"{_MOST_FUNCTIONS}. Use a smaller basis."
            )
        self._shells, self._adaptations, self._check = shells, adaptations, check
        irreps = np.repeat(np.arange(len(adaptations)), [block.shape[1] for block in adaptations])
        # In the order of their shells, so that the lower triangle of the pair matrix needs half the kets.
        order = np.argsort((np.abs(np.hstack(adaptations)) > 1e-8).argmax(axis=0), kind="stable")
        self.adaptation = np.hstack(adaptations)[:, order]
        self.pairs = Pairs(irreps[order], len(adaptations))

    def __reduce__(self) -> tuple[Any, ...]:
        """The check stays behind, with the program that it asks."""
        return OrbitalBasis, (self._shells, self._adaptations)

    def distributions(self) -> ChargeDistributions:
        products = list(shell_products(self._shells))
        if self._check:
            self._check(products)
        return ChargeDistributions(products, self.adaptation, self.pairs.orbital_irreps, self.pairs.listed)


@dataclass(frozen=True, eq=False)
class FittingBasis:
    shells: Sequence[Shell]
    adaptations: Sequence[Floats]
    """For each irrep: [atomic function, adapted function]."""

    @property
    def counts(self) -> Ints:
        return np.array([block.shape[1] for block in self.adaptations])

    def distributions(self) -> ChargeDistributions:
        """Each function times the constant 1, which is numbered after them."""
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
        """The same products, as distributions of the atomic functions."""
        count = len(distributions.adaptation)
        return ChargeDistributions(
            distributions.products,
            np.eye(count),
            np.zeros(count, np.intp),
            [np.hstack(distributions.members)],
        )
