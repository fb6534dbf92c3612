"""The slices that blocks need: all stored, or made on demand from fitted factors."""

from itertools import pairwise, product
from typing import Protocol

import numpy as np

from .._base import blas
from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel
from .._contractions.tensors import Tensor
from .._core.triples_blocks import BlockKernel
from .._integrals.integrals import SpinPair
from .._integrals.orbitals import IRREPS
from .block_tables import BlockLayout
from .rows import Reals, RowParts, unantisymmetrised

DOUBLES_AT_ONCE = 1_000_000


class Slices(Protocol):
    most: int
    """To ask for at once."""

    def __call__(self, b: Ints, c: Ints) -> tuple[Reals, Ints]:
        """An array that holds the slices of these b ≥ c, and where each starts."""


def _amplitudes(doubles: Tensor) -> dict[SpinPair, Floats]:
    """[i, c, b, m], by the spins of c and b."""
    spins = range(1 if doubles.system.restricted else 2)
    return {
        (s, t): unantisymmetrised(doubles, (s, t)).transpose(0, 2, 3, 1) for s, t in product(spins, spins)
    }


def _starts(layout: BlockLayout, b: Ints, c: Ints) -> tuple[Reals, Ints]:
    sizes = layout.slice_sizes(b, c)
    values = np.empty(int(sizes.sum()) + 1, layout.dtype)
    values[:] = 0  # unlike np.zeros, this gets huge pages
    return values, np.cumsum(sizes) - sizes


class StoredSlices:
    most = 100_000

    def __init__(self, layout: BlockLayout, kernel: BlockKernel, parts: RowParts) -> None:
        b, c = np.tril_indices(len(layout.sectors))
        self._starts = np.zeros((len(layout.sectors),) * 2, np.intp)
        self._values, self._starts[b, c] = _starts(layout, b, c)
        self._starts[c, b] = self._starts[b, c]

        def fill(hole: int) -> None:
            spin = int(layout.hole_sectors[hole]) // IRREPS
            for window, by_spin in parts.right(hole - layout.first_holes[spin * IRREPS], spin, layout.dtype):
                c = layout.labels("v", spin)[window]
                for inner, (integrals, amplitudes) in enumerate(by_spin):
                    b = layout.labels("v", inner)
                    starts = self._starts[np.ix_(c, b)]
                    kernel.add_rows(
                        self._values, starts, np.array([hole]), c, b, integrals[None], amplitudes[None]
                    )

        in_parallel(fill, range(len(layout.hole_sectors)))

    def __call__(self, b: Ints, c: Ints) -> tuple[Reals, Ints]:
        return self._values, self._starts[b, c]


class FittedSlices:
    """Nothing of the size o v³ is held; a slice costs 4 o v Q flop."""

    def __init__(self, layout: BlockLayout, kernel: BlockKernel, doubles: Tensor) -> None:
        self._layout, self._kernel, self._amplitudes = layout, kernel, _amplitudes(doubles)
        spins = range(1 if layout.closed_shell else 2)
        self._factors = [
            factors for spin in spins if (factors := layout.system.integrals.factors(spin, layout.dtype))
        ]
        self._spins = layout.sectors // IRREPS
        self._places = np.arange(len(self._spins)) - layout.first_particles[IRREPS * self._spins]
        self.most = max(3, DOUBLES_AT_ONCE // int(layout.group_starts.max()))

    def __call__(self, b: Ints, c: Ints) -> tuple[Reals, Ints]:
        count = len(self._spins)
        distinct, numbers = np.unique(b * count + c, return_inverse=True)
        values, starts = _starts(self._layout, *np.divmod(distinct, count))
        # Each slice has the rows of both orders. Those with one second label, and one spin, share a product.
        keys, sources = np.unique(np.append(distinct, distinct % count * count + distinct // count), True)
        seconds, firsts = np.divmod(keys, count)
        edges = np.flatnonzero(np.diff(2 * seconds + self._spins[firsts], prepend=-1, append=-1))
        for span in (slice(*ends) for ends in pairwise(edges)):
            self._fill(values, starts[sources[span] % len(distinct)], firsts[span], seconds[span][:1])
        return values, starts[numbers].reshape(b.shape)

    def _fill(self, values: Reals, starts: Ints, firsts: Ints, second: Ints) -> None:
        spins = int(self._spins[firsts[0]]), int(self._spins[second[0]])
        c, b = self._places[firsts], self._places[second[0]]
        left, right = self._factors[spins[0]].ov[:, c], self._factors[spins[1]].vv[b]
        integrals = blas.product(left.reshape(-1, right.shape[1]), right.T).reshape(
            *left.shape[:2], 1, len(right)
        )
        holes, amplitudes = self._layout.labels("o", spins[0]), self._amplitudes[spins][:, c, b, None]
        self._kernel.add_rows(values, starts[:, None], holes, firsts, second, integrals, amplitudes)
