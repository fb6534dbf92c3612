"""Numbers that tell one choice of orbitals from another, signs apart."""

import numpy as np

from .._base.arrays import Floats
from .._contractions.tensors import Tensor

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def fingerprint_of(doubles: Tensor) -> Floats:
    """Σ |t_ijab| w_i w_j w_b for each a. No rotation keeps |t|, and no exchange of orbitals the weights."""
    sums = []
    for pair in [(0, 1)] if doubles.system.restricted else [(0, 0), (0, 1), (1, 1)]:
        block = doubles.block(pair + pair)
        i, j, a, b = (1 + _GOLDEN_RATIO * np.arange(size) % 1 for size in block.shape)
        sums.append(sum((weight * j @ (np.abs(t) @ b) for weight, t in zip(i, block, strict=True)), 0 * a))
    return np.concatenate(sums)
