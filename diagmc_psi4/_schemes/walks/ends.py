"""The amplitudes at the two ends of a dressed diagram, as cython_core/dressed_weight.pxd reads them."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._hamiltonian.hamiltonian import Hamiltonian
from ..dressed.amplitudes import Amplitudes
from ..dressed.triples_rows import TriplesRows
from .tables import ROUNDING


@dataclass(frozen=True, eq=False)
class EndTables:
    first: Floats
    singles: Floats
    doubles: Floats
    triples: TriplesRows
    negligible: float

    @classmethod
    def of(cls, amplitudes: Amplitudes) -> "EndTables":
        first = amplitudes.first.dense()
        negligible = ROUNDING * float(np.abs(first).max()) ** 2
        return cls(
            first, amplitudes.singles.dense(), amplitudes.doubles.dense(), amplitudes.triples, negligible
        )

    @staticmethod
    def memory_needed(hamiltonian: Hamiltonian) -> int:
        """Bytes, on top of the amplitudes' own: two tables, and a third while one is made."""
        labels = hamiltonian._spin_orbitals
        return 3 * 8 * (labels.nholes * (len(labels.energies) - labels.nholes)) ** 2
