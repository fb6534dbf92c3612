"""The pair matrix over symmetry-adapted basis functions: kept if it is small, else computed in batches."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._arrays import Floats
from .._core.repulsion_rows import RepulsionKernel
from .gaussians import ShellProduct
from .pair_matrix import Pairs
from .repulsion import RepulsionTables

Rows = tuple[int, Sequence[Floats]]


def least_memory(pairs: Pairs) -> int:
    """Bytes. Smaller batches than a 16th would cut through too many shells, each then computed twice."""
    widest = int((np.diff(pairs.starts, axis=0) @ pairs.counts).max())
    return 8 * max(widest, int(pairs.counts @ pairs.counts) // 16)


class BasisMatrix:
    def __init__(
        self, pairs: Pairs, products: Sequence[ShellProduct], adaptation: Floats, memory: int, threads: int
    ) -> None:
        self._pairs, self._threads = pairs, threads
        tables = RepulsionTables(products, adaptation, pairs)
        self._kernel = RepulsionKernel(tables)

        # Bras that are images of one another add to the same rows, so one thread takes them all.
        tasks: dict[frozenset[tuple[int, ...]], list[int]] = {}
        for bra, product in enumerate(products):
            sides = [tables.adapted[shell.functions] for shell in (product.first, product.second)]
            tasks.setdefault(frozenset(tuple(np.sort(side[side >= 0])) for side in sides), []).append(bra)
        self._tasks = [
            (np.unique(np.maximum.outer(min(sides), max(sides))), np.array(bras))
            for sides, bras in tasks.items()
        ]
        """The orbitals p of the rows (p, q ≤ p) that a task adds to, and its bras."""

        self._doubles_before = pairs.starts @ pairs.counts
        self._capacity = min(max(memory, least_memory(pairs)) // 8, int(self._doubles_before[-1]))
        self._one_buffer = threading.Lock()
        self._whole: list[Rows] = []
        if self._capacity == self._doubles_before[-1]:
            self._whole = self._computed(0, len(pairs.places), np.zeros(self._capacity))

    def sweep(self) -> Iterator[Rows]:
        if self._whole:
            yield from self._whole
            return
        with self._one_buffer:
            buffer, first = np.empty(self._capacity), 0
            while first < len(self._pairs.places):
                end = self._doubles_before[first] + len(buffer)
                last = int(np.searchsorted(self._doubles_before, end, "right")) - 1
                buffer.fill(0.0)
                yield from self._computed(first, last, buffer)
                first = last

    def _computed(self, first: int, last: int, buffer: Floats) -> list[Rows]:
        """The rows of the orbitals from `first` up to `last`, in `buffer`, which holds zeros."""
        widths, starts = self._pairs.counts, self._pairs.starts - self._pairs.starts[first]
        sizes = starts[last] * widths
        offsets, first_columns = np.cumsum(sizes) - sizes, np.cumsum(widths) - widths
        layout = np.column_stack([self._pairs.starts[first], starts[last], widths, offsets, first_columns])
        tasks = [bras for orbitals, bras in self._tasks if ((first <= orbitals) & (orbitals < last)).any()]
        with ThreadPoolExecutor(self._threads) as pool:
            # On Ctrl-C, `map` cancels the tasks that have not started.
            list(pool.map(lambda bras: self._kernel.add_rows(bras, layout, buffer), tasks))

        blocks = [
            buffer[offset : offset + height * width].reshape(height, width)
            for offset, height, width in zip(offsets, starts[last], widths, strict=True)
        ]
        return [
            (p, [block[starts[p, irrep] : starts[p + 1, irrep]] for irrep, block in enumerate(blocks)])
            for p in range(first, last)
        ]
