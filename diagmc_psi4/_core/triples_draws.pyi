import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

LANES: int

class TriplesKernel:
    def __init__(
        self,
        table: object,
        importance: object,
        third_order_rows: Floats | None = None,
        singles: Floats | None = None,
        widest: int = 8,
    ) -> None: ...
    def shares(self, triples: Ints) -> Floats: ...
    def draws(self, state: NDArray[np.uint64], count: int) -> tuple[NDArray[np.int16], Floats]: ...
    def add_segment(
        self,
        triples: NDArray[np.int16],
        chosen: Ints,
        first: int,
        right: Floats,
        third_order_right: Floats | None,
        numerators: Floats,
        stop: NDArray[np.uint8],
    ) -> None: ...
    def products(self, triples: NDArray[np.int16]) -> Floats: ...
    def totals(self, starts: Ints, stop: NDArray[np.uint8]) -> Floats: ...
    def sums(self, state: NDArray[np.uint64], steps: int, stop: NDArray[np.uint8]) -> Floats: ...
    def resample(
        self, state: NDArray[np.uint64], count: int, candidates: int, stop: NDArray[np.uint8]
    ) -> tuple[Ints, Floats]: ...
    def slabs(
        self, triples: Ints, first: int, second: int, pairs: Ints, stop: NDArray[np.uint8]
    ) -> Floats: ...
