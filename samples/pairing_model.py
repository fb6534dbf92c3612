"""The series of the nuclear pairing model, beside its exact energy. It needs no Psi4.

    python samples/pairing_model.py

H = Σ p (n[p↑] + n[p↓]) − (g/2) Σ P†[p] P[q], where P†[p] puts a pair of particles in level p = 0, 1, 2, …
"""

from itertools import combinations

import numpy as np

import diagmc_psi4

LEVELS, PARTICLES, G = 4, 4, 0.5
ORDER = 6


def pairing_model(levels, g):
    """Return h[p, q] and <pq||rs>. Spin orbitals 2p and 2p + 1 are the two states of level p."""
    pair = np.kron(np.eye(levels), [[0, 1], [-1, 0]])
    return np.diag(np.repeat(np.arange(levels), 2)), -g / 2 * np.multiply.outer(pair, pair)


def exact_energy(levels, particles, g):
    """Return the lowest eigenvalue among the determinants without a broken pair."""
    states = [set(state) for state in combinations(range(levels), particles // 2)]
    hops = np.array([[len(one - other) == 1 for one in states] for other in states])
    diagonal = [2 * sum(state) - g / 2 * len(state) for state in states]
    return np.linalg.eigvalsh(np.diag(diagonal) - g / 2 * hops)[0]


def main():
    hamiltonian = diagmc_psi4.Hamiltonian.from_spin_orbitals(*pairing_model(LEVELS, G), PARTICLES)
    result = diagmc_psi4.compute(hamiltonian, order=ORDER, target_error=2e-5, seed=1)
    print(f"{'Method':<8}{'Correlation':>12}{'Error':>10}")
    for n, row in result.orders.items():
        print(f"{f'MP{n}':<8}{row.correlation_energy:12.6f}{row.correlation_error:10.6f}")
    print(f"{'CCSD':<8}{diagmc_psi4.compute(hamiltonian, method='ccsd').correlation_energy:12.6f}")
    print(f"{'Exact':<8}{exact_energy(LEVELS, PARTICLES, G) - hamiltonian.reference_energy:12.6f}")


if __name__ == "__main__":
    main()
