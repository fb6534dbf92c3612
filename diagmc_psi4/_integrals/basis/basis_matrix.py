"""The pair matrix over symmetry-adapted basis functions: kept if it fits, else computed in batches."""

import threading
from collections.abc import Callable, Iterator

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.parallel import in_parallel, zeros
from ..._base.tasks import on_any_rank, own_range
from ..pair_matrix.pairs import Pairs
from ..pair_matrix.rotation import row_spans
from ..pair_matrix.triangle import Triangle, triangle_sizes
from .adapted_basis import OrbitalBasis
from .repulsion_matrix import RepulsionMatrix

_LARGEST_BATCH = 2_000_000_000
"""Bytes. Larger batches save nothing."""


def least_memory(pairs: Pairs) -> int:
    """Bytes. Smaller batches than a 16th would cut through too many shells, each then computed twice."""
    widest = int((np.diff(pairs.starts, axis=0) @ pairs.counts).max())
    return 8 * max(widest, int(pairs.counts @ pairs.counts) // 16)


class BasisMatrix:
    def __init__(self, basis: OrbitalBasis, spare: int) -> None:
        """It may take `spare` bytes beyond `least_memory`."""
        least, size = least_memory(basis.pairs), triangle_sizes(basis.pairs)[-1]
        fits = 8 * size <= least + spare
        # Where each pass computes the integrals again, memory is better spent on making fewer passes.
        taken = max(least, 8 * size if fits else min(least + spare // 4, _LARGEST_BATCH))
        self.spare = int(least + spare - taken)
        self._pairs = pairs = basis.pairs
        distributions = basis.distributions()
        self._matrix = RepulsionMatrix(distributions, distributions)
        self._capacity = taken // 8
        self._one_buffer = threading.Lock()
        self._kept: Triangle | None = None
        fill = self._matrix.fill if on_any_rank(not fits) else self._matrix.fill_on_all_ranks
        if fits:
            self._kept = fill(Triangle(pairs, range(len(pairs.places)), zeros(size)))

    def triangles(self, orbitals: range) -> Iterator[Triangle]:
        """Together they hold the rows of these orbitals. Each is valid until the next is asked for."""
        if self._kept:
            yield self._kept
        else:
            for batch, buffer in self._batches(triangle_sizes(self._pairs), orbitals):
                yield self._matrix.fill(Triangle(self._pairs, batch, buffer))

    def read_rows(self, read: Callable[[int, slice, Floats], None]) -> None:
        """Call `read(irrep, span, rows)`, from several threads, until some rank has seen every row whole."""
        starts = self._pairs.starts
        own = own_range(np.diff(starts, axis=0) @ self._pairs.counts)
        if kept := self._kept:
            tasks = [
                (h, slice(first + span.start, first + span.stop))
                for h, (first, last) in enumerate(starts[[own.start, own.stop]].T)
                for span in row_spans(last - first, starts[-1, h])
            ]
            in_parallel(lambda task: read(*task, kept.complete_rows(*task)), tasks)
            return
        for orbitals, buffer in self._batches(starts @ self._pairs.counts, own):
            first = starts[orbitals.start]
            pieces = [
                (h, slice(first[h] + span.start, first[h] + span.stop), block[span])
                for h, block in enumerate(self._matrix.rows(first, starts[orbitals.stop], buffer))
                for span in row_spans(*block.shape)
            ]
            in_parallel(lambda piece: read(*piece), pieces)

    def _batches(self, doubles_before: Ints, orbitals: range) -> Iterator[tuple[range, Floats]]:
        """Orbitals whose rows fit together, and a buffer of zeros for them."""
        with self._one_buffer:
            buffer, first = np.empty(min(self._capacity, doubles_before[-1])), orbitals.start
            while first < orbitals.stop:
                last = int(np.searchsorted(doubles_before, doubles_before[first] + len(buffer), "right")) - 1
                last = min(last, orbitals.stop)
                buffer[: doubles_before[last] - doubles_before[first]] = 0.0
                yield range(first, last), buffer
                first = last
