"""The integrals (μν|λσ) over symmetry-adapted basis functions: kept if they fit, else computed in batches."""

import threading
from collections.abc import Callable, Iterator

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.parallel import in_parallel, zeros
from ..._base.tasks import on_any_rank, own_range, rank_count
from ..pair_matrix.ladder import orbital_costs
from ..pair_matrix.pairs import Pairs
from ..pair_matrix.rotation import row_spans
from ..pair_matrix.triangle import Triangle, triangle_sizes
from .adapted_basis import OrbitalBasis
from .repulsion_matrix import RepulsionMatrix

Read = Callable[[int, slice, Floats], None]
_LARGEST_BATCH = 2_000_000_000
"""The most bytes in a batch. Larger batches save nothing."""


def least_memory(pairs: Pairs) -> int:
    """Return the bytes of the smallest batch. Below a 16th of the matrix, too many shells are done twice."""
    widest = int((np.diff(pairs.starts, axis=0) @ pairs.counts).max())
    return 8 * max(widest, int(pairs.counts @ pairs.counts) // 16)


class BasisMatrix:
    """The symmetric matrix of (μν|λσ) between pairs μ ≥ ν and λ ≥ σ."""

    def __init__(self, basis: OrbitalBasis, free_memory: int, divide: bool = False) -> None:
        """Compute the lower triangle now if it fits in `least_memory` plus `free_memory` bytes.

        With `divide`, each of the ranks that share the present block computes and keeps only the rows of
        its share of the ladder. Passing the triangle round would cost much of what sharing it saves.
        """
        least, size = least_memory(basis.pairs), triangle_sizes(basis.pairs)[-1]
        fits = 8 * size <= least + free_memory
        # Where each pass computes the integrals again, memory is better spent on making fewer passes.
        taken = max(least, 8 * size if fits else min(least + free_memory // 4, _LARGEST_BATCH))
        self.free_memory = int(least + free_memory - taken)
        """The bytes that were offered and not taken."""
        self._pairs = pairs = basis.pairs
        distributions = basis.distributions()
        self._matrix = RepulsionMatrix(distributions, distributions)
        self._capacity = taken // 8
        self._one_buffer = threading.Lock()
        self._everything = everything = range(len(pairs.places))
        self._kept: dict[range, Triangle | None] = {}
        """The triangle in parts, by their ranges of μ. A part is None until it is needed."""
        self._own: range | None = None
        """This rank's part, if the ranks have divided the triangle."""
        all_fit = not on_any_rank(not fits)
        if all_fit and divide and rank_count() > 1:
            self._own = own = own_range(orbital_costs(pairs))
            self._kept = dict.fromkeys([range(own.start), own, range(own.stop, everything.stop)])
            self._parts(own)
        elif fits:
            fill = self._matrix.fill_on_all_ranks if all_fit else self._matrix.fill
            self._kept[everything] = fill(Triangle(pairs, everything, zeros(size)))

    def _parts(self, orbitals: range) -> list[Triangle]:
        """Return the kept triangles that hold the rows of these μ, computing those that are missing."""
        sizes, parts = triangle_sizes(self._pairs), []
        with self._one_buffer:
            for held, part in self._kept.items():
                if max(held.start, orbitals.start) < min(held.stop, orbitals.stop):
                    if part is None:
                        empty = Triangle(self._pairs, held, zeros(sizes[held.stop] - sizes[held.start]))
                        part = self._kept[held] = self._matrix.fill(empty)
                    parts.append(part)
        return parts

    def triangles(self, orbitals: range) -> Iterator[Triangle]:
        """Yield triangles that together hold the rows of these μ. Each is valid until the next is taken."""
        if self._kept:
            yield from self._parts(orbitals)
        else:
            for batch, buffer in self._batches(triangle_sizes(self._pairs), orbitals):
                yield self._matrix.fill(Triangle(self._pairs, batch, buffer))

    def read_rows(self, read: Read) -> None:
        """Call `read(irrep, span, rows)` from several threads, once for each span of whole rows [μν, λσ].

        Where ranks share the work, the rows that they read add up to the matrix, so `read` must be linear.
        """
        own = own_range(np.diff(self._pairs.starts, axis=0) @ self._pairs.counts)
        if self._own is not None and rank_count() > 1:
            # The mirror image of this rank's part reaches into all earlier rows.
            self._read_kept(read, self._own, range(self._own.stop))
        elif self._kept:
            self._read_kept(read, self._everything, own)
        else:
            self._read_computed(read, own)

    def _read_kept(self, read: Read, held: range, orbitals: range) -> None:
        """Read the rows of the μ in `orbitals`, with zeros for the integrals outside the parts of `held`."""
        starts, parts = self._pairs.starts, self._parts(held)
        allocate: Callable[[tuple[int, int]], Floats] = np.empty if held == self._everything else np.zeros

        def read_span(task: tuple[int, slice]) -> None:
            irrep, span = task
            rows = allocate((span.stop - span.start, starts[-1, irrep]))
            for part in parts:
                part.write_rows(irrep, span.start, rows)
            read(irrep, span, rows)

        tasks = [
            (irrep, slice(first + span.start, first + span.stop))
            for irrep, (first, last) in enumerate(starts[[orbitals.start, orbitals.stop]].T)
            for span in row_spans(last - first, starts[-1, irrep])
        ]
        in_parallel(read_span, tasks)

    def _read_computed(self, read: Read, own: range) -> None:
        """Compute and read the whole rows of the μ in `own`, a batch at a time."""
        starts = self._pairs.starts
        for orbitals, buffer in self._batches(starts @ self._pairs.counts, own):
            first = starts[orbitals.start]
            pieces = [
                (h, slice(first[h] + span.start, first[h] + span.stop), block[span])
                for h, block in enumerate(self._matrix.rows(first, starts[orbitals.stop], buffer))
                for span in row_spans(*block.shape)
            ]
            in_parallel(lambda piece: read(*piece), pieces)

    def _batches(self, doubles_before: Ints, orbitals: range) -> Iterator[tuple[range, Floats]]:
        """Yield ranges of μ whose rows fit in memory together, each with a buffer of zeros for them."""
        with self._one_buffer:
            buffer, first = np.empty(min(self._capacity, doubles_before[-1])), orbitals.start
            while first < orbitals.stop:
                last = int(np.searchsorted(doubles_before, doubles_before[first] + len(buffer), "right")) - 1
                last = min(last, orbitals.stop)
                buffer[: doubles_before[last] - doubles_before[first]] = 0.0
                yield range(first, last), buffer
                first = last
