import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

_Bytes = NDArray[np.uint8]
_Labels = NDArray[np.int16]

class SampleKernel:
    def __init__(self, table: object, column_weights: Floats, widest: int = 8) -> None: ...
    def pick_columns(
        self,
        samples: _Labels,
        chosen: Ints,
        first: int,
        icb: _Bytes,
        weights: Floats,
        points: Floats,
        columns: Ints,
    ) -> None: ...
    def pick_jka_rows(
        self, starts: Ints, weights: Floats, groups: Ints, columns: Ints, points: Floats
    ) -> Ints: ...
    def add_products(
        self,
        samples: _Labels,
        entries: Ints,
        first: int,
        icb: _Bytes,
        third_jka: _Bytes | None,
        third_icb: _Bytes | None,
        sums: Floats,
        stop: _Bytes,
    ) -> None: ...

def disconnected_products(
    samples: _Labels,
    first_virtual: int,
    closed_shell: bool,
    singles: Floats,
    doubles: NDArray[np.floating],
    starts: Ints,
    pair_places: Ints,
) -> Floats: ...
