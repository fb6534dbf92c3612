"""Composite energies equal the sums of their parts, on other orbitals and in a solvent."""

import functools

import psi4
import pytest
from helpers.systems import set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError
from diagmc_psi4._readers.psi4.versions import IS_1_3

pytestmark = pytest.mark.slow

CATION = "1 1\nHe 0 0 0\nH 0 0 0.9\nsymmetry c1"
PAIR = "1 1\nHe 0 0 0\nH 0 0 0.9\n--\n0 1\nHe 0 0 2.4\nsymmetry c1"
OPTIONS = {"mp_type": "conv", "mp2_type": "conv", "guess": "core", "d_convergence": 1e-8}
OPTIONS |= {"dft_spherical_points": 26, "dft_radial_points": 15}
SOLVENT = {"ddx": True, "ddx_model": "cosmo", "ddx_solvent": "water", "ddx_lmax": 2, "ddx_n_lebedev": 26}
SOLVENT |= {"ddx_solute_spherical_points": 26, "ddx_solute_radial_points": 15}
CBS = psi4.cbs if IS_1_3 else "cbs"


def energy(name, orbitals, solvated, geometry=CATION, options=None, **keywords):
    if solvated:
        pytest.importorskip("pyddx")
    chosen = OPTIONS | (SOLVENT if solvated else {}) | {"diagmc_orbitals": orbitals} | (options or {})
    set_up_psi4(geometry, "6-31g", **chosen)
    return psi4.energy(name, **keywords)


@functools.cache
def single_point(name, orbitals, solvated):
    return energy(name, orbitals, solvated)


def parts(orbitals, solvated):
    return lambda name: single_point(name, orbitals if "diagmc" in name else "hf", solvated)


def extrapolated(part):
    """Return Hartree-Fock in cc-pVTZ plus the X⁻³ limit of our MP2 correlation energy."""
    small, large = (part(f"diagmc-mp2/cc-pv{x}z") - part(f"hf/cc-pv{x}z") for x in "dt")
    return part("hf/cc-pvtz") + (27 * large - 8 * small) / 19


FORMS = {
    "hf/cc-pvdz + D:diagmc-mp3/6-31g": lambda e: e("hf/cc-pvdz") + e("diagmc-mp3/6-31g") - e("hf/6-31g"),
    "scf/cc-pvdz + D:diagmc-mp3/6-31g": lambda e: e("hf/cc-pvdz") + e("diagmc-mp3/6-31g") - e("hf/6-31g"),
    "diagmc-mp2/cc-pv[dt]z + D:mp3/cc-pvdz": lambda e: (
        extrapolated(e) + e("mp3/cc-pvdz") - e("diagmc-mp2/cc-pvdz")
    ),
    "mp2/cc-pv[dt]z + D:diagmc-mp3/cc-pvdz": lambda e: (
        e("mp2/cc-pv[dt]z") + e("diagmc-mp3/cc-pvdz") - e("mp2/cc-pvdz")
    ),
}


@pytest.mark.parametrize(
    ("form", "orbitals", "solvated"),
    [
        ("hf/cc-pvdz + D:diagmc-mp3/6-31g", "pbe0", True),
        ("scf/cc-pvdz + D:diagmc-mp3/6-31g", "koomp2", False),
        ("diagmc-mp2/cc-pv[dt]z + D:mp3/cc-pvdz", "hf", True),
        ("diagmc-mp2/cc-pv[dt]z + D:mp3/cc-pvdz", "koomp2", False),
        ("mp2/cc-pv[dt]z + D:diagmc-mp3/cc-pvdz", "hf", True),
        ("mp2/cc-pv[dt]z + D:diagmc-mp3/cc-pvdz", "pbe0", False),
    ],
)
def test_focal_point_is_the_sum_of_its_parts(form, orbitals, solvated):
    expected = FORMS[form](parts(orbitals, solvated))
    assert energy(form, orbitals, solvated) == pytest.approx(expected, abs=1e-7)


def test_three_stages_with_psi4s_in_the_middle():
    """Psi4's own sum of the first two stages counts a solvent twice."""
    orbitals, solvated = "hf", True
    e = parts(orbitals, solvated)
    stages = {"scf_basis": "cc-pvtz", "corl_wfn": "mp2", "corl_basis": "cc-pvdz"}
    found = energy(CBS, orbitals, solvated, delta_wfn="diagmc-mp3", delta_basis="6-31g", **stages)
    second_order, higher = e("mp2/cc-pvdz") - e("hf/cc-pvdz"), e("diagmc-mp3/6-31g") - e("mp2/6-31g")
    assert found == pytest.approx(e("hf/cc-pvtz") + second_order + higher, abs=1e-7)


def test_native_stage_in_a_solvent_that_needs_its_own_scf_needs_scf_type():
    energy("hf", "hf", True)
    core.revoke_global_option_changed("SCF_TYPE")
    stages = {"scf_basis": "cc-pvtz", "corl_wfn": "mp2", "corl_basis": "cc-pvdz"}
    with pytest.raises(DiagMCError, match=r"solvent once.*scf_type"):
        psi4.energy(CBS, delta_wfn="diagmc-mp3", delta_basis="6-31g", **stages)


def test_orbitals_chosen_by_a_stage_or_by_dft_functional():
    form = "hf/cc-pvdz + D:diagmc-mp3/6-31g"
    expected = pytest.approx(FORMS[form](parts("pbe0", False)), abs=1e-7)
    ours = {"wfn": "diagmc-mp3", "basis": "6-31g", "options": {"diagmc_orbitals": "pbe0"}}
    assert energy(CBS, "hf", False, cbs_metadata=[{"wfn": "hf", "basis": "cc-pvdz"}, ours]) == expected
    assert energy(form, "given", False, dft_functional="pbe0") == expected


@pytest.mark.skipif(IS_1_3, reason="it has no task plans")
def test_plan_that_runs_after_the_call_has_returned():
    form = "hf/cc-pvdz + D:diagmc-mp3/6-31g"
    expected = FORMS[form](parts("pbe0", False))
    plan = energy(form, "pbe0", False, return_plan=True)
    plan.compute()
    assert plan.get_psi_results() == pytest.approx(expected, abs=1e-7)


def test_counterpoise_corrected_focal_point_is_the_sum_of_its_parts():
    orbitals, solvated = "pbe0", False

    def interaction(name):
        return energy(name, orbitals, solvated, PAIR, bsse_type="cp", return_total_data=False)

    whole = energy("diagmc-mp3", orbitals, solvated, PAIR)
    cation = energy("diagmc-mp3", orbitals, solvated, "1 1\nHe 0 0 0\nH 0 0 0.9\n@He 0 0 2.4\nsymmetry c1")
    atom = energy("diagmc-mp3", orbitals, solvated, "@He 0 0 0\n@H 0 0 0.9\nHe 0 0 2.4\nsymmetry c1")
    expected = interaction("hf/3-21g") + (whole - cation - atom) - interaction("hf/6-31g")
    assert interaction("hf/3-21g + D:diagmc-mp3/6-31g") == pytest.approx(expected, abs=1e-7)
