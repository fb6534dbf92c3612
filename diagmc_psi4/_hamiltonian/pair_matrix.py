"""Integrals as a matrix between pairs p ≥ q, in one block for each irrep, read a few rows at a time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from .._arrays import Floats, Ints

CHUNK = 200_000
"""Doubles that are unpacked at a time: about the size of a core's cache."""

Sweep = Iterable[tuple[int, Sequence[Floats]]]
"""For each orbital p in turn: for each irrep, the rows of the pairs (p, q ≤ p)."""


class Pairs:
    """The pairs p ≥ q of some orbitals, numbered within each irrep in the order of (p, q)."""

    def __init__(self, irreps: Ints, nirrep: int) -> None:
        self.orbital_irreps = irreps
        self.members = [np.flatnonzero(irreps == irrep) for irrep in range(nirrep)]
        self.irreps = irreps[:, None] ^ irreps
        self.places = np.zeros_like(self.irreps)
        self.starts = np.zeros((len(irreps) + 1, nirrep), np.intp)
        """[p, irrep]: where the pairs whose larger orbital is p start; at the end, how many there are."""
        for irrep in range(nirrep):
            p, q = np.nonzero(np.tril(self.irreps == irrep))
            self.places[p, q] = self.places[q, p] = np.arange(len(p))
            self.starts[:, irrep] = np.searchsorted(p, np.arange(len(irreps) + 1))
        self.counts = self.starts[-1]
        self.squares = [[self.places[np.ix_(left, right)] for right in self.members] for left in self.members]
        """[irrep of p][irrep of q]: `places` for those orbitals. Taking these columns unpacks a row."""

    def rows_of(self, p: int, irrep: int) -> slice:
        return slice(self.starts[p, irrep], self.starts[p + 1, irrep])

    def folded(self, x: Floats, irrep: int) -> Floats:
        """x[n, p, q] + x[n, q, p] as [n, pair], with each p = q counted once."""
        p, q = np.nonzero(np.tril(self.irreps == irrep))
        return (x[:, p, q] + x[:, q, p]) * np.where(p == q, 0.5, 1.0)

    def unfold(self, packed: Floats, irrep: int, out: Floats) -> None:
        """Write [n, pair] into the symmetric out[n, p, q]."""
        p, q = np.nonzero(self.irreps == irrep)
        out[:, p, q] = packed[:, self.places[p, q]]


def chunks(rows: Floats) -> Iterator[tuple[slice, Floats]]:
    size = max(4, CHUNK // max(2 * rows.shape[1], 1))
    for start in range(0, len(rows), size):
        span = slice(start, min(start + size, len(rows)))
        yield span, rows[span]


def ladder(sweep: Sweep, left: Pairs, right: Pairs, x: Floats) -> Floats:
    """out[n, a, b] = Σ_cd (ac|bd) x[n, c, d]. The orbitals of `left` must be sorted by irrep."""
    irreps = range(len(left.members))
    # An x[n] of one symmetry is zero in all but one irrep of (c, d), and so is its out[n].
    blocks = {(c, d): x[:, left.members[c][:, None], right.members[d]] for c, d in product(irreps, irreps)}
    active = [
        np.flatnonzero(np.any([blocks[c, c ^ irrep].any(axis=(1, 2)) for c in irreps], axis=0))
        for irrep in irreps
    ]
    blocks = {(c, d): np.ascontiguousarray(block[active[c ^ d]]) for (c, d), block in blocks.items()}
    sums = {key: np.zeros((block.shape[1], len(block), block.shape[2])) for key, block in blocks.items()}

    for orbital, rows in sweep:
        own = int(left.orbital_irreps[orbital])
        a = orbital - left.members[own][0]
        for other, d in product(range(own + 1), irreps):
            b = own ^ other ^ d
            # Row (a, c) serves out[a] from x[c], and, unless c is a, out[c] from x[a].
            across, back = blocks[other, d], blocks[own, d][:, a]
            if not right.squares[d][b].size or not (len(across) or len(back)):
                continue
            for span, chunk in chunks(rows[own ^ other]):
                unpacked = chunk.take(right.squares[d][b], axis=1)
                inner = len(chunk) * unpacked.shape[1]
                sums[own, b][a] += across[:, span].reshape(len(across), inner) @ unpacked.reshape(inner, -1)
                stop = min(span.stop, a) if other == own else span.stop
                sums[other, b][span.start : stop] += back @ unpacked[: stop - span.start]

    out = np.zeros(x.shape)
    for (own, b), block in sums.items():
        out[np.ix_(active[own ^ b], left.members[own], right.members[b])] = block.swapaxes(0, 1)
    return out
