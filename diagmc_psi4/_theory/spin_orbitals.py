"""The notation of the readable equations: a Hamiltonian in spin orbitals, and the permutation operators.

The indices i to n are occupied spin orbitals and a to f virtual ones. Amplitudes are stored as t1[i, a] and
t2[i, j, a, b], as in PySCF's GCCSD. Every array may be real or complex.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class SpinOrbitalHamiltonian:
    """A Hamiltonian in the semicanonical spin orbitals of a determinant, with the occupied ones first.

    H₀ = Σ ε_p p†p. The perturbation is f_ia i†a + f_ai a†i + ¼ <pq||rs> p†q†sr, in normal order.
    """

    energies: Array
    """The orbital energies ε_p. The occupied and the virtual block of the Fock matrix are diagonal."""
    fov: Array
    """The Fock elements f_ia = <i|f|a>, as [i, a]. They are zero for a Hartree-Fock determinant."""
    eri: Array
    """The antisymmetrised integrals <pq||rs>, as [p, q, r, s]."""
    nocc: int
    """The number of occupied spin orbitals."""

    @property
    def fvo(self) -> Array:
        """The Fock elements f_ai = <a|f|i>, as [a, i]."""
        return self.fov.conj().T

    def g(self, spaces: str) -> Array:
        """Return a view of one block of the integrals: g("oovv")[i, j, a, b] is <ij||ab>."""
        spans = {"o": slice(self.nocc), "v": slice(self.nocc, None)}
        return self.eri[tuple(spans[space] for space in spaces)]

    @property
    def d1(self) -> Array:
        """The denominators D_i^a = ε_i − ε_a, as [i, a]."""
        return self.energies[: self.nocc, None] - self.energies[self.nocc :]

    @property
    def d2(self) -> Array:
        """The denominators D_ij^ab = ε_i + ε_j − ε_a − ε_b, as [i, j, a, b]."""
        return self.d1[:, None, :, None] + self.d1[None, :, None, :]

    def d3(self, i: int, j: int, k: int) -> Array:
        """Return the denominators D_ijk^abc of three occupied orbitals, as [a, b, c]."""
        return reduce(np.add.outer, self.d1[[i, j, k]])


def einsum(subscripts: str, *operands: Array) -> Array:
    """Return NumPy's einsum, computed by matrix products."""
    return np.asarray(np.einsum(subscripts, *operands, optimize=True))


def overlap(bra: Array, ket: Array) -> float:
    """Return the real part of Σ bra* ket. In an energy, the imaginary parts of all terms cancel."""
    return float(np.vdot(bra, ket).real)


def p_ij(x: Array) -> Array:
    """Return P(ij) x = x[i, j, a, b] − x[j, i, a, b]."""
    return x - x.swapaxes(0, 1)


def p_ab(x: Array) -> Array:
    """Return P(ab) x = x[i, j, a, b] − x[i, j, b, a]."""
    return x - x.swapaxes(2, 3)


def p_a_bc(x: Array) -> Array:
    """Return P(a/bc) x = x[a, b, c] − x[b, a, c] − x[c, b, a]."""
    return x - x.swapaxes(0, 1) - x.swapaxes(0, 2)
