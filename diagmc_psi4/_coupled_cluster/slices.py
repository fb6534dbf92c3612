"""Slices of packed o²v² arrays that belong to one occupied orbital m, and products of such slices.

All that CCSD does at a cost of N⁵ runs over m, so that it unpacks only o v² numbers at a time. A slice has
the index order [j, e, b], where the array's element is x[m, j, e, b].
"""

import numpy as np

from .._base.arrays import Floats
from .._contractions.contraction import multiply_blocks
from .._contractions.doubles import Doubles
from .._core.pair_blocks import Action
from .._integrals.integrals import SpinPair
from .._integrals.pair_matrix.pair_array import ParticleHoleView


def einsum(subscripts: str, left: Floats, right: Floats) -> Floats:
    """Return `np.einsum` of two arrays, computed as one matrix product through our BLAS."""
    letters = subscripts.partition("->")[0].replace(",", "")
    sizes = zip(letters, left.shape + right.shape, strict=True)
    return multiply_blocks(subscripts, left, right, {p: np.zeros(size, np.intp) for p, size in sizes})


def read_slice(view: ParticleHoleView, m: int) -> Floats:
    """Return the rows (m, e) of a particle-hole matrix X[me, jb], as [j, e, b]."""
    (_, e), (j, b) = view.sides(0), view.sides(1)
    out = np.zeros((j.nocc, e.nvir, b.nvir), view.array.values.dtype)
    view.move_dense(Action.WRITE, range(m, m + 1), range(j.nocc), out.swapaxes(0, 1)[None])
    return out


def add_slice(view: ParticleHoleView, m: int, values: Floats) -> None:
    """Add values[j, e, b] to X[me, jb]. If X is stored as a triangle, that adds to X[jb, me] as well."""
    view.move_dense(Action.COLLECT, range(m, m + 1), range(len(values)), values.swapaxes(0, 1)[None])


def exchange_view(t2_1: Doubles, spins: SpinPair) -> ParticleHoleView:
    """Return (me|jb) = D t₂⁽¹⁾, where m and e have the first spin. `t2_1` must be of the first order."""
    swapped = spins[0] > spins[1]
    array = t2_1.arrays[min(spins), max(spins)]
    return ParticleHoleView(array, weighted=True, swap_holes=swapped, swap_particles=swapped)


def residual_view(residual: Doubles, spins: SpinPair) -> ParticleHoleView:
    """Return the view through which a term S[ia, jb] enters the residual as S[ia, jb] + S[jb, ia].

    i and a have the first spin. For like spins of an open shell, a and b are antisymmetrised too.
    """
    array, swapped = residual.arrays[min(spins), max(spins)], spins[0] > spins[1]
    if array.folded:
        return ParticleHoleView(array, 0.5, 0.5)
    return ParticleHoleView(array, swap_holes=swapped, swap_particles=swapped)
