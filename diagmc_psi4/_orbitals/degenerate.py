"""Fix the orbitals' signs, and the rotation within each degenerate set, which an SCF leaves to chance.

The energy depends on neither, but CCSD amplitudes and partial sums over blocks of triples do. So those can
resume from a checkpoint only in the very orbitals in which they began.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._base.arrays import Floats
from .._integrals.orbitals import Orbitals

_DEGENERATE = 1e-9
"""The spacing, in Eh, below which orbitals count as degenerate.

Rounding does not mix orbitals that are further apart, and mixing closer ones changes no energy.
"""


def with_fixed_rotations(orbitals: Orbitals, coefficients: Floats) -> tuple[Orbitals, Floats]:
    """Return the orbitals and their coefficients [basis function, orbital] in a reproducible rotation.

    Each degenerate set is rotated to diagonalise an arbitrary but fixed diagonal matrix over the basis
    functions. The same matrix fixes the signs.
    """
    rotation, weights = np.eye(len(orbitals.energies)), np.sin(np.arange(1.0, len(coefficients) + 1) ** 2)
    apart = (np.abs(np.diff(orbitals.energies)) > _DEGENERATE) | (np.diff(orbitals.irreps) != 0)
    edges = np.union1d(np.flatnonzero(apart) + 1, [0, orbitals.nocc, len(rotation)])
    for span in (slice(*ends) for ends in pairwise(edges) if ends[1] > ends[0]):
        own = coefficients[:, span]
        vectors = np.linalg.eigh(own.T * weights @ own)[1]
        rotation[span, span] = vectors * np.where(weights @ own @ vectors < 0, -1, 1)
    if orbitals.fov is not None:
        o, v = orbitals.span("o"), orbitals.span("v")
        orbitals = replace(orbitals, fov=rotation[o, o].T @ orbitals.fov @ rotation[v, v])
    return orbitals, coefficients @ rotation
