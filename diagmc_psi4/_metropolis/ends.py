"""The second-order amplitudes at the ends of a dressed diagram.

cython_core/walk/dressed_weight.pxd reads them.
"""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._triples.amplitudes import Triples
from .._triples.rows import TriplesRows
from .tables import ROUNDING


@dataclass(frozen=True, eq=False)
class EndTables:
    singles: Floats
    """The singles t₁⁽²⁾[i, a], over spin orbitals."""
    doubles: Floats
    """The doubles t₂⁽²⁾[i, j, a, b], over spin orbitals."""
    triples: TriplesRows
    """The tables from which the kernel computes any element of t₃⁽²⁾."""
    negligible: float
    """The size up to which an amplitude is rounding noise, and counts as zero."""

    @classmethod
    def of(cls, triples: Triples) -> "EndTables":
        amplitudes = triples.amplitudes
        t2_1 = amplitudes.t2_1
        largest = max(float(np.abs(t2_1.block(spins)).max(initial=0)) for spins in t2_1.keys)
        return cls(amplitudes.t1_2.dense(), amplitudes.t2_2.dense(), triples.rows, ROUNDING * largest**2)
