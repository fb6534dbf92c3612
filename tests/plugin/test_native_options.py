"""The options that Psi4's own MPn and its properties read are honoured, or refused by name."""

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import HYDROGEN, WATER, changed_options
from helpers.systems import set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, DiagMCWarning
from diagmc_psi4._base.methods import METHODS
from diagmc_psi4._plugin import native_options
from diagmc_psi4._readers.psi4.versions import DEBYE, IS_1_3

CATION = "1 1\nHe 0 0 2\nH 0 0 2.8\nno_com\nno_reorient"


def dipole(label):
    if IS_1_3:
        return np.array([psi4.variable(f"{label} DIPOLE {axis}") for axis in "XYZ"]) / DEBYE
    return np.array(psi4.variable(f"{label} DIPOLE"))


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("mp2", "mp2_type", "df"),
        ("scs-mp2", "mp2_os_scale", 1.0),
        ("scs-mp2", "dfmp2__mp2_ss_scale", 0.5),
        ("scs-mp3", "occ__e3_scale", 0.5),
        ("mp3", "regularization", True),
        ("mp3", "occ__mo_read", True),
        ("mp5", "restricted_docc", [1, 0, 0, 0, 0, 0, 0, 0]),
        ("mp5", "detci__perturb_magnitude", 0.5),
        ("mp5", "detci__frozen_uocc", [1, 0, 0, 0, 0, 0, 0, 0]),
        ("mp3", "occ__freeze_core", "true"),
        ("mp3", "dfocc__df_basis_cc", "cc-pvtz-ri"),
        ("mp3", "scf__mp_type", "df"),
    ],
)
def test_option_that_would_change_psi4s_energy_is_refused_before_the_scf(method, option, value):
    set_up_psi4(HYDROGEN, "6-31g", **{option: value})
    with pytest.raises(DiagMCError, match=option.rpartition("__")[2]):
        psi4.energy(f"diagmc-{method}")
    assert not core.has_variable("SCF TOTAL ENERGY")


def test_options_that_the_native_method_would_not_read_are_let_through():
    set_up_psi4(HYDROGEN, "6-31g")
    plain = psi4.energy("diagmc-mp3")
    psi4.set_options({"mp2_type": "df", "mp2_os_scale": 1.0, "active": [1] * 8, "occ_percentage": 90.0})
    assert psi4.energy("diagmc-mp3") == pytest.approx(plain, abs=1e-10)


def test_harmless_values_of_the_table_are_accepted_and_every_option_exists():
    set_up_psi4(HYDROGEN, "6-31g")
    for row in native_options.TABLE:
        for option, harmless in row.harmless.items():
            known = any(core.option_exists_in_module(module, option) for module in row.modules)
            assert known or IS_1_3, option
            if known:
                core.set_global_option(option, harmless)
    for method in METHODS.values():
        native_options.check_native_options(method)
        assert not native_options.native_option_warnings(method)


def test_fitting_basis_of_mp2_and_output_that_we_lack_are_named():
    set_up_psi4(HYDROGEN, "6-31g", mp_type="df", df_basis_mp2="cc-pvtz-ri")
    with pytest.raises(DiagMCError, match="df_basis_mp2"):
        psi4.energy("diagmc-mp2")
    set_up_psi4(HYDROGEN, "6-31g", occ__ekt_ip=True)
    with pytest.warns(DiagMCWarning, match="ekt_ip"):
        psi4.energy("diagmc-mp3")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "option"), [("diagmc-mp4", "nat_orbs"), ("diagmc-mp", "fnocc__nat_orbs")])
def test_nat_orbs_truncates_as_in_psi4(name, option):
    set_up_psi4("He", "cc-pvtz", occ_tolerance=1e-4, diagmc_target_error=0)
    whole = psi4.energy(name)
    psi4.set_options({option: True})
    ours = psi4.energy(name)
    assert ours == psi4.variable("DIAGMC-MP4 TOTAL ENERGY") == psi4.variable("DIAGMC-FNO-MP4 TOTAL ENERGY")
    core.clean()
    assert ours == pytest.approx(psi4.energy("mp4"), abs=1e-8)
    assert abs(ours - whole) > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("origin", [["NUCLEAR_CHARGE"], ["COM"], [0.5, 0.0, 1.0]])
def test_dipole_of_an_ion_moves_with_properties_origin_as_psi4s_does(origin):
    dipoles = []
    for options in ({}, {"properties_origin": origin}):
        set_up_psi4(CATION, "sto-3g", guess="core", **options)
        psi4.properties("diagmc-mp2", properties=["dipole"])
        dipoles.append([dipole("DIAGMC-MP2"), dipole("SCF")])
    ours, psi4s = np.subtract(*dipoles)
    assert ours == pytest.approx(psi4s, abs=1e-6)
    assert abs(ours[2]) > 1


@pytest.mark.slow
@pytest.mark.parametrize("is_on", [True, False])
def test_field_of_the_scf_module_gives_the_same_dipole_as_a_global_one(is_on):
    field = {"perturb_h": is_on, "perturb_with": "dipole", "perturb_dipole": [0, 0, 0.01]}
    dipoles = []
    for prefix in ("", "scf__"):
        set_up_psi4(CATION, "sto-3g", guess="core", **{prefix + key: value for key, value in field.items()})
        before = changed_options()
        psi4.properties("diagmc-mp2", properties=["dipole"])
        dipoles.append(dipole("CURRENT"))
        assert changed_options() == before
        assert core.get_option("SCF", "PERTURB_H") == is_on
        assert core.get_option("SCF", "PERTURB_DIPOLE") == field["perturb_dipole"]
    assert dipoles[1] == pytest.approx(dipoles[0], abs=1e-7)


@pytest.mark.slow
def test_integrals_and_core_set_for_the_scf_module_act_as_global_ones():
    energies = []
    for prefix in ("", "scf__"):
        set_up_psi4(WATER, "sto-3g", mp_type="df", dft_spherical_points=50, dft_radial_points=20)
        core.revoke_global_option_changed("SCF_TYPE")
        psi4.set_options({f"{prefix}scf_type": "pk", f"{prefix}freeze_core": "true"})
        energies.append(psi4.energy("diagmc-mp2", diagmc_orbitals="pbe0"))
    assert energies[1] == pytest.approx(energies[0], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "keywords", "cause"),
    [
        ("diagmc-mp2", {}, {"bsse_type": "cp"}, "bsse_type"),
        ("diagmc-mp2/cc-pv[dt]z", {}, {}, "extrapolate"),
        ("diagmc-mp2", {"opdm_relax": False}, {}, "opdm_relax"),
    ],
)
def test_dipole_that_we_lack_is_refused_by_name(name, options, keywords, cause):
    set_up_psi4("He 0 0 0\n--\nHe 0 0 3", "6-31g", **options)
    with pytest.raises(DiagMCError, match=cause):
        psi4.properties(name, properties=["dipole"], **keywords)
