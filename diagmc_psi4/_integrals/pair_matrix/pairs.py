"""Pairs of orbitals p ≥ q. Integrals form a matrix between them, with one block for each irrep."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._core.gathers import add_unfolded, fold_pairs


class Pairs:
    """The pairs p ≥ q of some orbitals, numbered within each irrep in the order of (p, q)."""

    def __init__(self, irreps: Ints, nirrep: int) -> None:
        self.orbital_irreps = irreps
        self.members = [np.flatnonzero(irreps == irrep) for irrep in range(nirrep)]
        """The orbitals of each irrep."""
        self.irreps = irreps[:, None] ^ irreps
        """The irrep of each pair, as [p, q]."""
        self.listed = [np.argwhere(np.tril(self.irreps == irrep)).T.copy() for irrep in range(nirrep)]
        """The orbitals p and q of the pairs, as [irrep][2, pair]."""
        self.places = np.zeros_like(self.irreps)
        """The number of each pair within its irrep, as a symmetric [p, q]."""
        self.starts = np.zeros((len(irreps) + 1, nirrep), np.intp)
        """The first pair whose larger orbital is p, as [p, irrep]. The last row counts all pairs."""
        for irrep, (p, q) in enumerate(self.listed):
            self.places[p, q] = self.places[q, p] = np.arange(len(p))
            self.starts[:, irrep] = np.searchsorted(p, np.arange(len(irreps) + 1))
        self.counts = self.starts[-1]

    def rows_of(self, p: int, irrep: int) -> slice:
        """Return the slice of the pairs of this irrep whose larger orbital is p."""
        return slice(self.starts[p, irrep], self.starts[p + 1, irrep])

    def folded(self, x: Floats, irrep: int) -> Floats:
        """Return x[n, p, q] + x[n, q, p] as [n, pair], with each p = q counted once."""
        return folded(x, self.listed[irrep], [1], summed=True)[0]

    def unfold(self, packed: Floats, irrep: int, out: Floats) -> None:
        """Write [n, pair] into the symmetric out[n, p, q]."""
        p, q = np.nonzero(self.irreps == irrep)
        out[:, p, q] = packed[:, self.places[p, q]]


class MixedPairs:
    """All pairs of a p from one set of orbitals and a q from another, numbered as `Pairs` are."""

    def __init__(self, first: Pairs, second: Pairs) -> None:
        self.first, self.second = first, second
        irreps = first.orbital_irreps[:, None] ^ second.orbital_irreps
        self.listed = [np.argwhere(irreps == irrep).T.copy() for irrep in range(len(first.members))]
        self.starts = np.column_stack(
            [np.searchsorted(p, np.arange(len(irreps) + 1)) for p, _ in self.listed]
        )
        self.counts = self.starts[-1]


def folded(x: Floats, listed: Ints, signs: Sequence[int], summed: bool = False) -> list[Floats]:
    """Return (x[n, p, q] ± x[n, q, p]) / 2 as [n, pair] for each sign. The sign 0 gives x[n, p, q].

    `listed` holds p and q as [2, pair]. If the result is to be `summed` over the pairs, those with p ≠ q
    count twice.
    """
    parts = [np.empty((len(x), listed.shape[1]), x.dtype) for _ in signs]
    for sign, part in zip(signs, parts, strict=True):
        fold_pairs(x, listed[0], listed[1], sign, 1.0 if summed else 0.5, part)
    return parts


def unfolded(parts: Mapping[int, Floats], listed: Ints, shape: tuple[int, ...]) -> Floats:
    """Return x[n, p, q] from its parts of each sign, undoing `folded`. Pairs that are not listed are 0."""
    out = np.zeros((len(next(iter(parts.values()))), *shape))
    for sign, part in parts.items():
        add_unfolded(np.ascontiguousarray(part, float), listed[0], listed[1], sign, out)
    return out
