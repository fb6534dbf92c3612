"""The lower triangle of the symmetric matrix of integrals between pairs."""

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._core.gathers import complete_rows
from .pairs import Pairs


def triangle_sizes(pairs: Pairs) -> Ints:
    """Return, for each p and for the end, the number of integrals in the rows of the orbitals before it."""
    return np.append(0, np.cumsum((np.diff(pairs.starts, axis=0) * pairs.starts[1:]).sum(axis=1)))


def offsets_of(widths: Ints) -> Ints:
    """Return where each row starts, if rows of these widths lie one after another."""
    return np.cumsum(widths) - widths


class Triangle:
    """The rows (pq| with q ≤ p, for a range of orbitals p, in one flat buffer.

    A row holds the columns |rs) with s ≤ r ≤ p, so it reaches the diagonal or a little past it.
    """

    def __init__(self, pairs: Pairs, orbitals: range, buffer: Floats, widths: Ints | None = None) -> None:
        """Lay the rows out in `buffer`. With `widths`, all rows of an irrep have that length instead."""
        self.pairs, self.orbitals, self.buffer = pairs, orbitals, buffer
        self._first_rows = offsets_of(pairs.counts)
        self.widths = np.zeros(pairs.counts.sum(), np.intp)
        """The length of the row of every pair, irrep after irrep. It is 0 for a row that is not held."""
        for irrep, (p, _) in enumerate(pairs.listed):
            rows = slice(*pairs.starts[[orbitals.start, orbitals.stop], irrep])
            ends = pairs.starts[p[rows] + 1, irrep] if widths is None else widths[irrep]
            self.widths[self._first_rows[irrep] :][rows] = ends
        self.offsets = offsets_of(self.widths)

    def row_starts(self, orbitals: range) -> Ints:
        """Return where the row of each pair q ≤ p starts in the buffer, as [p among `orbitals`, q]."""
        own = slice(orbitals.start, orbitals.stop), slice(orbitals.stop)
        return self.offsets[self._first_rows[self.pairs.irreps[own]] + self.pairs.places[own]]

    def block(self, orbitals: range, irrep: int) -> Floats:
        """Return the rows of these orbitals as a view [pq, rs]. They must be equally long."""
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
