"""Integrals (r|μν) with one index r left open: a fitting function, or the product of two orbitals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.blas import product
from ..._base.parallel import spans, stop_if_dropped
from ..._core.gathers import move_columns
from ..._integrals.pair_matrix.pairs import Pairs
from .orbitals import Spaces

_DOUBLES_AT_ONCE = 200_000


def working_doubles(functions: int) -> int:
    """For a few square matrices and their products."""
    return 4 * max(_DOUBLES_AT_ONCE, functions**2) + 4 * functions**2


@dataclass(frozen=True, eq=False)
class Rows:
    pairs: Pairs
    packed: list[Floats]
    """For each irrep: [row, pair of functions]."""
    chosen: list[Ints]
    """For each irrep, the rows that belong here. They are numbered r, irrep after irrep."""

    @cached_property
    def count(self) -> int:
        return sum(map(len, self.chosen))

    def squares(self) -> Iterator[tuple[slice, Floats]]:
        """Some r at a time, as [r, μ, ν]. Each array is valid until the next is asked for."""
        size, first = len(self.pairs.places), 0
        at_once = max(1, _DOUBLES_AT_ONCE // size**2)
        for irrep, (packed, chosen) in enumerate(zip(self.packed, self.chosen, strict=True)):
            targets = np.flatnonzero(self.pairs.irreps == irrep)
            sources = self.pairs.places.ravel()[targets]
            buffer = np.zeros((min(at_once, len(chosen)), size**2))
            for span in spans(len(chosen), at_once):
                stop_if_dropped()
                count = span.stop - span.start
                move_columns(packed, chosen[span], sources, buffer, np.arange(count), targets)
                yield slice(first, first + count), buffer[:count].reshape(count, size, size)
                first += count

    def over_holes(self, spin: Spaces) -> tuple[Floats, Floats]:
        """(r|ik) as [r, i, k], and (r|ia) as [r, i, a]."""
        oo, ov = (np.empty((self.count, spin.nocc, width)) for width in (spin.nocc, spin.nvir))
        for span, squares in self.squares():
            half = product(spin.occupied.T, squares)
            product(half, spin.occupied, oo[span])
            product(half, spin.virtual, ov[span])
        return oo, ov

    def torque(self, spin: Spaces, weights: Floats, oo: Floats) -> Floats:
        """[i, a]: the derivative of Σ weights[r, k, c] (r|kc) by the angles of `Spaces.rotated`.

        That is Σ weights[r, i, c] (r|ca) − Σ (r|ik) weights[r, k, a].
        """
        half, holes = np.zeros(spin.occupied.T.shape), np.zeros((spin.nocc, spin.nvir))
        for span, squares in self.squares():
            own = np.ascontiguousarray(weights[span])
            in_basis = product(own, spin.virtual.T)
            product(stacked(in_basis.swapaxes(1, 2)).T, stacked(squares), half, accumulate=True)
            product(stacked(oo[span]).T, stacked(own), holes, accumulate=True)
        return product(half, spin.virtual) - holes


def stacked(array: Floats) -> Floats:
    """[p, q, r] as [(p q), r], also if it is empty."""
    return array.reshape(array.shape[0] * array.shape[1], array.shape[2])


def side_by_side(array: Floats) -> Floats:
    """[p, q, r] as [p, (q r)]."""
    return array.reshape(array.shape[0], array.shape[1] * array.shape[2])
