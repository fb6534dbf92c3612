"""The two-index transformation x_pq = Σ_μν C_μp x_μν C_νq, for symmetric matrices packed by pairs."""

import numpy as np

from ..._base.arrays import Floats
from ..._base.blas import routine
from ..._base.parallel import in_parallel, spans
from ..._core.rotations import rotate_block
from .pairs import Pairs

_DOUBLES_AT_ONCE, _CACHE_LINE = 100_000, 8


def row_spans(count: int, length: int) -> list[slice]:
    """Cut rows of this length into groups that stay in a core's cache and, transposed, fill cache lines."""
    return spans(count, _CACHE_LINE * max(1, _DOUBLES_AT_ONCE // max(_CACHE_LINE * length, 1)))


class Rotation:
    """The transformation to the pairs of orbitals p ≥ q of one irrep that have p ≥ `first`."""

    def __init__(self, basis: Pairs, orbitals: Pairs, coefficients: Floats, irrep: int, first: int) -> None:
        self.count = int(orbitals.counts[irrep] - orbitals.starts[first, irrep])
        """The number of those pairs."""
        self._blocks = []
        for own, members in enumerate(orbitals.members):
            other, p = own ^ irrep, members[members >= first]
            q = orbitals.members[other]
            # With every p wanted, the mirror image of a block need not be computed.
            widths = np.searchsorted(q, p, "right") if first or other == own else np.full(len(p), len(q))
            if widths.any() and (first or other <= own):
                mu, nu = basis.members[own][:, None], basis.members[other][:, None]
                places = orbitals.places[p[:, None], q] - orbitals.starts[first, irrep]
                sides = coefficients[mu, p].T.copy(), coefficients[nu, q]
                square = basis.places[mu, nu.T].astype(np.int32)
                self._blocks.append((square, *sides, widths, places.astype(np.int32)))

    def of_few(self, rows: Floats) -> Floats:
        """Return [n, pair of orbitals] from contiguous rows [n, pair of basis functions], on one thread."""
        out, dgemm = np.empty((len(rows), self.count)), routine("dgemm")
        for block in self._blocks:
            rotate_block(dgemm, rows, *block, out)
        return out

    def of_rows(self, rows: Floats, in_place: bool, own: slice = slice(None)) -> Floats:
        """Transform the `own` rows, on all threads. In place, the results take the first `count` columns."""
        whole = rows if in_place else np.zeros((len(rows), self.count))
        source, out = rows[own], whole[own, : self.count]

        def rotate(span: slice) -> None:
            out[span] = self.of_few(source[span])

        in_parallel(rotate, row_spans(*source.shape))
        return whole
