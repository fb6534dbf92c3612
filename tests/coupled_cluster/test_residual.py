"""The fast CCSD residual beside the spin-orbital equations, at amplitudes that solve nothing."""

import numpy as np
import pytest
from helpers.equations import in_spin_orbitals
from helpers.systems import random_model, run_scf, set_up_psi4
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._base.parallel import on_threads
from diagmc_psi4._contractions import channels
from diagmc_psi4._contractions.doubles import first_order
from diagmc_psi4._coupled_cluster.amplitudes import ClusterAmplitudes
from diagmc_psi4._coupled_cluster.integrals import StoredIntegrals
from diagmc_psi4._coupled_cluster.residual import ccsd_residual
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._theory.coupled_cluster import ccsd_energy, ccsd_residuals


def random_amplitudes(system, dtype, seed=0):
    """They have the symmetry of the system, and are far larger than physical ones."""
    rng, amplitudes = np.random.default_rng(seed), ClusterAmplitudes.zeros(system, dtype)
    for orbitals, t1 in zip(system.orbitals, amplitudes.t1, strict=False):
        allowed = orbitals.irreps[: orbitals.nocc, None] == orbitals.irreps[orbitals.nocc :]
        t1[...] = 0.3 * rng.normal(size=t1.shape) * allowed
    for array in amplitudes.t2.arrays.values():
        for part in array.parts:
            distinct = (part.particles[0] != part.particles[1]) | (part.sign >= 0)
            part.values[...] = 0.3 * rng.normal(size=part.values.shape) * distinct
    return amplitudes


def dense(amplitudes):
    return block_diag(amplitudes.t1[0], amplitudes.t1[-1]), amplitudes.t2.dense()


def assert_matches_the_equations(hamiltonian, dtype=np.float64, tolerance=1e-11):
    system = system_of(hamiltonian)
    system.integrals.prepare(Access.ELEMENTS, 10**9)
    h, t2_1 = in_spin_orbitals(hamiltonian), first_order(system)
    amplitudes = random_amplitudes(system, dtype)
    integrals = StoredIntegrals.of(t2_1 if dtype == np.float64 else t2_1.rounded())
    energy, residual = amplitudes.energy(integrals.t2_1), ccsd_residual(integrals, amplitudes, 10**9, 0.0)
    t1, t2 = dense(amplitudes)
    r1, r2 = ccsd_residuals(h, t1, t2)
    assert energy == pytest.approx(ccsd_energy(h, t1, t2), abs=tolerance)
    for found, expected in zip(dense(residual), (r1 + h.d1 * t1, r2 + h.d2 * t2), strict=True):
        np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)


@settings(max_examples=40)
@given(
    nocc=st.one_of(st.integers(1, 4), st.tuples(st.integers(1, 5), st.integers(0, 4))),
    norb=st.integers(5, 8),
    irreps=st.sampled_from([1, 2, 4]),
    fov=st.sampled_from([0.0, 0.1]),
)
def test_any_determinant_of_a_random_model(nocc, norb, irreps, fov):
    assert_matches_the_equations(random_model(nocc, norb, irreps=irreps, fov=fov))


@pytest.mark.parametrize("nocc", [5, (5, 4)])
def test_several_tiles_on_two_threads(nocc, monkeypatch):
    monkeypatch.setattr(channels, "TILE_SIDE", 5)
    with on_threads(2):
        assert_matches_the_equations(random_model(nocc, 11, irreps=2, fov=0.1))


@pytest.mark.parametrize("nocc", [3, (3, 2)])
def test_single_precision(nocc):
    assert_matches_the_equations(random_model(nocc, 7, fov=0.1), np.float32, tolerance=2e-5)


@pytest.mark.parametrize("integrals", ["conv", "df"])
@pytest.mark.parametrize(("state", "reference"), [("0 1", "rhf"), ("1 2", "rohf")])
def test_integrals_of_a_molecule(state, reference, integrals):
    options = {"reference": reference, "mp_type": integrals, "df_basis_cc": "cc-pvdz-ri", "freeze_core": True}
    set_up_psi4(f"{state}\nO\nH 1 0.96\nH 1 0.96 2 104.5", "6-31g", **options)
    assert_matches_the_equations(Hamiltonian.from_psi4(run_scf()))
