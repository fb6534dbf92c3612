"""The triples of order 4 as a finite sum over blocks a ≥ b ≥ c."""

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.parallel import in_parallel, spans
from .._contractions.tensors import integrals
from .._core.triples_blocks import BlockKernel
from .._sampling.terms import StopFlag, Term
from .block_tables import BlockLayout, BlockTables
from .fingerprint import fingerprint_of
from .numerators import SinglesAndDoubles
from .rows import RowParts
from .slices import FittedSlices, Slices, StoredSlices

TERM = Term("triples", 4)
_HOLE_WEIGHT = 0.05
"""In the importance. The sum over holes m largely cancels between the orders of abc."""


def block_count(layout: BlockLayout) -> int:
    return int(_tetrahedral(len(layout.sectors)))


class TriplesBlocks:
    """A `FiniteSum`. Block (a, b, c) has the number a(a+1)(a+2)/6 + b(b+1)/2 + c."""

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
        self._doubles, self._guided = amplitudes.doubles, guided
        t2, ooov = amplitudes.doubles, integrals(amplitudes.doubles.system, "ooov")
        self._tables = tables = BlockTables(t2, ooov, dtype)
        self._kernel = BlockKernel(tables, amplitudes.disconnected(dtype), widest)
        self._slices: Slices = (
            StoredSlices(tables, self._kernel, RowParts(t2, ooov))
            if stored
            else FittedSlices(tables, self._kernel, t2)
        )
        weights = np.repeat([1.0, _HOLE_WEIGHT] * len(tables.depths), tables.depths.ravel())
        self._columns = tables.column_squares * weights
        self.count, self.piece_cost = block_count(tables), piece_cost

    def values(self, pieces: Ints, stop: StopFlag) -> Floats:
        energies, blocks = np.zeros((len(pieces), 1)), self.particles(pieces)
        for span in spans(len(pieces), self._slices.most // 3):
            if stop[0]:
                break
            some = blocks[span]
            slices, starts = self._slices(some[:, [0, 0, 1]], some[:, [1, 2, 2]])
            energies[span, 0] = self._kernel.block_energies(slices, np.ascontiguousarray(starts), some, stop)
        return energies

    def particles(self, pieces: Ints) -> Ints:
        labels = np.arange(len(self._tables.sectors) + 1)
        a = np.searchsorted(_tetrahedral(labels), pieces, "right") - 1
        rest = pieces - _tetrahedral(a)
        b = np.searchsorted(_triangular(labels), rest, "right") - 1
        return np.column_stack([a, b, rest - _triangular(b)])

    def fingerprint(self) -> Floats:
        return fingerprint_of(self._doubles)

    def importance(self) -> Floats | None:
        """Σ_e ‖right[:, c, b, e]‖² ‖left[:, :, a, e]‖² over the orders of abc, over √(mean denominator).

        That is the block without the products of unlike terms, which by Cauchy-Schwarz it bounds.
        """
        if not self._guided:
            return None
        tables, importance = self._tables, np.zeros(self.count)
        labels = np.arange(len(tables.sectors))
        distances = np.abs(tables.energies - tables.hole_energies.mean())
        for group in spans(len(labels), 16):
            for c, squares in zip(labels[group], in_parallel(self._squares, labels[group]), strict=True):
                b = labels[: c + 1, None]
                highest, lowest = np.maximum(c, labels), np.minimum(b, labels)
                numbers = _tetrahedral(highest) + _triangular(c + b + labels - highest - lowest) + lowest
                sizes = squares / np.sqrt(distances[c] + distances[b] + distances)
                for half in (labels >= b, labels < b):  # in neither does a block come twice
                    importance[numbers[half]] += sizes[half]
        return importance

    def _squares(self, c: int) -> Floats:
        """[b ≤ c, a]."""
        squares = []
        for span in spans(c + 1, self._slices.most):
            b = np.arange(span.start, span.stop)
            squares.append(self._kernel.column_squares(*self._slices(np.full(len(b), c), b), c, b))
        return product(np.vstack(squares), self._columns.T)


def _triangular(n: Ints) -> Ints:
    return n * (n + 1) // 2


def _tetrahedral(n: Ints | int) -> Ints:
    return np.asarray(n * (n + 1) * (n + 2) // 6)
