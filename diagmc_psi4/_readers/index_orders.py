"""Record in which of its eight index orders an FCIDUMP lists each integral (pq|rs).

Real orbitals make all eight orders equal, and a file usually lists one. Plane waves and pairing models have
only the four-fold symmetry (pq|rs) = (rs|pq) = (qp|sr) = (sr|qp). Their orders fall into two *classes*, that
of (pq|rs) and that of (qp|rs), and one class may be zero and so unlisted. Reading such a file with eight-fold
symmetry would silently give another Hamiltonian.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

# The orders are numbered (p < q) + 2 (r < s) + 4 (the pairs are exchanged). A set of them is one byte.
_CLASSES = np.array([0b10011001, 0b01100110], dtype=np.uint8)
"""The orders in which both pairs run in the same direction, and those in which they do not."""
_FIRST_RISES, _SECOND_RISES = 0b10101010, 0b11001100
"""The orders with p < q, and those with r < s."""
_BITS = np.array([bin(byte).count("1") for byte in range(256)])
"""The number of orders in each set."""


class IndexOrders:
    """The listed orders of each integral in one table [pq, rs]. Equal spins use only the lower triangle."""

    def __init__(self, norb: int, same_spin: bool) -> None:
        self._same_spin = same_spin
        self._pairs = np.array(np.tril_indices(norb))
        self._unequal = self._pairs[0] != self._pairs[1]
        self._listed = np.zeros((len(self._unequal),) * 2, dtype=np.uint8)

    def add(self, rows: Ints, columns: Ints, orders: Ints) -> None:
        """Record that the integrals at [rows, columns] were listed in these orders."""
        orders = orders if self._same_spin else orders & 3
        for order in np.flatnonzero(np.bincount(orders)):
            self._listed[rows[orders == order], columns[orders == order]] |= np.uint8(1 << order)

    def incomplete(self, integrals: Floats, smallest: float) -> str | None:
        """Return the name of an integral above `smallest` that is not listed in all its orders, or None."""
        for row, listed in enumerate(self._listed):
            exchanges = 1 + (self._same_spin & (np.arange(len(listed)) != row))
            expected = (1 + self._unequal[row]) * (1 + self._unequal) * exchanges
            short = (listed > 0) & (_BITS[listed] < expected) & (np.abs(integrals[row]) > smallest)
            if short.any():
                (p, q), (r, s) = self._pairs[:, row] + 1, self._pairs[:, short.argmax()] + 1
                return f"({p} {q}|{r} {s})"
        return None

    def hints_at_fourfold_symmetry(self) -> bool:
        """Return whether the file is unlike any that a program with eight-fold symmetry would write.

        Only integrals that are listed in a single class count. A program with eight-fold symmetry keeps to
        one class, or always writes a given pair of orbitals in the same direction. It also has no reason to
        list (qp|sr) beside (pq|rs).
        """
        classes = np.zeros(2, dtype=bool)
        rises, falls = np.zeros((2, len(self._listed)), dtype=bool)
        for row, columns, listed in self._listed_in_one_class():
            if (_BITS[(listed | listed >> 4) & 15] > 1).any():
                return True
            classes |= (np.bitwise_or.reduce(listed) & _CLASSES) > 0
            for seen, turned in ((rises, listed & _FIRST_RISES > 0), (falls, listed & _FIRST_RISES == 0)):
                seen[row] |= turned.any()
            rises[columns[listed & _SECOND_RISES > 0]] = falls[columns[listed & _SECOND_RISES == 0]] = True
        return bool(classes.all() and (rises & falls).any())

    def _listed_in_one_class(self) -> Iterator[tuple[int, Ints, NDArray[np.uint8]]]:
        """Yield each row, its columns that are listed in a single class, and their sets of orders."""
        for row in np.flatnonzero(self._unequal):
            listed = self._listed[row]
            lone = (listed & _CLASSES[0] > 0) != (listed & _CLASSES[1] > 0)
            columns = np.flatnonzero(lone & self._unequal)
            yield int(row), columns, listed[columns]

    def has_exchange(self, pairs: Ints) -> NDArray[np.bool_]:
        """Return whether the class of the exchange integral (pi|iq) is listed, as [p, q, i].

        `pairs[p, q]` is the packed index of a pair of orbitals.
        """
        p, q, i = np.ix_(*[np.arange(len(pairs))] * 3)
        first, second = pairs[p, i], pairs[q, i]
        listed = self._listed[np.maximum(first, second), np.minimum(first, second)]
        return np.asarray((listed & _CLASSES[((p < i) != (i < q)) * 1] > 0) | (p == i) | (q == i))
