import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

_Reals = NDArray[np.floating]

class BlockKernel:
    def __init__(self, tables: object, disconnected: object = ..., widest: int = ...) -> None: ...
    def add_rows(
        self,
        slices: _Reals,
        starts: Ints,
        occupied: Ints,
        firsts: Ints,
        seconds: Ints,
        integrals: _Reals,
        amplitudes: _Reals,
    ) -> None: ...
    def block_energies(
        self, slices: _Reals, starts: Ints, blocks: Ints, stop: NDArray[np.uint8]
    ) -> Floats: ...
    def column_squares(self, slices: _Reals, starts: Ints, high: int, lows: Ints) -> Floats: ...
