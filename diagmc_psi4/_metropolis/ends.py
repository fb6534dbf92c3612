"""The second-order amplitudes that end a dressed diagram, as dressed_weight.pxd reads them."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._triples.amplitudes import Triples
from .._triples.rows import TriplesRows
from .tables import ROUNDING


@dataclass(frozen=True, eq=False)
class EndTables:
    singles: Floats
    doubles: Floats
    triples: TriplesRows
    negligible: float

    @classmethod
    def of(cls, triples: Triples) -> "EndTables":
        amplitudes = triples.amplitudes
        t2_1 = amplitudes.t2_1
        largest = max(float(np.abs(t2_1.block(spins)).max(initial=0)) for spins in t2_1.keys)
        return cls(amplitudes.t1_2.dense(), amplitudes.t2_2.dense(), triples.rows, ROUNDING * largest**2)
