"""One rotation for each set of degenerate orbitals, where an SCF leaves it to rounding noise.

A sum over blocks of triples can go on from a checkpoint only in the orbitals that it began in.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._base.arrays import Floats
from .._integrals.orbitals import Orbitals

_DEGENERATE = 1e-9
"""In Eh. Rounding does not mix orbitals that are further apart, and mixing closer ones changes no energy."""


def with_fixed_rotations(orbitals: Orbitals, coefficients: Floats) -> tuple[Orbitals, Floats]:
    """Within each set, the orbitals diagonalise an arbitrary but fixed matrix over the basis functions."""
    rotation, weights = np.eye(len(orbitals.energies)), np.sin(np.arange(1.0, len(coefficients) + 1) ** 2)
    apart = (np.abs(np.diff(orbitals.energies)) > _DEGENERATE) | (np.diff(orbitals.irreps) != 0)
    edges = np.union1d(np.flatnonzero(apart) + 1, [0, orbitals.nocc, len(rotation)])
    for span in (slice(*ends) for ends in pairwise(edges) if ends[1] > ends[0] + 1):
        own = coefficients[:, span]
        vectors = np.linalg.eigh(own.T * weights @ own)[1]
        rotation[span, span] = vectors * np.where(weights @ own @ vectors < 0, -1, 1)
    if orbitals.fov is not None:
        o, v = orbitals.span("o"), orbitals.span("v")
        orbitals = replace(orbitals, fov=rotation[o, o].T @ orbitals.fov @ rotation[v, v])
    return orbitals, coefficients @ rotation
