"""The right-hand sides of the CCSD equations D t = r(t), where D is the orbital-energy denominator.

r − D t equals `ccsd_residuals` of _theory/coupled_cluster.py. Here the terms are arranged as those of MP3,
with the singles moved into the integrals. Let τ = t2 + t1 t1, let a tilde mark a dressed orbital as in
dressing.py, and let S x = x[ia, jb] + x[jb, ia]. Where i and a have one spin, and j and b the other,

    r_ij^ab = (ac|bd) τ_ij^cd                                  four-virtual ladder, o²v⁴
            + [(kĩ|lj̃) + (kc|ld) t_ij^cd] τ_kl^ab              four-occupied ladder, o⁴v²
            + S [(ia|b̃j̃) − ½ (ia|bj)]                          driver
            − S t_k^a [(ki|bd) t_j^d + (kc|bd) τ_ij^cd]        the singles' share of the first ladder, o³v³
            + the rings and the Fock terms of rings.py         o³v³

For like spins the same terms are antisymmetrised in a and b. fock.py has the singles' r_i^a.
"""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product
from .._base.tasks import add_up, distributed, each_task
from .._contractions.doubles import Doubles
from .._contractions.ring import add_ring_products
from .._integrals.integrals import Ladder, SpinPair, ordered_spin_pairs
from .amplitudes import ClusterAmplitudes, distinct_spins
from .dressing import DressedIntegrals, dressed_integrals
from .fock import fock_terms
from .integrals import StoredIntegrals
from .rings import RingInteraction
from .slices import add_slice, residual_view


def ccsd_residual(
    integrals: StoredIntegrals, amplitudes: ClusterAmplitudes, ladder_memory: int, flop: float
) -> ClusterAmplitudes:
    """Return r(t) for these amplitudes.

    The ladder of conventional integrals may take `ladder_memory` bytes. `flop` is the cost of the whole call,
    by which MPI ranks decide whether to share it.
    """
    system, t1, tau = amplitudes.system, amplitudes.t1, amplitudes.tau()
    residual, dressed = ClusterAmplitudes.zeros(system, tau.dtype), _Intermediates.zeros(integrals)
    fock, pairs = fock_terms(integrals, amplitudes), ordered_spin_pairs(system.orbitals)
    with distributed(flop, sum(array.nbytes for array in residual.buffers + dressed.buffers)):
        ladders = [Ladder(tau.arrays[spins], array, spins) for spins, array in residual.t2.arrays.items()]
        system.integrals.add_ladders(ladders, ladder_memory)
        for spins in pairs:
            _add_dressed_terms(residual, dressed, integrals, t1, tau, spins)
        dressed.rings.add_doubles(amplitudes.t2, integrals.t2_1)
        add_up(*dressed.buffers)

        residual.t2.add_hole_ladder(tau, dressed.oooo)
        for first, second in pairs:
            dressed.rings.add_fock(
                (first, second), fock[first].occupied, fock[second].virtual + dressed.fock[second]
            )
        add_ring_products(residual.t2, amplitudes.t2, dressed.rings.blocks)
        add_up(*residual.buffers)
    for r1, terms in zip(residual.t1, fock, strict=True):
        r1 += terms.singles
    return residual


@dataclass(frozen=True)
class _Intermediates:
    """The dressed integrals that must be whole before they multiply the amplitudes."""

    rings: RingInteraction
    oooo: dict[SpinPair, Floats]
    """The bracket of the four-occupied ladder, as [k, i, l, j]."""
    fock: list[Floats]
    """g_be of fock.py as [b, e], for each distinct spin."""

    @classmethod
    def zeros(cls, integrals: StoredIntegrals) -> "_Intermediates":
        system = integrals.t2_1.system
        oooo = {spins: np.zeros_like(block) for spins, block in integrals.oooo.items()}
        fock = [np.zeros((system.orbitals[spin].nvir,) * 2) for spin in distinct_spins(system)]
        return cls(RingInteraction(system, integrals.t2_1.dtype), oooo, fock)

    @property
    def buffers(self) -> list[Floats]:
        return [*self.rings.buffers, *self.oooo.values(), *self.fock]


def _add_dressed_terms(
    residual: ClusterAmplitudes,
    intermediates: _Intermediates,
    integrals: StoredIntegrals,
    t1: list[Floats],
    tau: Doubles,
    spins: SpinPair,
) -> None:
    """Add the results of dressing.py, for one pair of spins, to the residual and the intermediates."""
    first, second = spins
    target, occupied = residual_view(residual.t2, spins), range(len(t1[first]))
    ovoo = np.zeros((len(occupied), len(occupied), *t1[second].shape), tau.dtype)  # [i, k, j, b]

    def dress(m: int) -> tuple[int, DressedIntegrals]:
        dressed = dressed_integrals(integrals, t1, tau, spins, m)
        intermediates.rings.add_integrals(spins, m, dressed.exchange, dressed.coulomb)
        return m, dressed

    # Any two orbitals share some elements of the residual, so one thread adds to it.
    for m, dressed in each_task(dress, occupied):
        add_slice(target, m, dressed.driver)
        ovoo[:, m] = dressed.ovoo
        intermediates.oooo[spins][m] = dressed.oooo
        intermediates.fock[second] += dressed.fock
        residual.t1[second] += dressed.singles
    for i in occupied:
        add_slice(target, i, product(t1[first].T, ovoo[i].swapaxes(0, 1), factor=-1.0))
