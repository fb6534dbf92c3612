"""Frozen core and virtual spaces for files and arrays, beside PySCF and beside Psi4's wavefunctions."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers.fcidumps import blocked_text, pyscf_arrays, pyscf_scf, pyscf_text, read
from helpers.systems import run_scf, set_up_reference
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, scf

from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._cli.main import main

pytestmark = pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")

WATER, METHYLENE = "water/6-31g", "ch2-triplet/6-31g"


def series(hamiltonian, order=4):
    result = compute(hamiltonian, order, target_error=0, threads=1)
    return [result.reference_energy, *(row.energy for row in result.orders.values())]


def test_command_line_gives_pyscfs_mp2(capsys):
    mean_field = pyscf_scf(WATER, symmetry=True)
    Path("FCIDUMP").write_text(pyscf_text(mean_field))
    assert main(["run", "FCIDUMP", "--method", "mp2", "--frozen-core", "1", "--json"]) == 0
    total = json.loads(capsys.readouterr().out)["total_energy"]
    assert total == pytest.approx(mean_field.MP2(frozen=1).run().e_tot, abs=1e-9)
    assert total == pytest.approx(-76.1119568862, abs=1e-8)
    assert main(["run", "FCIDUMP", "--method", "mp2", "--frozen-virtual", "2", "--json"]) == 0
    total = json.loads(capsys.readouterr().out)["total_energy"]
    assert total == pytest.approx(mean_field.MP2(frozen=[11, 12]).run().e_tot, abs=1e-9)
    assert main(["run", "FCIDUMP", "--frozen-core", "one"]) == 1
    assert "--frozen-core must be the number" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "method", "write"),
    [(WATER, scf.RHF, pyscf_text), (METHYLENE, scf.UHF, blocked_text), (METHYLENE, scf.ROHF, pyscf_text)],
)
@pytest.mark.parametrize("virtuals", [0, 2])
def test_file_gives_the_series_of_psi4s_frozen_spaces(name, method, write, virtuals):
    set_up_reference(name, reference=method.__name__, freeze_core=True, num_frozen_uocc=virtuals)
    expected = series(Hamiltonian.from_psi4(run_scf()))
    hamiltonian = read(write(pyscf_scf(name, method, symmetry="C2v")), frozen_core=1, frozen_virtual=virtuals)
    assert series(hamiltonian) == pytest.approx(expected, abs=3e-8)


def test_kohn_sham_orbitals_as_given():
    mean_field = pyscf_scf(WATER).mol.RKS(xc="lda").run()
    c, fock = mean_field.mo_coeff.copy(), mean_field.to_hf().get_fock()
    hamiltonian = Hamiltonian.from_arrays(*pyscf_arrays(mean_field), orbitals="given", frozen_core=2)
    # The same determinant with its two lowest semicanonical orbitals folded in by PySCF.
    c[:, :5] = c[:, :5] @ np.linalg.eigh(c[:, :5].T @ fock @ c[:, :5])[1]
    space = pyscf_scf(WATER).CASCI(11, 6)
    h1, constant = space.get_h1eff(c)
    folded = Hamiltonian.from_arrays(h1, space.get_h2eff(c), 6, constant, orbitals="given")
    assert series(hamiltonian) == pytest.approx(series(folded), abs=1e-9)


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.integers(0, 4), st.sampled_from(["hf", "given", "solve"]))
def test_core_is_found_in_any_rotation(seed, count, orbitals):
    canonical, rng = pyscf_scf("water/sto-3g"), np.random.default_rng(seed)
    mixed = canonical.copy()
    mixed.mo_coeff = canonical.mo_coeff.copy()
    for space in [slice(0, 5), slice(5, 7)]:
        size = space.stop - space.start
        mixed.mo_coeff[:, space] = mixed.mo_coeff[:, space] @ np.linalg.qr(rng.normal(size=(size, size)))[0]
    hamiltonian = Hamiltonian.from_arrays(*pyscf_arrays(mixed), orbitals=orbitals, frozen_core=count)
    expected = [canonical.e_tot, canonical.MP2(frozen=count).run().e_corr]
    assert series(hamiltonian, 2) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("atom", "basis"), [("He", "sto-3g"), ("He", "6-31g"), ("Li", "6-31g")])
def test_a_core_that_leaves_nothing_to_correlate(atom, basis):
    mean_field = gto.M(atom=atom, basis=basis, spin=None, verbose=0).HF().run(conv_tol=1e-12)
    hamiltonian = Hamiltonian.from_arrays(*pyscf_arrays(mean_field), frozen_core=1)
    assert series(hamiltonian) == pytest.approx([mean_field.e_tot, 0, 0, 0], abs=1e-12)


def test_a_space_that_splits_a_level_is_warned_of():
    arrays = pyscf_arrays(gto.M(atom="Ne", basis="6-31g", verbose=0).RHF().run())
    Hamiltonian.from_arrays(*arrays, frozen_core=2)
    with pytest.warns(DiagMCWarning, match="splits a degenerate level"):
        Hamiltonian.from_arrays(*arrays, frozen_core=3)
    Hamiltonian.from_arrays(*arrays, frozen_virtual=1)
    with pytest.warns(DiagMCWarning, match="virtual space splits a degenerate level"):
        Hamiltonian.from_arrays(*arrays, frozen_virtual=2)
    assert series(Hamiltonian.from_arrays(*arrays, frozen_virtual=4))[1:] == [0, 0, 0]


@pytest.mark.parametrize("value", [-1, 1.5, True, "auto", [0], 4])
def test_a_bad_count_is_refused(value):
    with pytest.raises(DiagMCError, match="only 3 are doubly occupied" if value == 4 else "frozen_core must"):
        Hamiltonian.from_arrays(*pyscf_arrays(pyscf_scf(METHYLENE)), frozen_core=value)


@pytest.mark.parametrize(("value", "cause"), [(-1, "frozen_virtual must"), (9, "only 8 are empty")])
def test_a_bad_number_of_virtuals_is_refused(value, cause):
    with pytest.raises(DiagMCError, match=cause):
        Hamiltonian.from_arrays(*pyscf_arrays(pyscf_scf(METHYLENE)), frozen_virtual=value)
