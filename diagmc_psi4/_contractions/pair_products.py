"""Packed doubles contracted with a stack of matrices, over their two virtual or their two occupied indices.

Even parts meet only even ones, and odd parts only odd ones, which halves the work.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product
from .._core.gathers import add_unfolded
from .._integrals.integrals import SpinPair
from .._integrals.pair_matrix.pair_array import ODD
from .._integrals.pair_matrix.pairs import folded
from .doubles import Doubles

ROWS_AT_ONCE = 128
"""The number of matrices in a stack with which the products run at full speed."""


def over_particles(several: Sequence[Doubles], spins: SpinPair, stack: Floats) -> list[Floats]:
    """Return out[n, i, j] = Σ_ab stack[n, a, b] x_ijab for each x of `several`.

    i and a have spins[0], and j and b spins[1]. For a closed shell, x is the αβ block.
    """
    return _products(several, spins, stack, True)


def over_holes(x: Doubles, spins: SpinPair, stack: Floats) -> Floats:
    """Return out[n, a, b] = Σ_ij stack[n, i, j] x_ijab, with the spins as for `over_particles`."""
    return _products([x], spins, stack, False)[0]


def _products(several: Sequence[Doubles], spins: SpinPair, stack: Floats, of_particles: bool) -> list[Floats]:
    system, dtype = several[0].system, several[0].dtype
    if spins == (1, 0) and not system.restricted:
        return [out.swapaxes(1, 2) for out in _products(several, (0, 1), stack.swapaxes(1, 2), of_particles)]
    shape = [system.orbitals[spin].nocc if of_particles else system.orbitals[spin].nvir for spin in spins]
    stack, outs = np.asarray(stack, dtype), [np.zeros((len(stack), *shape), dtype) for _ in several]
    for channels in zip(*(x.channels() for x in several), strict=True):
        own, first, _ = channels[0]
        if own != spins and not system.restricted:
            continue
        summed, (p, q) = (first.particles, first.holes) if of_particles else (first.holes, first.particles)
        [half] = folded(stack, summed, [first.sign], summed=True)
        factor = 2.0 if first.sign == ODD and not system.restricted else 1.0
        for (_, part, _), out in zip(channels, outs, strict=True):
            values = part.values.T if of_particles else part.values
            add_unfolded(product(half, values, factor=factor), p, q, part.sign, out)
    return outs
