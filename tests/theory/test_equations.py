"""The readable Møller-Plesset equations, against the series from full configuration interaction."""

import tracemalloc

import numpy as np
import pytest
from helpers.equations import in_spin_orbitals, readable_terms, with_complex_orbitals
from helpers.oracle import exact_series
from helpers.systems import random_model

from diagmc_psi4._theory import coupled_cluster, equations
from diagmc_psi4._theory.spin_orbitals import SpinOrbitalHamiltonian


def by_order(terms):
    return {n: sum(value for (order, _), value in terms.items() if order == n) for n, _ in terms}


@pytest.mark.parametrize("fov", [0.0, 0.1])
@pytest.mark.parametrize(("nocc", "norb"), [(2, 5), ((3, 2), 5), ((3, 0), 6), (1, 2), ((1, 0), 3)])
def test_the_terms_add_up_to_the_exact_series(nocc, norb, fov):
    model = random_model(nocc, norb, fov=fov)
    terms = readable_terms(in_spin_orbitals(model))
    assert by_order(terms) == pytest.approx(exact_series(model, 5), rel=1e-10, abs=1e-15)


def test_a_complex_rotation_changes_no_term():
    h = in_spin_orbitals(random_model(2, 5, fov=0.1))
    rotated = with_complex_orbitals(h)
    assert np.abs(rotated.eri.imag).max() > 0.01
    assert readable_terms(rotated) == pytest.approx(readable_terms(h), rel=1e-10)


def test_the_four_virtual_block_is_never_copied():
    nocc, size = 3, 43
    energies, eri = np.arange(size, dtype=float), np.zeros((size,) * 4)
    h = SpinOrbitalHamiltonian(energies, np.ones((nocc, size - nocc)), eri, nocc)
    tracemalloc.start()
    equations.terms(h)
    coupled_cluster.ccsd_residuals(h, equations.first_order_singles(h), equations.first_order_doubles(h))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < h.g("vvvv").nbytes / 3
