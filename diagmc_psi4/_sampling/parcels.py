"""A value of any size as pieces that MPI can carry. It counts a message's bytes in 32 bits."""

import hashlib
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.parallel import spans

Bytes = NDArray[np.uint8]


class Parcel:
    """A pickle, and apart from it the memory of its arrays, which is not copied."""

    def __init__(self, parts: list[Bytes]) -> None:
        self._parts = parts
        self.sizes = [len(part) for part in parts]

    @classmethod
    def of(cls, value: object) -> "Parcel":
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(value, 5, buffer_callback=buffers.append)
        views = [memoryview(outline), *(buffer.raw() for buffer in buffers)]
        return cls([np.frombuffer(view, np.uint8) for view in views])

    @classmethod
    def empty(cls, sizes: list[int]) -> "Parcel":
        return cls([np.empty(size, np.uint8) for size in sizes])

    def pieces(self, size: int) -> Iterator[Bytes]:
        """Views, to read or to fill."""
        return (part[span] for part in self._parts for span in spans(len(part), size))

    def digest(self) -> bytes:
        digest = hashlib.sha256()
        for piece in self.pieces(1 << 24):  # Ctrl-C acts between them
            digest.update(piece.data)
        return digest.digest()

    def value(self) -> Any:
        return pickle.loads(self._parts[0].data, buffers=self._parts[1:])
