"""Every SCF option that adds an energy or changes the Fock matrix, beside Psi4's own MPn."""

import json
import re
from pathlib import Path

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import output_of
from helpers.systems import run_scf, set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._readers.psi4.versions import IS_1_3

pytestmark = pytest.mark.slow
IS_CURRENT = tuple(map(int, psi4.__version__.split(".")[:2])) >= (1, 11) if not IS_1_3 else False
current_psi4 = pytest.mark.skipif(not IS_CURRENT, reason="older builds of Psi4 lack it")

WATER = "O 0 0 0.117\nH 0 0.757 -0.469\nH 0 -0.757 -0.469\nno_com\nno_reorient\nsymmetry c1"
FIELD = {"perturb_h": True, "perturb_with": "dipole", "perturb_dipole": [0, 0, 0.03]}
COARSE_GRID = {"dft_spherical_points": 50, "dft_radial_points": 20}
PCM = """Units = Angstrom
Medium {
SolverType = IEFPCM
Solvent = Water
}
Cavity {
RadiiSet = UFF
Type = GePol
Scaling = False
Area = 1.5
Mode = Implicit
}"""
POLARISABLE_SITES = """@COORDINATES
3
AA
O 0.1 0.2 3.1 1
O 3.2 0.1 -0.4 2
O 2.5 2.4 2.2 3
@MULTIPOLES
ORDER 0
2
1 -0.5
2 0.5
@POLARIZABILITIES
ORDER 1 1
3
1 5.5 0.0 0.0 5.5 0.0 5.5
2 5.5 0.0 0.0 5.5 0.0 5.5
3 5.5 0.0 0.0 5.5 0.0 5.5
EXCLISTS
3 2
1 0
2 0
3 0
"""
MODELS = {
    "pcm": {"pcm": True},
    "ddx": {"ddx": True, "ddx_model": "pcm", "ddx_solvent": "water", "ddx_radii_set": "uff"}
    | {"ddx_lmax": 3, "ddx_n_lebedev": 26, "ddx_solute_spherical_points": 50, "ddx_solute_radial_points": 15},
    "pe": {"pe": True, "pe__potfile": "sites.pot"},
}


def set_up(model=None, charge="0 1", basis="6-31g", **options):
    """Psi4 takes a molecule for Cartesian only while its Python object lives, so that is returned."""
    if package := {"ddx": "pyddx", "pe": "cppe"}.get(model):
        pytest.importorskip(package)
    set_up_psi4(WATER, basis, mp_type="conv", mp2_type="conv", **MODELS.get(model, {}) | options)
    Path("sites.pot").write_text(POLARISABLE_SITES)
    if model == "pcm":
        psi4.pcm_helper(PCM)
    return psi4.geometry(f"{charge}\n{WATER}")


@current_psi4
@pytest.mark.parametrize(
    ("model", "reference"), [("pcm", "rhf"), ("pcm", "uhf"), ("pcm", "rohf"), ("ddx", "rhf"), ("pe", "uhf")]
)
def test_energy_in_an_environment_is_psi4s(model, reference):
    molecule = set_up(model, "0 1" if reference == "rhf" else "1 2", reference=reference)
    name, shared = "mp2" if reference == "rohf" else "mp3", ("SCF TOTAL ENERGY", "HF TOTAL ENERGY")
    ours = [psi4.energy(f"diagmc-{name}", molecule=molecule), *map(psi4.variable, shared)]
    core.clean()
    assert ours == pytest.approx(
        [psi4.energy(name, molecule=molecule), *map(psi4.variable, shared)], abs=1e-8
    )
    assert abs(ours[1] - ours[2]) > 1e-4


@current_psi4
@pytest.mark.parametrize("model", MODELS)
def test_reaction_field_of_a_determinant_is_the_scfs_own(model):
    molecule = set_up(model)
    scf = psi4.energy("scf", molecule=molecule, return_wfn=True)[1]
    expected = compute(Hamiltonian.from_psi4(scf), 3)
    assert expected.reference_energy == scf.energy()
    scf.Da().zero()  # so that the Fock matrix and the field are built
    built = compute(Hamiltonian.from_psi4(scf), 3)
    assert (built.reference_energy, built.total_energy) == pytest.approx(
        (scf.energy(), expected.total_energy), abs=1e-7
    )
    scf.to_file("saved")
    with pytest.raises(DiagMCError, match="lost that solvent"):
        Hamiltonian.from_psi4(core.Wavefunction.from_file("saved"))


