"""The named methods, the choice of orbitals, and dipoles."""

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import WATER, changed_options, output_of
from helpers.systems import DATA, run_scf, set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, DiagMCWarning
from diagmc_psi4._plugin.method import results_collected
from diagmc_psi4._readers.psi4.versions import DEBYE, IS_1_3

pytestmark = pytest.mark.slow
COARSE_GRID = {"dft_spherical_points": 50, "dft_radial_points": 20}


def dipole(label):
    """Return the dipole in atomic units."""
    if IS_1_3:
        return np.array([psi4.variable(f"{label} DIPOLE {axis}") for axis in "XYZ"]) / DEBYE
    return psi4.variable(f"{label} DIPOLE")


@pytest.mark.parametrize(("charge", "reference"), [("0 1", "rhf"), ("1 2", "uhf")])
def test_named_methods_are_psi4s(charge, reference):
    set_up_psi4(f"{charge}\n{WATER}", "6-31g", reference=reference, mp_type="conv", diagmc_target_error=0)
    scf = run_scf()
    names, native = ["mp2.5", "mp2.8", "sos-mp2", "scs-mp2", "scs-mp3"], {}
    psi4.set_options({"qc_module": "occ"})
    psi4.energy("mp3")
    native |= core.scalar_variables()
    native["MP2.5 TOTAL ENERGY"] = (native["MP2 TOTAL ENERGY"] + native["MP3 TOTAL ENERGY"]) / 2
    native["MP2.8 TOTAL ENERGY"] = 0.2 * native["MP2 TOTAL ENERGY"] + 0.8 * native["MP3 TOTAL ENERGY"]
    native["SOS-MP2 TOTAL ENERGY"] = scf.energy() + 1.3 * native["MP2 OPPOSITE-SPIN CORRELATION ENERGY"]
    if reference == "rhf":
        core.clean()
        psi4.set_options({"qc_module": "fnocc"})
        psi4.energy("mp4")
        names, native = [*names, "mp4(sdq)", "mp4(sdtq)"], core.scalar_variables() | native
    for name in names:
        total, label = psi4.energy(f"diagmc-{name}", ref_wfn=scf), f"DIAGMC-{name.upper()}"
        assert total == pytest.approx(native[f"{name.upper()} TOTAL ENERGY"], abs=1e-8)
        assert psi4.variable(f"{label} TOTAL ENERGY") == total
        assert psi4.variable(f"{label} CORRELATION ERROR") == 0
        assert psi4.variable(f"{label} CORRELATION ENERGY") == pytest.approx(total - scf.energy(), abs=1e-12)
        assert core.has_variable("DIAGMC-MP4 TOTAL ENERGY") == (name == "mp4(sdtq)")
    for spins in ("SAME", "OPPOSITE"):
        name = f"MP2 {spins}-SPIN CORRELATION ENERGY"
        assert psi4.variable(f"DIAGMC-{name}") == pytest.approx(native[name], abs=1e-8)


def test_rohf_order_4_is_split_as_in_aces_ii():
    """NH2, from test/OUTPUT/out.zmat.023 of github.com/ajithperera/ACES-II."""
    geometry = "0 2\nunits bohr\nH 0 -1.51641638 1.02353935\nN 0 0 -0.14733177\nH 0 1.51641638 1.02353935"
    set_up_psi4(geometry, "sto-3g", reference="rohf", diagmc_target_error=0)
    psi4.basis_helper("assign dzp\n[dzp]\n" + (DATA / "dzp.gbs").read_text(), name="dzp")
    assert psi4.energy("diagmc-mp4(sdq)") == pytest.approx(-55.7550071434, abs=1e-8)
    assert psi4.energy("diagmc-mp4") == pytest.approx(-55.7574330853, abs=1e-8)
    assert psi4.variable("DIAGMC-MP4(T) CORRECTION ENERGY") == pytest.approx(-0.0024259420, abs=1e-8)
    assert psi4.variable("DIAGMC-MP4(SDQ) TOTAL ENERGY") == pytest.approx(-55.7550071434, abs=1e-8)


def test_method_without_triples_needs_no_target_for_a_gradient():
    set_up_psi4("Li\nH 1 1.6", "sto-3g")
    ours = np.array(psi4.gradient("diagmc-mp4(sdq)"))
    core.clean()
    assert ours == pytest.approx(np.array(psi4.gradient("mp4(sdq)", dertype=0)), abs=1e-8)


