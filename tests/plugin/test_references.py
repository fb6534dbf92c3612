"""A wavefunction is judged by its physics: good ones are taken in any guise, and doubtful ones are not."""

import warnings
from pathlib import Path

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import WATER, changed_options, output_of
from helpers.systems import run_scf, set_up_psi4
from hypothesis import given, settings
from hypothesis import strategies as st
from psi4 import core

from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._job.compute import run_job
from diagmc_psi4._orbitals.koomp2.repulsion import FittedRepulsion
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._readers.psi4 import fock

HYDROXYL = "0 2\nO\nH 1 0.97"


def third_order(wfn, **keywords):
    result = compute(Hamiltonian.from_psi4(wfn, **keywords), 3)
    return [result.reference_energy, result.orders[2].energy, result.orders[3].energy]


def reread(wfn):
    wfn.to_file("saved")
    return core.Wavefunction.from_file("saved")


def loosen(**options):
    psi4.set_options({"e_convergence": 1e-6, "d_convergence": 1e-6} | options)


@pytest.fixture
def no_fock_build(monkeypatch):
    monkeypatch.setattr(fock, "_built", lambda *arguments: pytest.fail("a Fock matrix was built"))


@pytest.mark.slow
def test_scf_with_psi4s_defaults_is_read_back_at_no_cost(no_fock_build):
    set_up_psi4("C\nO 1 1.13", "cc-pvdz")
    loosen(scf_type="df")
    scf = run_scf()
    assert third_order(reread(scf)) == pytest.approx(third_order(scf), abs=1e-11)


def test_returned_wavefunction_is_read_back(no_fock_build):
    set_up_psi4(WATER, "6-31g")
    _, wfn = psi4.energy("diagmc-mp2", return_wfn=True)
    psi4.energy("diagmc-mp3", ref_wfn=reread(wfn))
    assert psi4.variable("DIAGMC-MP3 CORRELATION ENERGY") == pytest.approx(-0.130608145, abs=2e-9)


@pytest.mark.slow
def test_correlated_wavefunction_with_the_scfs_orbitals():
    set_up_psi4(WATER, "6-31g")
    scf = run_scf()
    expected = third_order(scf)
    assert third_order(psi4.energy("mp2", ref_wfn=scf, return_wfn=True)[1]) == pytest.approx(
        expected, abs=1e-8
    )


def test_c1_copy_with_dropped_functions():
    set_up_psi4(WATER, "6-31++g", s_tolerance=5e-2)
    scf = run_scf()
    assert scf.nmo() < scf.nso()
    flat = scf.molecule().clone()
    flat.reset_point_group("c1")
    flat.fix_orientation(True)
    flat.fix_com(True)
    flat.update_geometry()
    copy = scf.c1_deep_copy(core.BasisSet.build(flat, "ORBITAL", "6-31++g"))
    assert third_order(copy) == pytest.approx(third_order(scf), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("mp_type", ["conv", "df"])
@pytest.mark.parametrize("later", [0.96, 1.1])
def test_wavefunction_kept_while_the_molecule_moves_on(mp_type, later):
    """One move raises the point group, and the other keeps it."""
    set_up_psi4("O\nH 1 0.96\nH 1 R 2 104.5\nR = 0.9", "cc-pvdz", mp_type=mp_type)
    scf = run_scf()
    expected = third_order(scf)
    molecule = core.get_active_molecule()
    molecule.R = later
    molecule.update_geometry()
    assert third_order(scf) == pytest.approx(expected, abs=1e-9)
    scf.Da().zero()  # so that the Fock matrix is built
    assert third_order(scf) == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "basis", "options"),
    [
        (WATER, "6-31g*", {}),
        (WATER, "cc-pvdz", {"scf_type": "df"}),
        (WATER, "sto-3g", {"perturb_h": True, "perturb_with": "dipole", "perturb_dipole": [0, 0, 0.02]}),
        (HYDROXYL, "6-31g", {"reference": "uhf", "freeze_core": True}),
        ("0 3\nHe", "cc-pvdz", {"reference": "uhf"}),
        ("Xe", "def2-svp", {"freeze_core": True}),
    ],
)
def test_fock_matrix_of_the_density_is_the_scfs_own(geometry, basis, options):
    set_up_psi4(geometry, basis, **options)
    scf = run_scf()
    expected, before = third_order(scf), changed_options()
    for wfn in (scf, reread(scf)):
        wfn.Fa().zero()
        assert third_order(wfn) == pytest.approx(expected, abs=1e-8)
    assert changed_options() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "basis", "reference"),
    [(WATER, "6-31g*", "rhf"), (HYDROXYL, "cc-pvdz", "uhf"), ("0 3\nHe\n@Ne 1 1", "def2-svp", "uhf")],
)
def test_our_fitted_fock_matrix_is_psi4s_which_serves_if_memory_is_short(
    geometry, basis, reference, monkeypatch
):
    set_up_psi4(geometry, basis, reference=reference, scf_type="df")
    scf = run_scf()
    scf.Fa().zero()
    with monkeypatch.context() as patch:
        patch.setattr(fock, "fields_from_psi4", lambda *arguments: pytest.fail("Psi4 built it"))
        ours = compute(Hamiltonian.from_psi4(scf, orbitals="given"), 3)
    monkeypatch.setattr(FittedRepulsion, "memory_needed", lambda self: core.get_memory())
    monkeypatch.setattr(FittedRepulsion, "prepare", lambda *arguments: pytest.fail("it does not fit"))
    theirs = compute(Hamiltonian.from_psi4(scf, orbitals="given"), 3)
    assert ours.reference_energy == pytest.approx(scf.energy(), abs=1e-9)
    assert ours.total_energy == pytest.approx(theirs.total_energy, abs=1e-9)


