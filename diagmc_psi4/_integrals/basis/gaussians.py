"""Gaussian shells, and the product of two of them as a sum of Hermite Gaussians.

The formulas are those of Helgaker, Jørgensen and Olsen, Molecular Electronic-Structure Theory, 6.4 and 9.5.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product
from math import comb, factorial, prod, sqrt
from typing import Any

import numpy as np

from ..._base import blas
from ..._base.arrays import Floats, Ints

_NEGLIGIBLE_PAIR = 1e-15


@dataclass(frozen=True, eq=False)
class Shell:
    """One or more contracted functions that share their primitives."""

    centre: tuple[float, float, float]
    momentum: int
    spherical: bool
    exponents: Floats
    coefficients: Floats
    """The coefficients of the unnormalised x^l exp(−a r²), as [primitive, contraction]."""
    functions: Ints
    """The numbers of the shell's functions in the basis, by contraction and then by component."""


@dataclass(frozen=True, eq=False)
class ShellProducts:
    """The products of many pairs of shells, all with the same angular momenta and numbers of functions.

    The product f of two functions is Σ expansion[k, t, f] Λ_t, over the pairs of primitives k and their
    Hermite Gaussians Λ_t.
    """

    degree: int
    """The sum of the two angular momenta."""
    functions: Ints
    """The numbers of the two basis functions, as [pair of shells, f, 2]."""
    depths: Ints
    """The number of primitive pairs k in each pair of shells. The arrays below list them all in turn."""
    bounds: Floats
    """The Schwarz bound of each k: two of them, multiplied, bound an integral. They fall within a shell pair.
    """
    exponents: Floats
    centres: Floats
    expansion: Floats

    @property
    def starts(self) -> Ints:
        """The first k of each pair of shells."""
        return np.cumsum(self.depths) - self.depths


def merged(shells: Sequence[Shell]) -> list[Shell]:
    """Join the shells that share a primitive, so that general contractions cost one pass."""
    joined: list[Shell] = []
    for shell in shells:
        kind, exponents = (shell.centre, shell.momentum, shell.spherical), set(shell.exponents)
        kin = [
            s for s in joined if (s.centre, s.momentum, s.spherical) == kind and exponents & set(s.exponents)
        ]
        joined = [s for s in joined if s not in kin]
        kin.append(shell)
        union = np.unique(np.concatenate([s.exponents for s in kin]))
        coefficients = np.hstack([(union[:, None] == s.exponents) @ s.coefficients for s in kin])
        joined.append(Shell(*kind, union, coefficients, np.concatenate([s.functions for s in kin])))
    return joined


@cache
def powers(degree: int) -> Ints:
    """Return the powers (x, y, z) of one degree as [component, 3], in the order xx, xy, xz, yy, yz, zz."""
    return np.array(
        [(x, y, degree - x - y) for x in range(degree, -1, -1) for y in range(degree - x, -1, -1)]
    )


@cache
def powers_up_to(degree: int) -> Ints:
    return np.concatenate([powers(n) for n in range(degree + 1)])


