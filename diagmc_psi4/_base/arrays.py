"""Defines the array types that are used throughout the package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
"""An array of real numbers. The name also serves for arrays that a job may hold in single precision."""
Ints = NDArray[np.intp]
