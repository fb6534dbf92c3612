"""The tables from which the kernel computes repulsion integrals over symmetry-adapted functions.

Psi4's own routines cannot be interrupted, and hand their integrals over through scratch files. The kernel in
cython_core/integrals/hermite.h computes whole rows of a matrix instead: one product of shells (the bra)
against all the products of the columns (the kets), eight at a time. The scheme is that of McMurchie and
Davidson, J. Comput. Phys. 26, 218 (1978).

The *rank* of a column rs is the later of its two functions. A row of a lower triangle needs only the columns
up to some rank, and so skips the kets that serve none of them.
"""

from collections.abc import Sequence
from functools import cache
from math import factorial

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats, Ints
from ..._core.repulsion_rows import FUNCTION_BLOCK, LANES, aligned, boys_grid
from .adapted_basis import ChargeDistributions
from .gaussians import ShellProducts, powers_up_to

_NEVER = 1 << 30
"""The rank of a ket that serves no column."""


class RepulsionTables:
    """The arrays that `RepulsionKernel` reads, for a matrix with these rows and columns."""

    def __init__(self, rows: ChargeDistributions, columns: ChargeDistributions) -> None:
        degree = max(product.degree for product in (*rows.products, *columns.products))
        self.recursion, self.sums = _hermite_indices(degree)
        self.boys = _boys_table(2 * degree)

        # An atomic function is part of at most one adapted function in each irrep.
        mu, p = np.nonzero(np.abs(rows.adaptation) > 1e-8)
        self.adapted = np.full((len(rows.adaptation), len(rows.members)), -1)
        """The adapted function that holds each atomic one, as [atomic function, irrep], or -1."""
        self.coefficients = np.zeros(self.adapted.shape)
        self.adapted[mu, rows.irreps[p]] = p
        self.coefficients[mu, rows.irreps[p]] = rows.adaptation[mu, p]
        self.numbers = rows.numbers
        self.first_columns = np.cumsum(columns.counts) - columns.counts

        self._lay_out_bras(rows.products)
        self._lay_out_kets(columns)

    def _lay_out_bras(self, products: Sequence[ShellProducts]) -> None:
        """Set `bras` (a ShellPair of hermite.h for each), their primitives and their pairs of functions."""
        headers, data, functions = [], [], []
        start = first = 0
        for alike in products:
            count, used, _ = alike.functions.shape
            width = -(-used // FUNCTION_BLOCK) * FUNCTION_BLOCK if used > 1 else 1
            padded = np.zeros((*alike.expansion.shape[:2], width))
            padded[..., :used] = alike.expansion
            rows = _primitives(alike, padded)
            # -1 marks padding, and the second copy of a pair within one shell.
            mu, nu = alike.functions[..., :1], alike.functions[..., 1:]
            listed = np.full((count, width, 2), -1)
            listed[:, :used] = np.where((mu[:, :1] == nu[:, :1]) & (mu < nu), -1, alike.functions)
            places = start + rows.shape[1] * alike.starts, first + width * np.arange(count)
            headers.append(
                np.column_stack(np.broadcast_arrays(alike.degree, width, alike.depths, *places, 0))
            )
            data.append(rows.ravel())
            functions.append(listed.reshape(-1, 2))
            start, first = start + rows.size, first + count * width
        self.bras, self.bra_data = np.concatenate(headers).astype(np.int64), np.concatenate(data)
        self.functions = np.concatenate(functions)

    def _lay_out_kets(self, distributions: ChargeDistributions) -> None:
        """Set `kets` (a ShellPair for each eight), their primitives, and the terms of each column."""
        left, right, factors = _column_terms(distributions)
        self.column_ranks = ranks = np.hstack(distributions.members).max(axis=0)
        """The rank of each column."""
        lowest = np.full(distributions.adaptation.shape, _NEVER)
        np.minimum.at(lowest, (left, right), ranks[:, None])
        lowest = np.minimum(lowest, lowest.T)

        # The first columns stay 0, for the pairs that are negligible.
        columns, self.ncolumns, start = np.zeros(distributions.adaptation.shape, np.int32), LANES, 0
        headers, data = [], []
        for alike in distributions.products:
            mu, nu = np.moveaxis(alike.functions, 2, 0)
            own_ranks, width = lowest[mu, nu].min(axis=1), mu.shape[1]
            # Kets that share a vector should have about as many primitives, and be skipped together.
            order = np.lexsort((own_ranks, np.round(np.log2(alike.depths))))
            order = order[own_ranks[order] < _NEVER]
            if not len(order):
                continue
            block, depths = _side_by_side(alike, order)
            vector, lane = np.divmod(np.arange(len(order))[:, None], LANES)
            numbers = self.ncolumns + LANES * (width * vector + np.arange(width)) + lane
            columns[mu[order], nu[order]] = columns[nu[order], mu[order]] = numbers
            header = (
                *(alike.degree, width, depths),
                start + block[0].size * (np.cumsum(depths) - depths),
                numbers[::LANES, 0],
                np.minimum.reduceat(own_ranks[order], range(0, len(order), LANES)),
            )
            headers.append(np.column_stack(np.broadcast_arrays(*header)))
            data.append(block.ravel())
            start, self.ncolumns = start + block.size, self.ncolumns + LANES * width * len(depths)
        self.kets, self.ket_data = np.concatenate(headers).astype(np.int64), _aligned(np.concatenate(data))
        self.column_sources, self.column_factors = np.ascontiguousarray(columns[left, right]), factors


def _side_by_side(alike: ShellProducts, chosen: Ints) -> tuple[Floats, Ints]:
    """Return these products as vectors of kets, [primitive, number, lane], and each vector's primitives."""
    signs = (-1.0) ** powers_up_to(alike.degree).sum(axis=1)
    rows = _primitives(alike, alike.expansion.swapaxes(1, 2) * signs)
    own = alike.depths[chosen]
    depths = np.maximum.reduceat(own, range(0, len(chosen), LANES))
    ket, k = np.nonzero(np.arange(own.max()) < own[:, None])
    block = np.zeros((depths.sum(), rows.shape[1], LANES))
    block[(np.cumsum(depths) - depths)[ket // LANES] + k, :, ket % LANES] = rows[
        alike.starts[chosen][ket] + k
    ]
    block[:, 0] = block[:, 0].max(axis=1, keepdims=True)
    return block, depths


def _primitives(product: ShellProducts, expansion: Floats) -> Floats:
    """Return a row for each primitive pair. Bra and ket share the prefactor 2 π^(5/2) / (p q)."""
    scaled = expansion.reshape(len(expansion), -1) * (np.sqrt(2 * np.pi**2.5) / product.exponents[:, None])
    return np.column_stack([product.bounds, product.exponents, product.centres, scaled])


def _aligned(values: Floats) -> Floats:
    copy = aligned(values.size)
    copy[:] = values.ravel()
    return copy.reshape(values.shape)


def _column_terms(distributions: ChargeDistributions) -> tuple[Ints, Ints, Floats]:
    """Return the atomic pairs λσ in each adapted pair rs, and their factors: three arrays [column, term].

    Against a row of the same irrep, every atomic function of r gives the same integral. So one stands for
    all, and most kets are never computed.
    """
    present = np.abs(distributions.adaptation.T) > 1e-8
    parts = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
    weights = np.take_along_axis(distributions.adaptation.T * present, parts, axis=1)
    parts = np.where(weights != 0, parts, parts[:, :1])
    r, s = np.hstack(distributions.members)
    later = parts[r, 0] >= parts[s, 0]
    r, s = np.where(later, r, s), np.where(later, s, r)
    return parts[r, :1], parts[s], np.ascontiguousarray(weights[s] / weights[r, :1])


@cache
def _hermite_indices(degree: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the tables of the recursion R_t = X R_(t−1) + (t − 1) R_(t−2), and of the index of t + u.

    The first is [t, (axis, index of t − 1, index of t − 2, factor)], and the second is [u, t].
    """
    powers = powers_up_to(2 * degree)
    index = np.zeros((2 * degree + 1,) * 3, np.int32)
    index[tuple(powers.T)] = np.arange(len(powers))
    axes = powers.argmax(axis=1)
    parents, grandparents = (
        index[tuple(np.maximum(powers - n * np.eye(3, dtype=int)[axes], 0).T)] for n in (1, 2)
    )
    recursion = np.column_stack([axes, parents, grandparents, powers.max(axis=1) - 1]).astype(np.int32)
    halves = powers_up_to(degree)
    return recursion, np.ascontiguousarray(index[tuple((halves[:, None] + halves).T)])


@cache
def _boys_table(degree: int) -> Floats:
    """Return the Boys function as [n, point T, term]: the Taylor coefficients F_(n+k)(T) / k!, and exp(−T).

    The highest F comes from a series of positive terms, and the rest by downward recursion.
    """
    points, count = boys_grid(degree), degree + LANES - 1
    term = np.full(len(points), 1 / (2 * count - 1))
    total, k = term.copy(), count
    while (term > 1e-17 * total).any():
        term *= 2 * points / (2 * k + 1)
        total, k = total + term, k + 1
    values, decay = np.empty((count, len(points))), np.exp(-points)
    values[-1] = total * decay
    for n in range(count - 1, 0, -1):
        values[n - 1] = (2 * points * values[n] + decay) / (2 * n - 1)
    table = np.empty((degree + 1, len(points), LANES))
    for k in range(LANES - 1):
        table[..., k] = values[k : k + degree + 1] / factorial(k)
    table[..., -1] = decay
    return _aligned(table)
