"""The second-order amplitudes that end a dressed diagram, as cython_core/dressed_weight.pxd reads them."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..dressed.amplitudes import Amplitudes
from ..dressed.triples_rows import TriplesRows
from .tables import ROUNDING


@dataclass(frozen=True, eq=False)
class EndTables:
    singles: Floats
    doubles: Floats
    triples: TriplesRows
    negligible: float

    @classmethod
    def of(cls, amplitudes: Amplitudes) -> "EndTables":
        first = amplitudes.first
        largest = max(float(np.abs(first.block(spins)).max(initial=0)) for spins in first.keys)
        return cls(
            amplitudes.singles.dense(), amplitudes.doubles.dense(), amplitudes.triples, ROUNDING * largest**2
        )
