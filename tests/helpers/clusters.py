"""The terms of E(6), from the logarithm of the full-CI wavefunction of oracle.py. It uses no diagrams."""

import numpy as np

from diagmc_psi4._readers.hamiltonian import system_of

from .oracle import recursion


class Excitations:
    """The algebra of excitation operators Σ c_μ τ_μ, which commute.

    An operator is stored as the vector over determinants that it gives when applied to the reference.
    """

    def __init__(self, determinants, nholes):
        self._masks = np.array([sum(1 << p for p in determinant) for determinant in determinants])
        self._order = np.argsort(self._masks)
        self._nholes = nholes
        self.ranks = np.array([sum(p >= nholes for p in determinant) for determinant in determinants])

    def _excite(self, target):
        """Apply the τ of one determinant to all. Return those that survive, their images and the signs."""
        changed = int(self._masks[target] ^ self._masks[0])
        masks, signs = self._masks.copy(), np.ones(len(self._masks))
        for p in (p for p in range(changed.bit_length()) if changed >> p & 1):
            signs *= (masks >> p & 1) == (p < self._nholes)
            signs *= 1 - 2 * (sum((masks >> below & 1 for below in range(p)), 0 * masks) % 2)
            masks ^= 1 << p
        alive = np.flatnonzero(signs)
        places = self._order[np.searchsorted(self._masks, masks[alive], sorter=self._order)]
        return alive, places, signs[alive] * signs[0]

    def times(self, left, right):
        out = np.zeros(len(left))
        for target in np.flatnonzero(left):
            sources, places, signs = self._excite(target)
            out[places] += left[target] * signs * right[sources]
        return out


def sixth_order_parts(hamiltonian):
    """Return {name: energy} for the terms of docs/internals/sixth-order.md. They add up to E(6)."""
    determinants, gaps, waves, _ = recursion(hamiltonian, 3)
    algebra = Excitations(determinants, system_of(hamiltonian).spin_orbitals.nholes)
    t = waves[1]
    square = algebra.times(t, t) / 2
    cube = algebra.times(t, square) / 3
    second = waves[2] - square
    third = waves[3] - algebra.times(t, second) - cube
    assert np.allclose(second[algebra.ranks > 3], 0, atol=1e-12)
    assert np.allclose(third[algebra.ranks > 4], 0, atol=1e-12)

    def overlap(left, right):
        """<left|exp(λD)|right> as 1 + λD, in the imaginary part, so that products follow Leibniz's rule."""
        return left @ right + 1e-30j * (left @ (gaps * right))

    def slope(value):
        return float(value.imag * 1e30)

    def connected(amplitude):
        """<a t|D|a t>, less the diagrams in which each amplitude meets only one other."""
        both = algebra.times(t, amplitude)
        apart = overlap(amplitude, amplitude) * overlap(t, t) + overlap(amplitude, t) ** 2
        return slope(overlap(both, both) - apart)

    parts = {}
    for rank, name in enumerate(("singles", "doubles", "triples", "quadruples"), 1):
        own = third * (algebra.ranks == rank)
        parts[name] = slope(overlap(own, own + 2 * algebra.times(t, second)))
    for rank, name in enumerate(("disconnected triples", "disconnected quadruples", "quintuples"), 1):
        parts[name] = connected(second * (algebra.ranks == rank))
    m1, m2, m3 = (overlap(power, power) for power in (t, square, cube))
    parts["hextuples"] = slope(m3 - m1 * m2 + m1**3 / 3)
    return parts
