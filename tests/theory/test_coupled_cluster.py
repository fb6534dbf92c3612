"""The readable CCSD and (T) equations, against Psi4 and PySCF."""

import numpy as np
import pytest
from helpers.equations import in_spin_orbitals, with_complex_orbitals
from helpers.systems import prepared, random_model, run_scf, set_up_psi4

from diagmc_psi4 import DiagMCError, Hamiltonian
from diagmc_psi4._theory.coupled_cluster import ccsd_energy, ccsd_residuals, solve_ccsd, triples_correction
from diagmc_psi4._theory.spin_orbitals import p_ab, p_ij


def ccsd_and_triples(h):
    solution = solve_ccsd(h)
    return solution.energy, triples_correction(h, solution.t1, solution.t2)


@pytest.mark.slow
@pytest.mark.parametrize(("reference", "state"), [("rhf", "-1 1"), ("uhf", "0 2"), ("rohf", "0 2")])
def test_the_energies_are_those_of_psi4(reference, state):
    import psi4

    set_up_psi4(f"{state}\nO\nH 1 1.1", "6-31g", reference=reference, r_convergence=1e-9)
    h = in_spin_orbitals(prepared(Hamiltonian.from_psi4(run_scf())))
    psi4.energy("ccsd(t)")
    expected = psi4.variable("CCSD CORRELATION ENERGY"), psi4.variable("(T) CORRECTION ENERGY")
    assert ccsd_and_triples(h) == pytest.approx(expected, abs=1e-8)


def test_the_residuals_of_any_complex_amplitudes_are_those_of_pyscf():
    gccsd = pytest.importorskip("pyscf.cc.gccsd")
    from pyscf import gto, scf

    h = with_complex_orbitals(in_spin_orbitals(random_model(2, 5, fov=0.1)))
    rng = np.random.default_rng(0)
    t1, t2 = (0.1 * rng.normal(size=(*d.shape, 2)) @ [1, 1j] for d in (h.d1, h.d2))
    t2 = p_ij(p_ab(t2))

    eris = gccsd._PhysicistsERIs()
    eris.mo_energy, eris.fock = h.energies, np.diag(h.energies).astype(complex)
    eris.fock[: h.nocc, h.nocc :], eris.fock[h.nocc :, : h.nocc] = h.fov, h.fvo
    for block in ("oooo", "ooov", "oovv", "ovov", "ovvo", "ovvv", "vvvv"):
        setattr(eris, block, h.g(block).copy())
    solver = gccsd.GCCSD(scf.GHF(gto.M(verbose=0)))

    r1, r2 = ccsd_residuals(h, t1, t2)
    next_t1, next_t2 = gccsd.update_amps(solver, t1, t2, eris)
    assert t1 + r1 / h.d1 == pytest.approx(next_t1, abs=1e-13)
    assert t2 + r2 / h.d2 == pytest.approx(next_t2, abs=1e-13)
    assert ccsd_energy(h, t1, t2) == pytest.approx(gccsd.energy(solver, t1, t2, eris), abs=1e-13)


def test_a_complex_rotation_changes_neither_energy():
    h = in_spin_orbitals(random_model(2, 5, strength=0.05, fov=0.05))
    assert ccsd_and_triples(with_complex_orbitals(h)) == pytest.approx(ccsd_and_triples(h), rel=1e-8)


def test_equations_that_do_not_converge_give_no_energy():
    with pytest.raises(DiagMCError, match="did not converge in 2 iterations"):
        solve_ccsd(in_spin_orbitals(random_model(2, 4)), max_iterations=2)