@current_psi4
def test_kohn_sham_determinant_in_a_solvent_has_its_own_reaction_field():
    molecule = set_up("pcm", **COARSE_GRID)
    _, wfn = psi4.energy("diagmc-mp2", molecule=molecule, diagmc_orbitals="pbe0", return_wfn=True)
    scf = wfn.reference_wavefunction()
    helper, density = core.MintsHelper(scf.basisset()), scf.Da().np
    eri = np.array(helper.ao_eri())
    solvation, field = scf.get_PCM().compute_PCM_terms(
        core.Matrix.from_array(2 * density), core.PCM.CalcType.Total
    )
    two = 2 * np.einsum("pqrs,rs->pq", eri, density) - np.einsum("prqs,rs->pq", eri, density)
    determinant = np.vdot(density, 2 * scf.H().np + two) + molecule.nuclear_repulsion_energy() + solvation
    assert wfn.variable("CURRENT REFERENCE ENERGY") == pytest.approx(determinant, abs=1e-8)

    fock = scf.Ca().np.T @ (scf.H().np + two + field.np) @ scf.Ca().np
    (occupied, left), (virtual, right) = np.linalg.eigh(fock[:5, :5]), np.linalg.eigh(fock[5:, 5:])
    singles = 2 * np.sum((left.T @ fock[:5, 5:] @ right) ** 2 / (occupied[:, None] - virtual))
    assert wfn.variable("DIAGMC-MP2 SINGLES ENERGY") == pytest.approx(singles, abs=1e-9)
    with pytest.raises(DiagMCError, match=r"with pcm.*pbe0"):
        psi4.energy("diagmc-mp2", molecule=molecule, diagmc_orbitals="koomp2")


@current_psi4
def test_focal_point_counts_the_solvent_once():
    molecule = set_up("pcm")
    small = psi4.energy("diagmc-mp2/sto-3g", molecule=molecule) - psi4.variable("SCF TOTAL ENERGY")
    large = psi4.energy("hf/3-21g", molecule=molecule)
    assert psi4.energy("hf/3-21g + D:diagmc-mp2/sto-3g", molecule=molecule) == pytest.approx(
        large + small, abs=1e-8
    )


@current_psi4
def test_checkpoint_that_left_the_solvent_out_resumes_to_the_right_energy():
    molecule = set_up("pcm", diagmc_checkpoint="run", diagmc_steps=20_000, diagmc_seed=1)
    energy, wfn = psi4.energy("diagmc-mp4", molecule=molecule, return_wfn=True)
    with np.load("run") as archive:
        arrays = dict(archive)
    header = json.loads(arrays["diagmc"].item()) | {"format_version": 2}
    header["job"]["reference_energy"] = wfn.variable("HF TOTAL ENERGY")
    with Path("run").open("wb") as file:
        np.savez(file, **arrays | {"diagmc": json.dumps(header)})
    assert psi4.energy("diagmc-mp4", ref_wfn=wfn) == pytest.approx(energy, abs=1e-10)


@current_psi4
def test_dispersion_correction_is_left_out():
    pytest.importorskip("dftd3")
    set_up()
    plain, corrected = run_scf(), psi4.energy("hf-d3bj", return_wfn=True)[1]
    assert abs(corrected.energy() - plain.energy()) > 1e-4
    energies = [psi4.energy("diagmc-mp2", ref_wfn=wfn) for wfn in (plain, corrected)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-9)


