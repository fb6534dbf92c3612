"""Three-index integrals (r|μν), where r is a fitting function or a product jb of two orbitals.

One class serves both, so that fitted and conventional κ-OOMP2 share their transformations.
"""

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
    """Return the work space of `Rows`, in doubles: a few square matrices and their products."""
    return 4 * max(_DOUBLES_AT_ONCE, functions**2) + 4 * functions**2


@dataclass(frozen=True, eq=False)
class Rows:
    """The integrals (r|μν) for some r, each stored as a row over the pairs μ ≥ ν of its irrep."""

    pairs: Pairs
    packed: list[Floats]
    """The stored integrals of each irrep, as [row, pair of basis functions]."""
    chosen: list[Ints]
    """The rows of `packed` that are used, for each irrep. The index r counts them, irrep after irrep."""

    @cached_property
    def count(self) -> int:
        return sum(map(len, self.chosen))

    def squares(self) -> Iterator[tuple[slice, Floats]]:
        """Yield a range of r and its integrals [r, μ, ν]. The next batch overwrites the array."""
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

    def oo_and_ov(self, spin: Spaces) -> tuple[Floats, Floats]:
        """Return (r|ik) as [r, i, k], and (r|ia) as [r, i, a]."""
        oo, ov = (np.empty((self.count, spin.nocc, width)) for width in (spin.nocc, spin.nvir))
        for span, squares in self.squares():
            half = product(spin.occupied.T, squares)
            product(half, spin.occupied, oo[span])
            product(half, spin.virtual, ov[span])
        return oo, ov

    def gradient(self, spin: Spaces, weights: Floats, oo: Floats) -> Floats:
        """Return the derivative [i, a] of Σ weights[r, k, c] (r|kc) by the angles of `Spaces.rotated`.

        That is Σ weights[r, i, c] (r|ca) − Σ (r|ik) weights[r, k, a]. `oo` is (r|ik) as [r, i, k].
        """
        half, through_occupied = np.zeros(spin.occupied.T.shape), np.zeros((spin.nocc, spin.nvir))
        for span, squares in self.squares():
            own = np.ascontiguousarray(weights[span])
            in_basis = product(own, spin.virtual.T)
            product(stacked(in_basis.swapaxes(1, 2)).T, stacked(squares), half, accumulate=True)
            product(stacked(oo[span]).T, stacked(own), through_occupied, accumulate=True)
        return product(half, spin.virtual) - through_occupied


def stacked(array: Floats) -> Floats:
    """Reshape [p, q, r] to [pq, r]. Unlike a reshape with -1, this works for an empty array."""
    return array.reshape(array.shape[0] * array.shape[1], array.shape[2])


def side_by_side(array: Floats) -> Floats:
    """Reshape [p, q, r] to [p, qr]."""
    return array.reshape(array.shape[0], array.shape[1] * array.shape[2])
