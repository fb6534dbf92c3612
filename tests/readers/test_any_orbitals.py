"""Rotated, ROHF and other orbitals from files and arrays, and solving Hartree-Fock in them."""

import numpy as np
import pytest
from helpers.fcidumps import (
    STORED,
    assert_is_stored,
    expected,
    low_orders,
    pyscf_arrays,
    pyscf_scf,
    read,
    stored_text,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto, scf
from scipy.linalg import block_diag, expm

from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._orbitals import scf as solver
from diagmc_psi4._readers.hamiltonian import system_of

pytestmark = pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")

WATER, TRIPLET = "water/sto-3g", "ch2-triplet/6-31g"
SEEDS = st.integers(0, 2**31)


def rotation(rng, *sizes, angle=1.0):
    generator = block_diag(*(rng.normal(size=(size, size)) for size in sizes))
    return expm(angle * (generator - generator.T))


def in_orbitals(mean_field, coefficients, **options):
    changed = mean_field.copy()
    changed.mo_coeff = np.array(coefficients)
    return Hamiltonian.from_arrays(*pyscf_arrays(changed), **options)


def hubbard(sites, u, nelec, ring=True, **options):
    step = np.roll(np.eye(sites), 1, axis=0) if ring else np.eye(sites, k=1)
    eri = u * np.einsum("ip,iq,ir,is", *[np.eye(sites)] * 4)
    return Hamiltonian.from_arrays(-step - step.T, eri, nelec, **options)


@pytest.mark.parametrize(("name", "orbitals"), [("hubbard-ring-sites", "solve"), ("localised-nh3", "hf")])
def test_stored_file(name, orbitals):
    hamiltonian = read(stored_text(name), orbitals=orbitals)
    wanted = [STORED[name]["reference_energy"], STORED[name]["orders"]["2"], STORED[name]["orders"]["3"]]
    assert low_orders(hamiltonian) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.slow
@settings(max_examples=5)
@given(SEEDS, st.sampled_from([1.0, 1e-4]))
def test_rotated_hartree_fock_orbitals_give_the_canonical_series(seed, angle):
    rng, closed, open_shell = np.random.default_rng(seed), pyscf_scf(WATER), pyscf_scf(TRIPLET)
    turned = closed.mo_coeff @ rotation(rng, 5, 2, angle=angle)
    assert low_orders(in_orbitals(closed, turned)) == pytest.approx(expected(WATER), abs=1e-7)
    turned = [
        c @ rotation(rng, n, 13 - n, angle=angle) for c, n in zip(open_shell.mo_coeff, (5, 3), strict=True)
    ]
    assert low_orders(in_orbitals(open_shell, turned)) == pytest.approx(expected(TRIPLET), abs=1e-7)


def test_filling_whole_irreps_does_not_pass_for_a_solution():
    # Sorted by irrep, the first five orbitals fill a1 and b1, so that their f_ia vanishes by symmetry.
    mean_field = pyscf_scf(WATER, dft.RKS, symmetry="C2v")
    sequence = np.argsort(mean_field.get_orbsym(), kind="stable")
    turned, orbsym = np.asarray(mean_field.mo_coeff)[:, sequence], mean_field.get_orbsym()[sequence]
    own_energy = scf.RHF(mean_field.mol).energy_tot(mean_field.make_rdm1())
    for labels in (orbsym, None):
        with pytest.raises(DiagMCError, match="orbitals='given'"):
            in_orbitals(mean_field, turned, orbsym=labels)
        with pytest.warns(DiagMCWarning, match="Nothing shows which orbitals are occupied.*1-3, 5-6"):
            hamiltonian = in_orbitals(mean_field, turned, orbsym=labels, orbitals="given")
        assert hamiltonian.reference_energy == pytest.approx(own_energy, abs=1e-10)
        assert system_of(hamiltonian).restricted
        assert system_of(hamiltonian).has_fov


def test_labels_that_h_does_not_obey_are_dropped():
    hamiltonian = hubbard(6, 3.0, 6, orbitals="solve", orbsym=[0, 1] * 3)
    assert_is_stored(hamiltonian, "hubbard-ring-sites")


@pytest.mark.slow
@settings(max_examples=5)
@given(SEEDS, st.sampled_from([WATER, TRIPLET]))
def test_solve_finds_the_solution_from_any_orbitals(seed, name):
    mean_field, rng = pyscf_scf(name), np.random.default_rng(seed)
    shared = np.reshape(mean_field.mo_coeff, (-1, *[mean_field.mol.nao] * 2))[0]
    hamiltonian = in_orbitals(mean_field, shared @ rotation(rng, len(shared)), orbitals="solve")
    assert low_orders(hamiltonian) == pytest.approx(expected(name), abs=1e-7)
    origin = system_of(hamiltonian).origin
    assert origin["orbitals"].startswith("RHF, solved" if name == WATER else "UHF, solved")
    if name == TRIPLET:
        assert float(origin["<S^2>"].split()[0]) == pytest.approx(mean_field.spin_square()[0], abs=1e-4)


def test_solve_warns_of_spin_contamination():
    with pytest.warns(DiagMCWarning, match="spin-contaminated.*ROHF"):
        hubbard(5, 6.0, 5, ring=False, orbitals="solve")


def test_solve_refuses_a_shell_without_a_gap():
    with pytest.raises(DiagMCError, match="gap vanishes"):
        compute(hubbard(4, 2.0, 4, orbitals="solve"), 2)


def test_solve_refuses_an_scf_that_does_not_converge(monkeypatch):
    monkeypatch.setattr(solver, "_CONVERGED", 0.0)
    with pytest.raises(DiagMCError, match="did not converge"):
        hubbard(6, 3.0, 4, ring=False, orbitals="solve")


@pytest.mark.parametrize("nelec", [0, 1, (2, 0), 6])
def test_solve_with_nothing_to_correlate(nelec):
    levels = [-np.sqrt(2), 0.0]
    energy = {0: 0.0, 1: levels[0], (2, 0): sum(levels), 6: 3 * 4.0}[nelec]
    assert compute(hubbard(3, 4.0, nelec, ring=False, orbitals="solve"), 5).total_energy == pytest.approx(
        energy
    )


def test_with_no_beta_electrons_rohf_is_uhf():
    molecule = gto.M(atom="H 0 0 0; H 0 0 1.1; H 0 1 2", basis="6-31g", spin=3, verbose=0)
    solutions = (method(molecule).run(conv_tol=1e-13) for method in (scf.ROHF, scf.UHF))
    restricted, unrestricted = (Hamiltonian.from_arrays(*pyscf_arrays(one)) for one in solutions)
    assert not system_of(restricted).has_fov
    assert low_orders(restricted) == pytest.approx(low_orders(unrestricted), abs=1e-8)
