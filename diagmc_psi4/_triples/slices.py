"""The icb rows in the order that blocks need them: one slice for each pair b ≥ c, with the rows of all i.

The slices hold (ic|be) and t_im^cb (block_tables.py). They are all stored, or built on demand from the
density-fitting factors, by (ic|be) = Σ_Q B[i, c, Q] B[b, e, Q].
"""

from itertools import pairwise, product
from typing import Protocol

import numpy as np

from .._base import blas
from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel
from .._contractions.tensors import Tensor
from .._core.triples_blocks import BlockKernel
from .._integrals.integrals import SpinPair
from .block_tables import BlockLayout
from .rows import Reals, RowParts

DOUBLES_AT_ONCE = 1_000_000
"""The number of elements in the slices that one thread builds at a time."""


class Slices(Protocol):
    most: int
    """The largest number of slices to ask for at once."""

    def __call__(self, b: Ints, c: Ints) -> tuple[Reals, Ints]:
        """Return a flat array that holds the slices of these b ≥ c, and where each of them starts."""


class StoredSlices:
    """All slices, which are built once."""

    most = 100_000

    def __init__(self, layout: BlockLayout, kernel: BlockKernel, parts: RowParts) -> None:
        o, v = layout.occupied, layout.virtual
        b, c = np.tril_indices(v.count)
        self._starts = np.zeros((v.count, v.count), np.intp)
        self._values, self._starts[b, c] = _empty_slices(layout, b, c)
        self._starts[c, b] = self._starts[b, c]

        def fill(i: int) -> None:
            spin = int(o.spins[i])
            for window, by_spin in parts.icb(int(o.spatial[i]), spin, layout.dtype):
                c = v.labels(spin)[window]
                for inner, (integrals, amplitudes) in enumerate(by_spin):
                    b = v.labels(inner)
                    starts = self._starts[np.ix_(c, b)]
                    kernel.add_rows(
                        self._values, starts, np.array([i]), c, b, integrals[None], amplitudes[None]
                    )

        in_parallel(fill, range(o.count))

    def __call__(self, b: Ints, c: Ints) -> tuple[Reals, Ints]:
        return self._values, self._starts[b, c]


class FittedSlices:
    """Slices that are built on demand, at 4 o v Q flop each. No array of o v³ elements is held."""

    def __init__(self, layout: BlockLayout, kernel: BlockKernel, doubles: Tensor) -> None:
        self._layout, self._kernel = layout, kernel
        spins = range(1 if layout.closed_shell else 2)
        self._amplitudes = {(s, t): _occupied_columns(doubles, (s, t)) for s, t in product(spins, spins)}
        self._factors = [
            factors for spin in spins if (factors := layout.system.integrals.factors(spin, layout.dtype))
        ]
        self.most = max(3, DOUBLES_AT_ONCE // int(layout.group_starts.max()))

    def __call__(self, b: Ints, c: Ints) -> tuple[Reals, Ints]:
        count, spins = self._layout.virtual.count, self._layout.virtual.spins
        distinct, numbers = np.unique(b * count + c, return_inverse=True)
        values, starts = _empty_slices(self._layout, *np.divmod(distinct, count))
        # A slice has the rows of both orders of its labels. Rows that agree in their second label, and in the
        # spin of their first, come from one matrix product.
        exchanged = distinct % count * count + distinct // count
        keys, sources = np.unique(np.append(distinct, exchanged), return_index=True)
        seconds, firsts = np.divmod(keys, count)
        edges = np.flatnonzero(np.diff(2 * seconds + spins[firsts], prepend=-1, append=-1))
        for span in (slice(*ends) for ends in pairwise(edges)):
            self._fill(values, starts[sources[span] % len(distinct)], firsts[span], seconds[span][:1])
        return values, starts[numbers].reshape(b.shape)

    def _fill(self, values: Reals, starts: Ints, firsts: Ints, second: Ints) -> None:
        """Add the rows (i, c, b) of all i, for the c in `firsts` and the one b in `second`."""
        virtual = self._layout.virtual
        spins = int(virtual.spins[firsts[0]]), int(virtual.spins[second[0]])
        c, b = virtual.spatial[firsts], virtual.spatial[second[0]]
        ov, vv = self._factors[spins[0]].ov[:, c], self._factors[spins[1]].vv[b]
        integrals = blas.product(ov.reshape(-1, vv.shape[1]), vv.T).reshape(*ov.shape[:2], 1, len(vv))
        occupied, amplitudes = self._layout.occupied.labels(spins[0]), self._amplitudes[spins][:, c, b, None]
        self._kernel.add_rows(values, starts[:, None], occupied, firsts, second, integrals, amplitudes)


def _occupied_columns(doubles: Tensor, spins: SpinPair) -> Floats:
    """Return a g with t_im^cb = g[i, c, b, m] − g[i, b, c, m], for these spins of c and b."""
    if doubles.system.restricted:
        return doubles.block((0, 1, 0, 1)).transpose(0, 2, 3, 1)
    return (doubles.block(spins + spins) * (0.5 if spins[0] == spins[1] else 1.0)).transpose(0, 2, 3, 1)


def _empty_slices(layout: BlockLayout, b: Ints, c: Ints) -> tuple[Reals, Ints]:
    """Return an array of zeros for the slices of these b ≥ c, and where each of them starts."""
    sizes = layout.slice_sizes(b, c)
    values = np.empty(int(sizes.sum()) + 1, layout.dtype)
    values[:] = 0  # Unlike np.zeros, this gets huge pages.
    return values, np.cumsum(sizes) - sizes
