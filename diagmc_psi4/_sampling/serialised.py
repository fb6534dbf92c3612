"""A Python value of any size, cut into pieces that MPI can carry. MPI counts a message's bytes in 32 bits."""

import hashlib
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.parallel import spans

Bytes = NDArray[np.uint8]


class Serialised:
    """A pickle of a value, followed by the memory of each of its arrays, which is not copied."""

    def __init__(self, parts: list[Bytes]) -> None:
        self._parts = parts
        self.sizes = [len(part) for part in parts]

    @classmethod
    def of(cls, value: object) -> "Serialised":
        buffers: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(value, 5, buffer_callback=buffers.append)
        views = [memoryview(pickled), *(buffer.raw() for buffer in buffers)]
        return cls([np.frombuffer(view, np.uint8) for view in views])

    @classmethod
    def empty(cls, sizes: list[int]) -> "Serialised":
        """Return buffers of these sizes, into which the pieces of a value can be received."""
        return cls([np.empty(size, np.uint8) for size in sizes])

    def pieces(self, size: int) -> Iterator[Bytes]:
        """Yield views of at most `size` bytes that cover the value, to be read or filled."""
        return (part[span] for part in self._parts for span in spans(len(part), size))

    def digest(self) -> bytes:
        """Return a hash of the value."""
        digest = hashlib.sha256()
        for piece in self.pieces(1 << 24):  # Ctrl-C acts between them
            digest.update(piece.data)
        return digest.digest()

    def value(self) -> Any:
        """Return the unpickled value, whose arrays use these buffers."""
        return pickle.loads(self._parts[0].data, buffers=self._parts[1:])