def later(options, **keywords):
    return pytest.param(
        options, keywords, marks=current_psi4, id=" ".join(map(str, [*options.items(), *keywords]))
    )


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        (FIELD, {}),
        ({"relativistic": "x2c"}, {}),
        ({"scf_type": "cd"}, {}),
        ({"soscf": True, "damping_percentage": 20.0}, {}),
        later({"relativistic": "x2c"} | FIELD),
        later({"relativistic": "zora", "zora_radial_points": 30, "zora_spherical_points": 50}),
        later({"scf_type": "dfdirj+cosx"}),
        later({"scf_type": "dfdirj+link", "screening": "density"}),
        later({"scf_type": "direct", "incfock": True}),
        later({"level_shift": 0.5, "level_shift_cutoff": 0.0}),
        later({"mom_start": 3, "mom_occ": [], "mom_vir": []}),
        later({}, external_potentials=[[0.8, [0.0, 4.0, 4.0]]]),
        later({}, external_potentials={"diffuse": [[0.8, 0.0, 4.0, 4.0, 0.7]]}),
    ],
)
def test_second_order_is_psi4s_under_scf_options(options, keywords):
    molecule = set_up(**options)
    psi4.set_options(
        {"mp_type": "df", "mp2_type": "df", "df_basis_cc": "cc-pvdz-ri", "df_basis_mp2": "cc-pvdz-ri"}
    )
    ours, wfn = psi4.energy("diagmc-mp2", molecule=molecule, return_wfn=True, **keywords)
    if "level_shift" in options:  # which Psi4's own method would take for orbital energies
        psi4.set_options({"level_shift": 0.0})
    core.clean()
    assert ours == pytest.approx(psi4.energy("mp2", molecule=molecule, **keywords), abs=1e-8)
    if "perturb_h" in options:
        psi4.set_options({"perturb_h": False})
        assert abs(psi4.energy("scf") - wfn.variable("SCF TOTAL ENERGY")) > 1e-2


def test_field_is_felt_with_x2c_or_the_job_refused():
    set_up_psi4("He\nsymmetry c1", "cc-pvdz", relativistic="x2c")
    without = psi4.energy("diagmc-mp3")
    psi4.set_options(FIELD)
    if IS_1_3:
        with pytest.raises(DiagMCError, match=r"x2c.*takes no field"):
            psi4.energy("diagmc-mp3")
    else:
        assert psi4.energy("diagmc-mp3") < without - 1e-4
    if IS_CURRENT:
        psi4.set_options({"relativistic": "zora"})
        with pytest.raises(DiagMCError, match=r"zora.*takes no field"):
            psi4.energy("diagmc-mp3")


@pytest.mark.filterwarnings("ignore:The checkpoint.*slightly different")
def test_polarisability_from_one_checkpoint_and_a_rerun_from_another_guess():
    energies = []
    for field in (0.0, 1e-3):
        set_up_psi4("He\nsymmetry c2v", "aug-cc-pvdz", **FIELD | {"perturb_dipole": [0, 0, field]})
        energies.append(psi4.energy("diagmc-mp4", diagmc_target_error=0, diagmc_checkpoint="field"))
    assert -2 * (energies[1] - energies[0]) / 1e-6 == pytest.approx(1.3589, abs=1e-4)

    for guess, steps in (("sad", 20_000), ("core", 30_000)):
        set_up(basis="sto-3g", guess=guess, e_convergence=1e-8, d_convergence=1e-8, diagmc_steps=steps)
        text = output_of(lambda: psi4.energy("diagmc-mp4", diagmc_checkpoint="water"))
    assert re.search("Resumed at += 20,000", text)


CHARGES = {"external_potentials": [[1.0, [0.0, 0.0, -4.0]]]}


@current_psi4
def test_comparison_for_rohf_has_the_point_charges_or_says_that_it_lacks_them():
    molecule = set_up(charge="1 2", basis="sto-3g", reference="rohf", diagmc_compare=True)
    ours, wfn = psi4.energy("diagmc-mp2", molecule=molecule, return_wfn=True, **CHARGES)
    assert wfn.variable("MP2 TOTAL ENERGY") == pytest.approx(ours, abs=1e-8)

    scf, answers = psi4.energy("scf", molecule=molecule, return_wfn=True, **CHARGES)[1], []
    text = output_of(lambda: answers.extend(psi4.energy("diagmc-mp2", ref_wfn=scf, return_wfn=True)))
    assert "ROHF energy differs" in text
    assert not answers[1].has_variable("MP2 TOTAL ENERGY")
    assert not core.has_variable("MP2 TOTAL ENERGY")


@current_psi4
def test_frozen_docc_counts_for_one_irrep_among_point_charges():
    set_up(basis="sto-3g", frozen_docc=[1])
    molecule = psi4.geometry(WATER.removesuffix("symmetry c1"))
    ours = psi4.energy("diagmc-mp2", molecule=molecule, **CHARGES)
    assert ours == pytest.approx(psi4.energy("mp2", molecule=molecule, **CHARGES), abs=1e-8)
