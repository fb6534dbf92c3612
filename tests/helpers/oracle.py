"""The exact Møller-Plesset series, by Rayleigh-Schrödinger recursion in the space of all determinants.

It uses no diagrams and no amplitudes, so it is independent of everything that it checks. The method is that
of Knowles, Somasundram, Handy and Hirao, Chem. Phys. Lett. 113, 8 (1985).
"""

from itertools import combinations

import numpy as np

from diagmc_psi4._readers.hamiltonian import system_of


def exact_series(hamiltonian, order):
    """Return {n: E(n)} for n from 2 to `order`. This is quick for up to a few hundred determinants."""
    return recursion(hamiltonian, order)[3]


def recursion(hamiltonian, order):
    """Return the determinants, their denominators E₀ − H₀, the vectors ψ⁽ⁿ⁾ from n = 0, and the series."""
    labels = system_of(hamiltonian).spin_orbitals
    occupied = range(labels.nholes)
    strings = [
        combinations(np.flatnonzero(labels.spins == spin).tolist(), orbitals.nocc)
        for spin, orbitals in enumerate(system_of(hamiltonian).orbitals)
    ]
    alphas, betas = map(list, strings)
    determinants = [tuple(sorted(alpha + beta)) for alpha in alphas for beta in betas]

    # V = ¼ <pq||rs> p†q†sr - <pi||qi> p†q + f_ia (i†a + a†i)
    integrals = system_of(hamiltonian).antisymmetrised()
    mean_field = np.einsum("piqi->pq", integrals[:, occupied][:, :, :, occupied])
    for spin, orbitals in enumerate(system_of(hamiltonian).orbitals):
        if orbitals.fov is not None:
            i, a = np.split(np.flatnonzero(labels.spins == spin), [orbitals.nocc])
            mean_field[np.ix_(i, a)] -= orbitals.fov
            mean_field[np.ix_(a, i)] -= orbitals.fov.T
    perturbation = _operator(determinants, 2, lambda p, q: integrals[p[:, :1], p[:, 1:], q[:, 0], q[:, 1]])
    perturbation -= _operator(determinants, 1, lambda p, q: mean_field[p, q[:, 0]])
    perturbation -= perturbation[0, 0] * np.eye(len(determinants))

    unperturbed = np.array([labels.energies[list(determinant)].sum() for determinant in determinants])
    resolvent = np.concatenate([[0.0], 1 / (unperturbed[0] - unperturbed[1:])])
    waves, series = [np.eye(len(determinants))[0]], {}
    for n in range(1, order + 1):
        applied = perturbation @ waves[-1]
        series[n] = float(applied[0])
        waves.append(resolvent * (applied - sum(series[k] * waves[n - k] for k in range(1, n + 1))))
    del series[1]
    return determinants, unperturbed[0] - unperturbed, waves, series


def _operator(determinants, rank, elements):
    """Return the matrix of a `rank`-body operator between the determinants.

    Two determinants are coupled if removing `rank` electrons from each leaves the same rest. `elements(p, q)`
    gives the operator between the lists of removed spin orbitals.
    """
    parents = {}
    for index, determinant in enumerate(determinants):
        for places in combinations(range(len(determinant)), rank):
            rest = tuple(p for place, p in enumerate(determinant) if place not in places)
            removed = [determinant[place] for place in places]
            parents.setdefault(rest, []).append((index, (-1) ** sum(places), removed))
    matrix = np.zeros((len(determinants),) * 2)
    for group in parents.values():
        indices, signs, removed = map(np.array, zip(*group, strict=True))
        matrix[np.ix_(indices, indices)] += np.outer(signs, signs) * elements(removed, removed)
    return matrix
