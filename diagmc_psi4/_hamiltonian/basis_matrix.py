"""The integrals over symmetry-adapted basis functions, sorted from a stream into as many rows as fit."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._core.integral_sort import sort_integrals
from .._errors import DiagMCError
from .pair_matrix import Pairs

Records = tuple[NDArray[np.int32], NDArray[np.int16], Floats]
"""counts[record], labels[record, n, 4] and values[record, n]: each integral in one of its eight orders."""
RecordStream = Callable[[], Iterable[Records]]
"""Each call reads the stream from its start."""


def least_memory(pairs: Pairs) -> int:
    """Bytes. With less than a 64th of the matrix, reading the stream again and again would take too long."""
    widest = int((np.diff(pairs.starts, axis=0) @ pairs.counts).max())
    return 8 * max(widest, int(pairs.counts @ pairs.counts) // 64)


class BasisMatrix:
    def __init__(self, pairs: Pairs, stream: RecordStream, memory: int) -> None:
        self._pairs = pairs
        self._stream: RecordStream | None = stream
        self._doubles_before = pairs.starts @ pairs.counts
        self._capacity = min(max(memory, least_memory(pairs)) // 8, int(self._doubles_before[-1]))
        self._one_buffer = threading.Lock()
        self._whole: list[Floats] = []
        if self._capacity == self._doubles_before[-1]:
            self._whole = self._load(0, len(pairs.places), np.zeros(self._capacity))
            self._stream = None

    def sweep(self) -> Iterator[tuple[int, Sequence[Floats]]]:
        count = len(self._pairs.places)
        if self._stream is None:
            yield from self._by_orbital(0, count, self._whole)
            return
        with self._one_buffer:
            buffer, first = np.empty(self._capacity), 0
            while first < count:
                last = (
                    int(
                        np.searchsorted(
                            self._doubles_before, self._doubles_before[first] + len(buffer), "right"
                        )
                    )
                    - 1
                )
                buffer.fill(0.0)
                yield from self._by_orbital(first, last, self._load(first, last, buffer))
                first = last

    def _by_orbital(
        self, first: int, last: int, blocks: list[Floats]
    ) -> Iterator[tuple[int, Sequence[Floats]]]:
        starts = self._pairs.starts - self._pairs.starts[first]
        for p in range(first, last):
            yield p, [block[starts[p, irrep] : starts[p + 1, irrep]] for irrep, block in enumerate(blocks)]

    def _load(self, first: int, last: int, buffer: Floats) -> list[Floats]:
        """The rows of the orbitals from `first` up to `last`, by irrep."""
        assert self._stream is not None
        pairs = self._pairs
        low, heights = pairs.starts[first], pairs.starts[last] - pairs.starts[first]
        offsets = np.concatenate([[0], np.cumsum(heights * pairs.counts)])
        layout = np.column_stack([low, heights, pairs.counts, offsets[:-1]])
        for records in self._stream():
            if not sort_integrals(*records, pairs.orbital_irreps, pairs.places, layout, buffer):
                raise DiagMCError(
                    "The file of two-electron integrals is damaged, or in a format that is not known here. "
                    "Check the scratch disk, or set mp_type df."
                )
        return [
            buffer[start:stop].reshape(height, width)
            for start, stop, height, width in zip(offsets, offsets[1:], heights, pairs.counts, strict=False)
        ]
