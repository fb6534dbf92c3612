"""Helpers that run the walks in tests, and model Hamiltonians that are hard to walk."""

import numpy as np
import pytest

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.terms import stream_state
from diagmc_psi4._schemes import bare, high_orders
from diagmc_psi4._schemes.job import Job
from diagmc_psi4._triples.amplitudes import Triples

GO = np.zeros(1, np.uint8)
POSITIVE, NEGATIVE, UNPHYSICAL = range(3)


def bare_walk(hamiltonian, order, **settings):
    return bare.plan(Job(system_of(hamiltonian), Settings(order=order, **settings), seed=1)).samplers[-1]


def dressed_walk(hamiltonian, order):
    job = Job(system_of(hamiltonian), Settings(order=order), seed=1)
    return high_orders.plan(job, Triples(Amplitudes(job.system))).samplers[-1]


def trace(walk, count, spacing):
    """Return (order, sector, lines) of the diagrams that one chain visits."""
    states = walk._kernel.trace(stream_state(np.random.SeedSequence(2)), count, spacing)
    return [state for state in states if state[0]]


def assert_agrees(result, series, orders, resolution):
    """Assert agreement to 4σ, with σ at most `resolution` of Σ|w|, so that a wrong factor would show."""
    for n in orders:
        row = result.orders[n]
        sampled = sum(term.energy for term in result.terms if term.order == n and term.sampled)
        assert row.energy == pytest.approx(series[n], abs=4 * row.error), f"order {n}"
        assert row.error < resolution * abs(sampled / row.average_sign), f"order {n}"


def closed_shell(energies, nocc, eri):
    """Return a Hamiltonian with no irreps declared, whatever symmetry its integrals have."""
    orbitals = Orbitals(np.array(energies, dtype=float), np.zeros(len(energies), dtype=np.intp), nocc)
    pair = orbitals, orbitals
    return Hamiltonian(System(0.0, pair, DenseIntegrals(pair, dict.fromkeys([(0, 0), (0, 1), (1, 1)], eri))))


def hubbard_ring(sites, nocc, repulsion=2.0):
    """Return a model whose real orbitals hide the conservation of momentum."""
    hopping = -np.roll(np.eye(sites), 1, axis=0)
    energies, c = np.linalg.eigh(hopping + hopping.T)
    return closed_shell(energies, nocc, repulsion * np.einsum("xp,xq,xr,xs->pqrs", c, c, c, c))


def far_apart(one, other):
    """Return two closed shells with no integral between them."""
    parts = [system_of(hamiltonian).orbitals[0] for hamiltonian in (one, other)]
    energies = np.concatenate([part.energies for part in parts])
    eri, size = np.zeros((len(energies),) * 4), len(parts[0].energies)
    eri[:size, :size, :size, :size] = system_of(one).integrals.block("nnnn", (0, 0))
    eri[size:, size:, size:, size:] = system_of(other).integrals.block("nnnn", (0, 0))
    rising = np.argsort(energies)
    return closed_shell(energies[rising], sum(part.nocc for part in parts), eri[np.ix_(*[rising] * 4)])
