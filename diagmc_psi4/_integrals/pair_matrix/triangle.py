"""The lower triangle of the symmetric matrix of integrals between pairs."""

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._core.gathers import complete_rows
from .pairs import Pairs


def triangle_sizes(pairs: Pairs) -> Ints:
    """[p]: the doubles in the rows of the orbitals before p."""
    return np.append(0, np.cumsum((np.diff(pairs.starts, axis=0) * pairs.starts[1:]).sum(axis=1)))


def offsets_of(widths: Ints) -> Ints:
    """Where each row starts, if they lie one after another."""
    return np.cumsum(widths) - widths


class Triangle:
    """The rows (p, q ≤ p) of some orbitals p. Each ends with the last pair of its own p."""

    def __init__(self, pairs: Pairs, orbitals: range, buffer: Floats, widths: Ints | None = None) -> None:
        """With `widths`, all rows of an irrep have that length instead."""
        self.pairs, self.orbitals, self.buffer = pairs, orbitals, buffer
        self._first_rows = offsets_of(pairs.counts)
        self.widths = np.zeros(pairs.counts.sum(), np.intp)
        """For every pair, irrep after irrep; 0 if its row is not here."""
        for irrep, (p, _) in enumerate(pairs.listed):
            rows = slice(*pairs.starts[[orbitals.start, orbitals.stop], irrep])
            ends = pairs.starts[p[rows] + 1, irrep] if widths is None else widths[irrep]
            self.widths[self._first_rows[irrep] :][rows] = ends
        self.offsets = offsets_of(self.widths)

    def row_starts(self, orbitals: range) -> Ints:
        """[p, q]: where the row of (p, q) starts in the buffer, for q ≤ p."""
        own = slice(orbitals.start, orbitals.stop), slice(orbitals.stop)
        return self.offsets[self._first_rows[self.pairs.irreps[own]] + self.pairs.places[own]]

    def block(self, orbitals: range, irrep: int) -> Floats:
        """Their rows, which must be equally long."""
        first, last = self._first_rows[irrep] + self.pairs.starts[[orbitals.start, orbitals.stop], irrep]
        if first == last:
            return np.empty((0, self.pairs.starts[orbitals.stop, irrep]), self.buffer.dtype)
        start, width = self.offsets[first], self.widths[first]
        return self.buffer[start : start + (last - first) * width].reshape(last - first, width)

    def write_rows(self, irrep: int, first: int, out: Floats) -> None:
        """Write whole rows of the symmetric matrix, from `first` on, to out[pq, rs].

        Elements that lie in the triangle of other orbitals are left as they are.
        """
        own = slice(self._first_rows[irrep], self._first_rows[irrep] + self.pairs.counts[irrep])
        complete_rows(self.buffer, self.offsets[own], self.widths[own], first, out)
