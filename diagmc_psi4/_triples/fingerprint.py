"""Numbers that tell one choice of orbitals from another, whatever their signs.

A partial sum in a checkpoint can be continued only with the same orbitals, since its pieces depend on them.
"""

import numpy as np

from .._base.arrays import Floats
from .._contractions.tensors import Tensor

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def fingerprint_of(doubles: Tensor) -> Floats:
    """Return Σ_ijb |t_ij^ab| w_i w_j w_b for each a and each distinct pair of spins.

    A rotation among degenerate orbitals changes |t|. The weights w all differ, so exchanging two orbitals
    changes the sums too.
    """
    sums = []
    for pair in [(0, 1)] if doubles.system.restricted else [(0, 0), (0, 1), (1, 1)]:
        block = doubles.block(pair + pair)
        i, j, a, b = (1 + _GOLDEN_RATIO * np.arange(size) % 1 for size in block.shape)
        sums.append(sum((weight * j @ (np.abs(t) @ b) for weight, t in zip(i, block, strict=True)), 0 * a))
    return np.concatenate(sums)