@pytest.mark.parametrize(("charge", "reference"), [("0 1", "rhf"), ("1 2", "uhf")])
def test_functional_as_an_option_is_the_given_determinant(charge, reference):
    set_up_psi4(f"{charge}\n{WATER}", "6-31g", reference=reference, **COARSE_GRID)
    before, kohn_sham = changed_options(), psi4.energy("pbe0", return_wfn=True)[1]
    expected = psi4.energy("diagmc-mp3.5", ref_wfn=kohn_sham, diagmc_orbitals="given")
    assert "of PBE0" in output_of(lambda: psi4.energy("diagmc-mp3.5", diagmc_orbitals="PBE0"))
    assert psi4.variable("CURRENT ENERGY") == pytest.approx(expected, abs=1e-8)
    assert psi4.variable("DIAGMC-MP2 SINGLES ENERGY") < -1e-4
    assert psi4.energy("diagmc-mp3.5", ref_wfn=kohn_sham, diagmc_orbitals="pbe0") == expected
    with pytest.raises(DiagMCError, match="ref_wfn brings other"):
        psi4.energy("diagmc-mp3.5", ref_wfn=kohn_sham, diagmc_orbitals="b3lyp")
    assert changed_options() == before


@pytest.mark.parametrize("orbitals", ["svwn", "koomp2"])
def test_orbitals_reach_every_sub_job(orbitals):
    set_up_psi4("He 0 0 0\n--\nHe 0 0 2", "6-31g", diagmc_orbitals=orbitals, **COARSE_GRID)
    with results_collected() as results:
        psi4.energy("diagmc-mp2.5", bsse_type="cp")
    assert len(results) >= 3
    assert all(("singles", 2) in {(term.name, term.order) for term in result.terms} for result in results)


def test_kappa_oomp2_with_a_huge_kappa_is_psi4s_omp2():
    set_up_psi4(WATER, "sto-3g", mp2_type="conv")
    text = output_of(lambda: psi4.energy("diagmc-mp3", diagmc_orbitals="koomp2", diagmc_kappa=1e6))
    assert "kappa = 1e+06" in text
    minimum = psi4.variable("DIAGMC KOOMP2 TOTAL ENERGY")
    core.clean()
    psi4.set_options({"e_convergence": 1e-9})
    assert minimum == pytest.approx(psi4.energy("omp2"), abs=1e-7)


def test_dipole_of_mp4_and_none_of_hartree_fock_in_its_name():
    set_up_psi4(WATER, "6-31g", freeze_core=True, diagmc_checkpoint="run")
    before = changed_options()
    energy, wfn = psi4.properties("diagmc-mp4", properties=["dipole"], return_wfn=True)
    assert changed_options() == before
    # From Psi4's own MP4 in fields of 0.002 au.
    assert DEBYE * dipole("DIAGMC-MP4") == pytest.approx([0, 0, 2.517], abs=1e-3)
    assert dipole("CURRENT") == pytest.approx(dipole("DIAGMC-MP4"))
    assert DEBYE * dipole("SCF")[2] == pytest.approx(2.6315, abs=1e-4)
    assert wfn.variables().keys() >= {name for name in core.variables() if "DIAGMC-MP4 DIPOLE" in name}

    plain, wfn = psi4.energy("diagmc-mp4", diagmc_checkpoint="", return_wfn=True)
    assert plain == pytest.approx(energy, abs=1e-9)
    assert not [name for name in core.variables() | wfn.variables() if "CURRENT DIPOLE" in name]
    with pytest.warns(DiagMCWarning, match="not correlated"):
        psi4.oeprop(wfn, "DIPOLE")


def test_dipole_of_an_ion_in_a_field_is_psi4s_relaxed_mp2_one():
    geometry = "1 1\nHe 0.1 0.2 0.3\nH 0.5 0.7 0.9\nsymmetry c1\nno_com\nno_reorient"
    fitted = {"scf_type": "df", "mp_type": "df", "df_basis_cc": "cc-pvdz-ri", "df_basis_mp2": "cc-pvdz-ri"}
    field = {"perturb_h": True, "perturb_with": "dipole", "perturb_dipole": [0.01, 0, 0.02]}
    set_up_psi4(geometry, "cc-pvdz", **fitted | field)
    psi4.properties("diagmc-mp2")
    ours = dipole("DIAGMC-MP2")
    psi4.properties("mp2", properties=["dipole"])
    assert ours == pytest.approx(dipole("MP2"), abs=2e-6)
