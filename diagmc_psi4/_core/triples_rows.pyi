import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

_Reals = NDArray[np.floating]
_Lengths = NDArray[np.int32]

def pack(
    rows: _Reals, starts: Ints, sectors: Ints, lengths: _Lengths, columns: Ints, part: int, source: _Reals
) -> None: ...
def row_squares(rows: _Reals, starts: Ints, sectors: Ints, lengths: _Lengths, weights: _Reals) -> Floats: ...
def add_column_squares(
    rows: _Reals, starts: Ints, sectors: Ints, lengths: _Lengths, weights: Floats, groups: Ints, out: Floats
) -> None: ...
