import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Ints

def add_grids(
    many: NDArray[np.floating],
    few: NDArray[np.floating],
    grids: Ints,
    out: NDArray[np.floating],
    stop: NDArray[np.uint8],
    widest: int = 8,
) -> None: ...
