"""The integrals that CCSD keeps from one iteration to the next: those with at most two virtual indices."""

from dataclasses import dataclass

from .._base.arrays import Floats
from .._contractions.doubles import Doubles, coulomb_array
from .._integrals.integrals import SpinPair, ordered_spin_pairs
from .._integrals.pair_matrix.pair_array import ParticleHoleView


@dataclass(frozen=True, eq=False)
class StoredIntegrals:
    """The stored integrals, by ordered pairs of distinct spins, in the precision of `t2_1`."""

    t2_1: Doubles
    """The first-order doubles, which times their denominators are (ia|jb)."""
    oovv: dict[SpinPair, ParticleHoleView]
    """(mj|eb) as the matrix [me, jb]."""
    ooov: dict[SpinPair, Floats]
    """(mj|ne) as [m, j, n, e]."""
    oooo: dict[SpinPair, Floats]
    """(ki|lj) as [k, i, l, j]."""

    @classmethod
    def of(cls, t2_1: Doubles) -> "StoredIntegrals":
        system, dtype = t2_1.system, t2_1.dtype
        pairs = ordered_spin_pairs(system.orbitals)

        def blocks(spaces: str) -> dict[SpinPair, Floats]:
            # Asking for a slice stops `block` from keeping a second copy in double precision.
            return {
                spins: system.integrals.block(spaces, spins, (slice(None),)).astype(dtype) for spins in pairs
            }

        oovv = {spins: ParticleHoleView(coulomb_array(system, spins, dtype), 1.0, 0.0) for spins in pairs}
        return cls(t2_1, oovv, blocks("ooov"), blocks("oooo"))
