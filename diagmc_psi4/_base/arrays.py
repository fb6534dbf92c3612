"""Array types used throughout."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
"""Also for arrays that a job may hold in single precision."""
Ints = NDArray[np.intp]
