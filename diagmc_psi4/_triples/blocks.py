"""The triples of MP4, or the (T) correction, as a finite sum over blocks.

A block is Σ_ijk W (W + V) / D for three virtual orbitals a ≥ b ≥ c (numerators.py). Blocks are sampled
without replacement, so the error reaches 0 at the cost of the exact sum (Damour et al., arXiv:2405.16962).
"""

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.parallel import in_parallel, spans
from .._contractions.tensors import integrals
from .._core.triples_blocks import BlockKernel
from .._sampling.terms import StopFlag
from .block_tables import BlockLayout, BlockTables
from .fingerprint import fingerprint_of
from .numerators import TERM, SinglesAndDoubles
from .rows import RowParts
from .slices import FittedSlices, Slices, StoredSlices

_OCCUPIED_WEIGHT = 0.05
"""The weight of an occupied column m in the importance. The sum over m largely cancels between the orders of
abc."""
_ORBITALS_AT_ONCE = 16


def block_count(layout: BlockLayout) -> int:
    return int(_tetrahedral(layout.virtual.count))


class TriplesBlocks:
    """A `FiniteSum` of the blocks. Block (a, b, c) has the number a(a+1)(a+2)/6 + b(b+1)/2 + c."""

    name, terms, batch = TERM.name, (TERM,), 4

    def __init__(
        self,
        amplitudes: SinglesAndDoubles,
        stored: bool,
        piece_cost: float,
        guided: bool,
        dtype: DTypeLike = np.float64,
        widest: int = 8,
    ) -> None:
        """The slices are `stored`, or else built from the fitted factors whenever a block needs them.

        Only a `guided` sum has an importance, which is of no use if all blocks will be summed.
        """
        self._doubles, self._guided = amplitudes.doubles, guided
        t2, ooov = amplitudes.doubles, integrals(amplitudes.doubles.system, "ooov")
        self._tables = tables = BlockTables(t2, ooov, dtype)
        self._kernel = BlockKernel(tables, amplitudes.disconnected(dtype), widest)
        self._slices: Slices = (
            StoredSlices(tables, self._kernel, RowParts(t2, ooov))
            if stored
            else FittedSlices(tables, self._kernel, t2)
        )
        weights = np.repeat([1.0, _OCCUPIED_WEIGHT] * len(tables.depths), tables.depths.ravel())
        self._jka_squares = tables.column_squares * weights
        self.count, self.piece_cost = block_count(tables), piece_cost

    def values(self, pieces: Ints, stop: StopFlag) -> Floats:
        energies, blocks = np.zeros((len(pieces), 1)), self.virtual_orbitals(pieces)
        for span in spans(len(pieces), self._slices.most // 3):
            if stop[0]:
                break
            some = blocks[span]
            slices, starts = self._slices(some[:, [0, 0, 1]], some[:, [1, 2, 2]])
            energies[span, 0] = self._kernel.block_energies(slices, np.ascontiguousarray(starts), some, stop)
        return energies

    def virtual_orbitals(self, pieces: Ints) -> Ints:
        """Return a, b and c of each block, as [block, 3]."""
        labels = np.arange(self._tables.virtual.count + 1)
        a = np.searchsorted(_tetrahedral(labels), pieces, "right") - 1
        rest = pieces - _tetrahedral(a)
        b = np.searchsorted(_triangular(labels), rest, "right") - 1
        return np.column_stack([a, b, rest - _triangular(b)])

    def fingerprint(self) -> Floats:
        return fingerprint_of(self._doubles)

    def importance(self) -> Floats | None:
        """Return Σ_e (Σ_i row[i, c, b]_e²) (Σ_jk row[j, k, a]_e²) / √(mean |D|), over all orders of abc.

        That is the block's Σ W² without its cross terms, which it bounds by the Cauchy-Schwarz inequality.
        """
        if not self._guided:
            return None
        tables, importance = self._tables, np.zeros(self.count)
        a = np.arange(tables.virtual.count)
        distances = np.abs(tables.virtual.energies - tables.occupied.energies.mean())
        for group in spans(len(a), _ORBITALS_AT_ONCE):
            for c, squares in zip(a[group], in_parallel(self._squares, a[group]), strict=True):
                b = a[: c + 1, None]
                highest, lowest = np.maximum(c, a), np.minimum(b, a)
                numbers = _tetrahedral(highest) + _triangular(c + b + a - highest - lowest) + lowest
                sizes = squares / np.sqrt(distances[c] + distances[b] + distances)
                for half in (a >= b, a < b):  # No block comes twice within a half, so += misses none.
                    importance[numbers[half]] += sizes[half]
        return importance

    def _squares(self, c: int) -> Floats:
        """Return the sums over e in the importance for one c, as [b ≤ c, a]."""
        squares = []
        for span in spans(c + 1, self._slices.most):
            b = np.arange(span.start, span.stop)
            squares.append(self._kernel.column_squares(*self._slices(np.full(len(b), c), b), c, b))
        return product(np.vstack(squares), self._jka_squares.T)


def _triangular(n: Ints) -> Ints:
    return n * (n + 1) // 2


def _tetrahedral(n: Ints | int) -> Ints:
    return np.asarray(n * (n + 1) * (n + 2) // 6)
