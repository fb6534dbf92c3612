import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints

def sort_integrals(
    counts: NDArray[np.int32],
    labels: NDArray[np.int16],
    values: Floats,
    irreps: Ints,
    places: Ints,
    layout: Ints,
    out: Floats,
) -> bool: ...
