"""MP4 and CCSD(T) of the uniform electron gas, in plane waves. It needs no Psi4.

    python samples/electron_gas.py

Plane waves are the canonical Hartree-Fock orbitals, and their integrals have only four-fold symmetry:
(pq|rs) = 4π / (L³ |k_p − k_q|²) if k_p − k_q = k_s − k_r. The Madelung term takes the place of k_p = k_q.
"""

from itertools import product

import numpy as np

import diagmc_psi4

ELECTRONS, RS = 14, 1.0
CUTOFF = 4
"""The largest |k|², in units of (2π/L)². This gives 33 plane waves."""
MADELUNG = 2.837297479
"""The Madelung term of a cubic cell, in units of 1/L."""


def electron_gas(electrons, rs, cutoff):
    """Return the Hamiltonian of a cubic cell with a neutralising background."""
    length = rs * (4 * np.pi * electrons / 3) ** (1 / 3)
    steps = range(-int(cutoff**0.5), int(cutoff**0.5) + 1)
    k = np.array(sorted(product(steps, repeat=3), key=lambda n: np.dot(n, n)))
    k = k[(k**2).sum(axis=1) <= cutoff]
    transfer = k[:, None] - k
    squares = (transfer**2).sum(axis=2)
    coulomb = np.where(squares, 1 / (np.pi * np.maximum(squares, 1)), MADELUNG) / length
    eri = coulomb[:, :, None, None] * (transfer[:, :, None, None] == -transfer).all(axis=4)
    kinetic = np.diag((2 * np.pi / length) ** 2 * (k**2).sum(axis=1) / 2)
    return diagmc_psi4.Hamiltonian.from_arrays(
        kinetic, eri, electrons, -(electrons**2) * MADELUNG / length / 2
    )


def main():
    hamiltonian = electron_gas(ELECTRONS, RS, CUTOFF)
    print(f"{'Hartree-Fock':<14}{hamiltonian.reference_energy:14.8f}")
    for n, row in diagmc_psi4.compute(hamiltonian, order=4).orders.items():
        print(f"{f'MP{n}':<14}{row.correlation_energy:14.8f}")
    result = diagmc_psi4.compute(hamiltonian, method="ccsd(t)")
    print(f"{'CCSD':<14}{sum(term.energy for term in result.terms if term.name != 'triples'):14.8f}")
    print(f"{'CCSD(T)':<14}{result.correlation_energy:14.8f}")


if __name__ == "__main__":
    main()
