import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

class AmplitudeKernel:
    def __init__(
        self, table: object, third_order_rows: NDArray[np.floating], singles: Floats, widest: int = 8
    ) -> None: ...
    def totals(self, ijka: Ints, stop: NDArray[np.uint8]) -> Floats: ...
    def slabs(
        self, triples: Ints, first: int, second: int, pairs: Ints, stop: NDArray[np.uint8]
    ) -> Floats: ...
