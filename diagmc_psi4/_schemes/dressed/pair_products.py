"""Packed doubles times a stack of matrices, over their two particles or their two holes.

Even parts meet only even ones, and odd only odd, which halves the work.
"""

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.blas import product
from ..._integrals.integrals import SpinPair
from ..._integrals.pair_matrix.pair_array import ODD, PLAIN, Part
from ..._integrals.pair_matrix.pairs import folded
from .doubles import Doubles

ROWS_AT_ONCE = 128
"""Of a stack. With so many, the products run at full speed."""


def over_particles(x: Doubles, spins: SpinPair, stack: Floats) -> Floats:
    """[n, i, j] = Σ_ab stack[n, a, b] x_ijab. i and a have the first spin; a closed shell's are unlike."""
    return _product(x, spins, stack, True)


def over_holes(x: Doubles, spins: SpinPair, stack: Floats) -> Floats:
    """[n, a, b] = Σ_ij stack[n, i, j] x_ijab."""
    return _product(x, spins, stack, False)


def _product(x: Doubles, spins: SpinPair, stack: Floats, sums_particles: bool) -> Floats:
    closed = x.system.restricted
    if spins == (1, 0) and not closed:
        return _product(x, (0, 1), stack.swapaxes(1, 2), sums_particles).swapaxes(1, 2)
    first, second = (x.system.orbitals[spin] for spin in spins)
    shape = (first.nocc, second.nocc) if sums_particles else (first.nvir, second.nvir)
    stack, out = np.ascontiguousarray(stack, x.dtype), np.zeros((len(stack), *shape), x.dtype)

    def sides(part: Part) -> tuple[Ints, Ints, Floats]:
        if sums_particles:
            return part.particles, part.holes, part.values.T
        return part.holes, part.particles, part.values

    parts = [part for own, part, _ in x.channels() if closed or own == spins]
    for sign in dict.fromkeys(part.sign for part in parts):
        own = [sides(part) for part in parts if part.sign == sign]
        # The results lie side by side, and then a 0 for the pairs that have none.
        edges = np.cumsum([0, *(free.shape[1] for _, free, _ in own)])
        results, sources = np.zeros((len(stack), edges[-1] + 1), x.dtype), np.full(shape, edges[-1])
        for (summed, (p, q), values), start, end in zip(own, edges, edges[1:], strict=False):
            [half] = folded(stack, summed, [sign])
            if sign != PLAIN:
                half *= np.where(np.equal(*summed), 1, 2).astype(x.dtype)
                sources[q, p] = np.arange(start, end)
            sources[p, q] = np.arange(start, end)
            product(half, values, results[:, start:end], 2.0 if sign == ODD and not closed else 1.0)
        whole = results.take(sources, axis=1)
        if sign == ODD:
            whole *= np.sign(np.subtract.outer(*map(np.arange, shape))).astype(x.dtype)
        out += whole
    return out
