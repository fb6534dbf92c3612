"""The Møller-Plesset series of a closed-shell Hubbard ring, sampled and exact. It needs no Psi4.

    python samples/hubbard_ring.py

H = -t Σ (c†[i] c[i+1] + h.c.) + U Σ n[i↑] n[i↓]. Energies are in units of t.
"""

from itertools import combinations

import numpy as np

import diagmc_psi4

SITES, ELECTRONS, U = 7, 6, 4.0
ORDER = 5


def ring_integrals(sites, u):
    """Return h1[p, q] and (pq|rs) over the eigenvectors of the hopping matrix.

    A closed shell has a uniform density, so these are its canonical Hartree-Fock orbitals.
    """
    step = np.roll(np.eye(sites), 1, axis=0)
    energies, orbitals = np.linalg.eigh(-(step + step.T))
    return np.diag(energies), u * np.einsum("ip,iq,ir,is->pqrs", *[orbitals] * 4)


def exact_solution(sites, electrons, u, order):
    """Return the series {n: E(n)} and the ground-state energy, computed in the space of all determinants."""
    strings = [frozenset(string) for string in combinations(range(sites), electrons // 2)]
    hop = np.zeros((len(strings),) * 2)
    for column, string in enumerate(strings):
        for i in string:
            for j in {(i - 1) % sites, (i + 1) % sites} - string:
                passed = sum(min(i, j) < k < max(i, j) for k in string)
                hop[strings.index(string - {i} | {j}), column] = -((-1) ** passed)
    kinetic = np.kron(hop, np.eye(len(hop))) + np.kron(np.eye(len(hop)), hop)
    repulsion = np.diag([u * len(up & down) for up in strings for down in strings])

    # The Fock operator is the hopping plus a constant, so this is Rayleigh-Schrödinger theory in U.
    levels, states = np.linalg.eigh(kinetic)
    resolvent = states[:, 1:] / (levels[0] - levels[1:]) @ states[:, 1:].T
    waves, series = [states[:, 0]], {}
    for n in range(1, order + 1):
        applied = repulsion @ waves[-1]
        series[n] = waves[0] @ applied
        waves.append(resolvent @ (applied - sum(series[k] * waves[n - k] for k in series)))
    return series, np.linalg.eigvalsh(kinetic + repulsion)[0]


def main():
    hamiltonian = diagmc_psi4.Hamiltonian.from_arrays(*ring_integrals(SITES, U), nelec=ELECTRONS)
    result = diagmc_psi4.compute(hamiltonian, order=ORDER, target_error=5e-4, seed=1)
    series, ground_state = exact_solution(SITES, ELECTRONS, U, ORDER)

    print(f"{'Order':<12}{'DiagMC':>12}{'Error':>10}{'Exact':>12}")
    for n, row in result.orders.items():
        print(f"{n:<12}{row.energy:12.6f}{row.error:10.6f}{series[n]:12.6f}")
    print("\nCorrelation energy")
    print(f"{f'MP{ORDER}':<12}{result.correlation_energy:12.6f}{result.error:10.6f}")
    for estimate in result.resummations:
        if estimate.order == ORDER and estimate.problem is None:
            print(f"{estimate.name:<12}{estimate.correlation_energy:12.6f}{estimate.error:10.6f}")
    print(f"{'Full CI':<12}{ground_state - result.reference_energy:12.6f}")


if __name__ == "__main__":
    main()