@pytest.mark.slow
def test_point_charges_are_kept():
    geometry = "O 0 0 0\nH 0 0.76 0.59\nH 0 -0.76 0.59\nsymmetry c1\nno_com\nno_reorient"
    set_up_psi4(geometry, "sto-3g")
    bare = run_scf().energy()
    if psi4.__version__.startswith("1.3"):
        field = psi4.QMMM()
        field.extern.addCharge(0.8, 0.0, 2.0, 2.0)
        core.set_global_option_python("EXTERN", field.extern)
        scf = run_scf()
        core.set_global_option_python("EXTERN", None)
    else:
        keywords = {"molecule": psi4.geometry(geometry), "external_potentials": [[0.8, [0.0, 4.0, 4.0]]]}
        scf = psi4.energy("scf", return_wfn=True, **keywords)[1]
    expected = third_order(scf)
    assert expected[0] == scf.energy() != pytest.approx(bare, abs=1e-4)
    scf.Fa().zero()
    assert third_order(scf) == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from(["rhf", "uhf"]))
def test_rotated_orbitals_give_the_canonical_series(seed, reference):
    geometry = WATER if reference == "rhf" else "1 2\n" + WATER
    set_up_psi4(geometry + "\nsymmetry c1", "sto-3g", reference=reference, freeze_core=True)
    scf, rng = run_scf(), np.random.default_rng(seed)
    expected = third_order(scf)
    for orbitals, count in ((scf.Ca().np, scf.nalpha()), (scf.Cb().np, scf.nbeta())):
        for space in (orbitals[:, :count], orbitals[:, count:]):
            space[:] = space @ np.linalg.qr(rng.normal(size=(space.shape[1],) * 2))[0]
    assert third_order(scf) == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_scf_that_did_not_converge_is_refused(iterations):
    set_up_psi4(WATER, "6-31g", maxiter=iterations, fail_on_maxiter=False)
    with pytest.raises(DiagMCError, match=r"did not converge.*maxiter"):
        psi4.energy("diagmc-mp3")


def test_scf_that_nearly_converged_is_doubted():
    set_up_psi4(WATER, "6-31g", maxiter=7, fail_on_maxiter=False)
    with pytest.warns(DiagMCWarning, match="stopped at maxiter"):
        psi4.energy("diagmc-mp2")


def test_loosely_converged_scf_is_doubted():
    set_up_psi4(WATER, "6-31g", diis=False)
    loosen(e_convergence=1e-2, d_convergence=3e-4)
    with pytest.warns(DiagMCWarning, match="loosely converged.*d_convergence"):
        psi4.energy("diagmc-mp3")


