import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

_Bytes = NDArray[np.uint8]
_Labels = NDArray[np.int16]

class ColumnKernel:
    def __init__(self, table: object, column_weights: Floats, widest: int = 8) -> None: ...
    def pick_columns(
        self,
        draws: _Labels,
        chosen: Ints,
        first: int,
        right: _Bytes,
        weights: Floats,
        points: Floats,
        columns: Ints,
    ) -> None: ...
    def pick_left_rows(
        self, starts: Ints, weights: Floats, groups: Ints, columns: Ints, points: Floats
    ) -> Ints: ...
    def add_products(
        self, draws: _Labels, entries: Ints, first: int, right: _Bytes, sums: Floats, stop: _Bytes
    ) -> None: ...
