"""A dense array of <pq||rs> over spin orbitals, in the place of a molecule's integrals.

The rest of the package sees a system whose particles all have spin alpha, with no beta orbitals. Its
"Coulomb" integrals are (pr|qs) = ½ <pq||rs>, so that (pr|qs) − (ps|qr) gives <pq||rs> back. They lack the
eight-fold symmetry, which the paper's walk and the sums over topologies do not use. The tuned contractions do
use it, so the methods of `Integrals` that only they call are left out.
"""

import zlib

import numpy as np

from .._base.errors import DiagMCError
from .._integrals.integrals import Access, SpinPair
from .._integrals.orbitals import ALPHA, Orbitals
from .._integrals.system import System
from .._theory import equations
from .._theory.spin_orbitals import Array, SpinOrbitalHamiltonian, p_ab, p_ij


class FermionIntegrals:
    """The integrals <pq||rs> over the alpha orbitals of `orbitals`."""

    def __init__(self, orbitals: tuple[Orbitals, Orbitals], eri: Array, borrowed: bool) -> None:
        """`eri` is C-contiguous, as [p, q, r, s]. If it is `borrowed`, it is the user's own array."""
        self._orbitals, own = orbitals, orbitals[ALPHA]
        fov = np.zeros((own.nocc, own.nvir)) if own.fov is None else own.fov
        self.hamiltonian = SpinOrbitalHamiltonian(own.energies, fov, eri, own.nocc)
        self._checksum = zlib.crc32(eri.data) if borrowed else None

    def memory_needed(self, access: Access, threads: int) -> int:
        return self.hamiltonian.eri.nbytes

    def flop(self, access: Access) -> float:
        return 0.0

    def working_copy(self) -> "FermionIntegrals":
        """Return this object itself, since none of its methods changes it."""
        return self

    def prepare(self, access: Access, free_memory: int) -> None:
        """Refuse complex integrals for a walk, and a borrowed array that has changed since it was read."""
        eri = self.hamiltonian.eri
        if access is Access.ELEMENTS and np.iscomplexobj(eri):
            raise DiagMCError(
                "The Metropolis walks and the sums over topologies need real integrals, but these are "
                "complex. Use the auto scheme through order 4, CCSD or CCSD(T), or real orbitals."
            )
        if self._checksum is not None and self._checksum != zlib.crc32(eri.data):
            raise DiagMCError(
                "The array v has changed since Hamiltonian.from_spin_orbitals read it, and it was too large "
                "to be copied. Make the Hamiltonian again."
            )

    def block(self, spaces: str, spins: SpinPair, windows: tuple[slice, ...] = ()) -> Array:
        """Return a copy of ½ <pq||rs> as [p, r, q, s]. A block with a beta orbital has no elements."""
        parts = tuple(self._orbitals[spins[axis // 2]].span(space) for axis, space in enumerate(spaces))
        return np.asarray(np.multiply(self.hamiltonian.eri.swapaxes(1, 2)[parts][windows], 0.5, order="C"))

    def first_order_doubles(self) -> Array:
        """Return t₂⁽¹⁾[i, j, a, b], made antisymmetric even where the integrals are rounded."""
        return np.ascontiguousarray(p_ij(p_ab(equations.first_order_doubles(self.hamiltonian))) / 4)

    def invariants(self) -> dict[str, float]:
        """Return numbers by which a checkpoint recognises these integrals in any choice of phases."""
        h = self.hamiltonian
        return {
            "second-order energy": sum(equations.terms(h, 2).values()),
            "norm of the two-electron integrals": float(np.sqrt(sum(np.vdot(x, x).real for x in h.eri))),
            "trace of the two-electron integrals": float(np.einsum("pqpq->", h.eri).real),
        }


def fermion_integrals(system: System) -> FermionIntegrals | None:
    """Return the integrals of a system of the general route, or None for any other."""
    integrals: object = system.integrals
    return integrals if isinstance(integrals, FermionIntegrals) else None