@cache
def _components(momentum: int, spherical: bool) -> Floats:
    """Return a shell's functions as [component, Cartesian power]. Solid harmonics run m = 0, 1, −1, 2, …"""
    place = {tuple(power): n for n, power in enumerate(powers(momentum))}
    if not spherical:
        return np.eye(len(place))
    matrix = np.zeros((2 * momentum + 1, len(place)))
    for row in range(len(matrix)):
        m, sine = (row + 1) // 2, int(row > 0 and row % 2 == 0)
        norm = (
            sqrt((2 if m else 1) * factorial(momentum + m) * factorial(momentum - m))
            / 2**m
            / factorial(momentum)
        )
        for t, v in product(range((momentum - m) // 2 + 1), range(sine, m + 1, 2)):
            for u in range(t + 1):
                size = comb(momentum, t) * comb(momentum - t, m + t) * comb(t, u) * comb(m, v) / 4**t
                power = 2 * t + m - 2 * u - v, 2 * u + v, momentum - 2 * t - m
                matrix[row, place[power]] += (-1) ** (t + v // 2) * norm * size
    return matrix


def _by_shape(shells: Sequence[Shell]) -> list[list[Shell]]:
    """Group the shells that have the same angular momentum and numbers of primitives and contractions."""
    shapes: dict[tuple[int, ...], list[Shell]] = {}
    for shell in shells:
        shapes.setdefault((shell.momentum, shell.spherical, *shell.coefficients.shape), []).append(shell)
    return list(shapes.values())


def shell_products(shells: Sequence[Shell]) -> Iterator[ShellProducts]:
    """Yield the product of each unordered pair of shells once, unless it is negligible."""
    for firsts, seconds in combinations_with_replacement(_by_shape(shells), 2):
        pairs = np.tri(len(firsts), len(seconds), 0 if firsts is seconds else len(seconds))
        yield from _products(firsts, seconds, *np.nonzero(pairs))


def products_with_one(shells: Sequence[Shell], number: int) -> list[ShellProducts]:
    """Return each shell times the constant function 1, which gets this `number`."""
    one = Shell((0.0, 0.0, 0.0), 0, False, np.zeros(1), np.ones((1, 1)), np.array([number]))
    return [
        products
        for alike in _by_shape(shells)
        for products in _products(alike, [one], np.arange(len(alike)), np.zeros(len(alike), np.intp))
    ]


def _products(firsts: list[Shell], seconds: list[Shell], left: Ints, right: Ints) -> Iterator[ShellProducts]:
    """Yield the products of firsts[left] and seconds[right] as one group, unless all are negligible."""

    def stacked(name: str) -> tuple[Any, Any]:
        first, second = (np.array([getattr(shell, name) for shell in side]) for side in (firsts, seconds))
        return first[left], second[right]

    (a, b), (here, there), (of_a, of_b) = map(stacked, ("exponents", "centre", "coefficients"))
    pair, k, n = np.indices((len(a), a.shape[1], b.shape[1])).reshape(3, -1)
    exponents, centres, expansion, bounds = _primitive_products(
        firsts[0], seconds[0], a[pair, k], b[pair, n], here[pair], there[pair]
    )
    of_a, of_b = of_a[pair, k], of_b[pair, n]
    bounds *= np.abs(of_a).max(axis=1) * np.abs(of_b).max(axis=1)
    kept = np.lexsort((-bounds, pair))
    kept = kept[bounds[kept] > _NEGLIGIBLE_PAIR]
    if len(kept):
        present, depths = np.unique(pair[kept], return_counts=True)
        whole = np.einsum("ktmn,kc,kd->ktcmdn", expansion[kept], of_a[kept], of_b[kept])
        mu, nu = (functions[present] for functions in stacked("functions"))
        functions = np.stack(np.broadcast_arrays(mu[:, :, None], nu[:, None]), axis=-1)
        yield ShellProducts(
            firsts[0].momentum + seconds[0].momentum,
            functions.reshape(len(present), -1, 2),
            depths,
            bounds[kept],
            exponents[kept],
            centres[kept],
            whole.reshape(*whole.shape[:2], -1),
        )


def _primitive_products(
    first: Shell, second: Shell, a: Floats, b: Floats, here: Floats, there: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the exponents [k], centres [k, 3], Hermite expansions [k, t, m, n] and bounds [k] of products.

    The primitives have the exponents a[k] and b[k], the centres here[k] and there[k], and the components m
    and n of these shells.
    """
    p = a + b
    centres = (a * here.T + b * there.T) / p

    # e[i, j, t + 1] for each axis. The extra entry at either end of t stays 0.
    degree = first.momentum + second.momentum
    e = np.zeros((first.momentum + 1, second.momentum + 1, degree + 3, *centres.shape))
    e[0, 0, 1] = np.exp(-a * b / p * (here - there).T ** 2)
    rising = np.arange(1, degree + 2)[:, None, None]
    for i, j in list(product(range(first.momentum + 1), range(second.momentum + 1)))[1:]:
        lower, origin = (e[i, j - 1], there) if j else (e[i - 1, j], here)
        e[i, j, 1:-1] = lower[:-2] / (2 * p) + (centres - origin.T) * lower[1:-1] + rising * lower[2:]

    t, m, n = powers_up_to(degree)[:, None, None], powers(first.momentum)[:, None], powers(second.momentum)
    x, y, z = (e[m[..., axis], n[..., axis], t[..., axis] + 1, axis] for axis in range(3))
    left, right = (_components(shell.momentum, shell.spherical) for shell in (first, second))
    expansion = blas.product(np.kron(left, right).astype(float), (x * y * z).reshape(len(t), -1, len(p)))

    # The square root of a Hermite Gaussian's repulsion with itself, at most.
    orders = t.sum(axis=-1)[:, 0]
    double_factorials = np.array([[prod(range(1, 2 * order, 2))] for [order] in orders.tolist()], dtype=float)
    norms = np.sqrt(np.sqrt(2) * (np.pi / p) ** 2.5 * p**orders * double_factorials)
    bounds = (np.abs(expansion).max(axis=1) * norms).sum(axis=0)
    return p, centres.T, np.moveaxis(expansion.reshape(len(t), len(left), len(right), -1), 3, 0), bounds


def overlap_and_dipoles(products: Sequence[ShellProducts], count: int) -> Floats:
    """Return the matrices of 1, x, y and z over `count` atomic functions, as [4, μ, ν]."""
    moments = np.zeros((4, count, count))
    for pairs in products:
        charges = pairs.expansion[:, :4] * (np.pi / pairs.exponents[:, None, None]) ** 1.5
        values = np.column_stack([np.ones(len(charges)), pairs.centres])[:, :, None] * charges[:, :1]
        values[:, 1 : charges.shape[1]] += charges[:, 1:]
        mu, nu = np.moveaxis(pairs.functions, 2, 0)
        moments[:, mu, nu] = moments[:, nu, mu] = np.add.reduceat(values, pairs.starts).swapaxes(0, 1)
    return moments