@pytest.mark.filterwarnings("ignore:The SCF is only loosely")
def test_a_checkpoint_with_the_fock_matrices_of_a_loose_scf_resumes_with_them():
    """Psi4's own MP4 takes those matrices too, as the first release did."""
    set_up_psi4(WATER, "6-31g", diis=False, diagmc_checkpoint="a", diagmc_target_error=0)
    loosen(e_convergence=1e-2, d_convergence=3e-4)
    scf = run_scf()
    hamiltonian = Hamiltonian.from_psi4(scf)
    fresh = compute(hamiltonian, target_error=0).total_energy
    settings = Settings(target_error=0, checkpoint=Path("a"))
    saved = run_job(system_of(hamiltonian).with_stored_fock, settings).total_energy
    assert abs(saved - fresh) > 1e-6
    with pytest.warns(DiagMCWarning, match="not self-consistent"):
        assert psi4.energy("diagmc-mp4") == pytest.approx(saved, abs=1e-10)
    with pytest.warns(DiagMCWarning, match="not self-consistent"):
        assert compute(hamiltonian, target_error=0, checkpoint="a").total_energy == pytest.approx(
            saved, abs=1e-10
        )
    assert psi4.energy("mp4", ref_wfn=scf) == pytest.approx(saved, abs=1e-9)


@pytest.mark.parametrize(
    ("geometry", "options", "message"),
    [
        ("Ne", {"num_frozen_uocc": 2}, "virtual space.*2 of the 5"),
        ("Ne\nsymmetry c1", {"num_frozen_uocc": 7}, "virtual space.*1 of the 3"),
        ("Ne", {"num_frozen_docc": 3}, "core.*1 of the 3"),
        ("Ne\nsymmetry c1", {"num_frozen_uocc": 5, "num_frozen_docc": 2}, None),
    ],
)
def test_frozen_space_that_splits_a_level_is_warned_of(geometry, options, message):
    set_up_psi4(geometry, "cc-pvdz", **options)
    with pytest.warns(DiagMCWarning, match=message) if message else warnings.catch_warnings():
        if not message:
            warnings.simplefilter("error", DiagMCWarning)
        assert psi4.energy("diagmc-mp2") < -128.5


@pytest.mark.parametrize("orbitals", ["hf", "given"])
def test_fractional_occupation_is_refused(orbitals):
    fraction = {"frac_start": 1, "frac_occ": [-5], "frac_val": [0.001]}
    set_up_psi4(WATER + "\nsymmetry c1", "sto-3g", reference="uhf", diagmc_orbitals=orbitals, **fraction)
    with pytest.raises(DiagMCError, match=r"fractional occupations.*charge"):
        psi4.energy("diagmc-mp3")
    with pytest.raises(DiagMCError, match=r"fractional occupations.*charge"):
        Hamiltonian.from_psi4(run_scf(), orbitals=orbitals)


@pytest.mark.slow
def test_kohn_sham_orbitals_are_refused_in_any_guise():
    set_up_psi4(WATER, "sto-3g", dft_spherical_points=50, dft_radial_points=20)
    kohn_sham = psi4.energy("svwn", return_wfn=True)[1]
    for wfn in (kohn_sham, reread(kohn_sham)):
        with pytest.raises(DiagMCError, match=r"Kohn-Sham.*diagmc_orbitals to given"):
            Hamiltonian.from_psi4(wfn)


def test_what_is_no_determinant_is_refused():
    set_up_psi4(WATER, "sto-3g")
    scf = run_scf()
    with pytest.raises(DiagMCError, match="no converged SCF"):
        Hamiltonian.from_psi4(core.Wavefunction.build(scf.molecule(), "sto-3g"))
    with pytest.raises(DiagMCError, match="not a float"):
        Hamiltonian.from_psi4(scf.energy())
    with pytest.raises(DiagMCError, match="orbitals must be hf or given"):
        Hamiltonian.from_psi4(scf, orbitals="solve")
    scf.Ca().scale(1.01)
    with pytest.raises(DiagMCError, match="not orthonormal"):
        Hamiltonian.from_psi4(scf, orbitals="given")


@pytest.mark.slow
def test_spin_contamination_is_reported_and_warned_of():
    set_up_psi4(HYDROXYL, "6-31g", reference="uhf")
    assert "0.7538 (a pure spin state has 0.75)" in output_of(lambda: psi4.energy("diagmc-mp2"))
    set_up_psi4("0 2\nC\nN 1 1.17", "6-31g", reference="uhf", docc=[4, 0, 1, 1], socc=[1, 0, 0, 0])
    with pytest.warns(DiagMCWarning, match="spin-contaminated.*set reference to rohf"):
        psi4.energy("diagmc-mp2")
