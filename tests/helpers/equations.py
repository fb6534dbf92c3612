"""Inputs for the readable equations of diagmc_psi4/_theory, and their triples as one array."""

import numpy as np
from scipy.linalg import block_diag, expm

from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._theory import equations, fifth_order
from diagmc_psi4._theory.spin_orbitals import SpinOrbitalHamiltonian


def in_spin_orbitals(source):
    """Return a Hamiltonian or a System in spin orbitals, ordered as in `Tensor.dense`.

    The integrals of a molecule must have been `prepared` (systems.py).
    """
    system = source if isinstance(source, System) else system_of(source)
    fov = [np.zeros((one.nocc, one.nvir)) if one.fov is None else one.fov for one in system.orbitals]
    energies, nocc = system.spin_orbitals.energies, sum(one.nocc for one in system.orbitals)
    return SpinOrbitalHamiltonian(energies, block_diag(*fov), system.antisymmetrised(), nocc)


def triples_amplitudes(source):
    """Return t₃⁽²⁾ of a Hamiltonian or a System, as [i, j, k, a, b, c]."""
    h = in_spin_orbitals(source)
    return fifth_order.all_second_order_triples(h, equations.first_order_doubles(h))


def triples_terms(source):
    """Return the triples of order 4, and the three terms between triples of order 5, by their names."""
    h, t3_2 = in_spin_orbitals(source), triples_amplitudes(source)
    return {
        "triples": equations.mp4_triples(h, equations.first_order_doubles(h)),
        "triples-triples, particle ladder": fifth_order.triples_particle_ladder(h, t3_2),
        "triples-triples, hole ladder": fifth_order.triples_hole_ladder(h, t3_2),
        "triples-triples, ring": fifth_order.triples_ring(h, t3_2),
    }


def readable_terms(h):
    """Return every term of orders 2 to 5, by its order and name."""
    return equations.terms(h) | fifth_order.terms(h)


def with_complex_orbitals(h, seed=0):
    """Return the same Hamiltonian after a random complex rotation within each set of degenerate orbitals.

    For a closed shell that mixes the two spins.
    """
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2, len(h.energies), len(h.energies)))
    generator = (noise[0] + 1j * noise[1]) * (h.energies[:, None] == h.energies)
    u = expm(generator - generator.conj().T)
    eri = np.einsum("pqrs,pi,qj,rk,sl->ijkl", h.eri, u.conj(), u.conj(), u, u, optimize=True)
    fov = u[: h.nocc, : h.nocc].conj().T @ h.fov @ u[h.nocc :, h.nocc :]
    return SpinOrbitalHamiltonian(h.energies, fov, eri, h.nocc)
