"""ROHF, CUHF and determinants that are no Hartree-Fock solution."""

import json
import re
from pathlib import Path

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import WATER, output_of
from helpers.systems import DATA, run_scf, set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, Hamiltonian, compute, energy_with_error

ROWS = {row["id"]: row for row in json.loads((DATA / "any-orbitals.json").read_text())}
AMIDOGEN = ROWS["nh2/6-31g/rohf"]


def set_up(row, **options):
    own = {"reference": row["reference"], "freeze_core": row["freeze_core"]} | row.get("grid", {})
    set_up_psi4(row["geometry"], **({"basis": row["basis"]} | own | options))


def corrections(order):
    return [psi4.variable(f"DIAGMC-MP{n} CORRECTION ENERGY") for n in range(2, order + 1)]


def assert_variables_match(row, order):
    assert psi4.variable("CURRENT REFERENCE ENERGY") == pytest.approx(row["hf"], abs=1e-6)
    assert psi4.variable("DIAGMC-MP2 SINGLES ENERGY") == pytest.approx(row["singles_2"], abs=1e-7)
    assert corrections(order) == pytest.approx([row["orders"][str(n)] for n in range(2, order + 1)], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROWS)
def test_reference_series(name):
    row = ROWS[name]
    order = min(5, max(map(int, row["orders"])))
    set_up(row, diagmc_target_error=0)
    given = {} if row["orbitals"] == "hf" else {"dft_functional": row["orbitals"], "diagmc_orbitals": "given"}
    psi4.energy(f"diagmc-mp{order}", **given)
    assert_variables_match(row, order)
    assert psi4.variable(f"DIAGMC-MP{order} CORRELATION ERROR") == 0


@pytest.mark.slow
def test_cuhf_gives_the_rohf_series():
    set_up(AMIDOGEN, reference="cuhf")
    assert "ROHF-MBPT" in output_of(lambda: psi4.energy("diagmc-mp3"))
    assert_variables_match(AMIDOGEN, 3)


def test_rohf_wavefunction_is_left_unchanged_and_read_back():
    set_up(AMIDOGEN)
    scf = run_scf()
    before = [np.array(block) for block in scf.Ca().nph]
    _, returned = psi4.energy("diagmc-mp2", ref_wfn=scf, return_wfn=True)
    assert scf.same_a_b_orbs()
    assert all(map(np.array_equal, before, scf.Ca().nph))
    returned.to_file("saved")
    psi4.energy("diagmc-mp3", ref_wfn=core.Wavefunction.from_file("saved"))
    assert_variables_match(AMIDOGEN, 3)


@pytest.mark.slow
@pytest.mark.parametrize("mp_type", ["conv", "df"])
@pytest.mark.parametrize("freeze_core", [False, True])
def test_rohf_mp2_is_psi4s(mp_type, freeze_core):
    scf_type = "df" if mp_type == "df" else "pk"
    set_up(
        AMIDOGEN,
        basis="cc-pvdz",
        mp_type=mp_type,
        mp2_type=mp_type,
        freeze_core=freeze_core,
        scf_type=scf_type,
    )
    report = output_of(lambda: psi4.energy("diagmc-mp3", diagmc_compare=True))
    ours, singles = (psi4.variable(f"DIAGMC-MP2 {kind} ENERGY") for kind in ("TOTAL", "SINGLES"))
    assert psi4.variable("MP2 TOTAL ENERGY") == pytest.approx(ours, abs=1e-8)
    assert "ZAPT" in report
    assert "Psi4 has no MP3 for this job" in report
    core.clean()
    assert psi4.energy("mp2") == pytest.approx(ours, abs=1e-8)
    assert psi4.variable("MP2 SINGLES ENERGY") == pytest.approx(singles, abs=1e-8)


@pytest.mark.slow
def test_rohf_without_beta_electrons_is_uhf():
    series = []
    for reference in ("rohf", "uhf"):
        set_up_psi4("0 4\nH 0 0 0\nH 0 0 1\nH 0 0 2.1", "6-31g", reference=reference, diagmc_target_error=0)
        psi4.energy("diagmc-mp5")
        series.append([psi4.variable("DIAGMC-MP2 SINGLES ENERGY"), *corrections(5)])
    assert series[0] == pytest.approx(series[1], abs=1e-10)
    assert series[1][0] == 0
    assert all(series[1][1:])


@pytest.mark.slow
def test_rohf_in_composite_jobs():
    set_up_psi4("0 2\nLi 0 0 0\n--\n0 1\nHe 0 0 2.5", "6-31g", reference="rohf", mp2_type="conv")
    for name, keywords in (("mp2", {"bsse_type": "cp"}), ("mp2/cc-pv[dt]z", {})):
        ours, error = energy_with_error(f"diagmc-{name}", **keywords)
        core.clean()
        assert (ours, error) == pytest.approx((psi4.energy(name, **keywords), 0), abs=1e-8)
        psi4.geometry("0 2\nLi")


@pytest.mark.slow
def test_functional_reaches_every_sub_job():
    grid = {"dft_spherical_points": 50, "dft_radial_points": 20}
    set_up_psi4("He", "cc-pvdz", diagmc_orbitals="given", **grid)
    text = output_of(lambda: psi4.energy("diagmc-mp2/cc-pv[dt]z", dft_functional="svwn"))
    assert text.count("of the determinant as given") == 2


def hartree_fock_energy(wfn):
    helper, density = core.MintsHelper(wfn.basisset()), wfn.Ca().np[:, :5] @ wfn.Ca().np[:, :5].T
    eri, h = np.array(helper.ao_eri()), helper.ao_kinetic().np + helper.ao_potential().np
    two = 2 * np.einsum("pqrs,rs->pq", eri, density) - np.einsum("prqs,rs->pq", eri, density)
    return np.vdot(density, 2 * h + two) + wfn.molecule().nuclear_repulsion_energy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [("omp2", {"mp2_type": "conv"}), ("cisd", {"qc_module": "detci", "nat_orbs": True})],
)
def test_orbitals_of_a_correlated_method(method, options):
    set_up_psi4(WATER + "\nsymmetry c1", "6-31g", e_convergence=1e-8, **options)
    wfn = psi4.energy(method, return_wfn=True)[1]
    with pytest.raises(DiagMCError, match="diagmc_orbitals to given"):
        Hamiltonian.from_psi4(wfn)
    result = compute(Hamiltonian.from_psi4(wfn, orbitals="given"), 3)
    assert result.reference_energy == pytest.approx(hartree_fock_energy(wfn), abs=1e-9)
    assert result.total_energy == pytest.approx(-76.1145, abs=1e-3)  # MP3 from Hartree-Fock orbitals


@pytest.mark.parametrize(("charge", "reference"), [("0 1", "rhf"), ("1 2", "uhf")])
def test_molden_file_of_koomp2_orbitals_holds_the_electrons(charge, reference):
    set_up_psi4(f"{charge}\nLi\nH 1 1.6", "sto-3g", reference=reference)
    _, wfn = psi4.energy("diagmc-mp2", diagmc_orbitals="koomp2", return_wfn=True)
    if hasattr(wfn, "write_molden"):
        wfn.write_molden("orbitals.molden")
    else:
        psi4.molden(wfn, "orbitals.molden")
    occupations = re.findall(r"Occup= *(\S+)", Path("orbitals.molden").read_text())
    assert sum(map(float, occupations)) == pytest.approx(wfn.nalpha() + wfn.nbeta())


def test_orbitals_with_nan_are_refused_and_a_density_with_nan_is_rebuilt():
    set_up_psi4("He", "6-31g")
    expected, wfn = psi4.energy("diagmc-mp2"), psi4.energy("scf", return_wfn=True)[1]
    wfn.Da().scale(float("nan"))
    assert psi4.energy("diagmc-mp2", ref_wfn=wfn) == pytest.approx(expected, abs=1e-8)
    wfn.Ca().scale(float("nan"))
    with pytest.raises(DiagMCError, match=r"ref_wfn.*NaN"):
        psi4.energy("diagmc-mp2", ref_wfn=wfn, diagmc_orbitals="given")


def test_dispersion_suffix_needs_no_program_and_changes_nothing():
    set_up_psi4("He", "6-31g", dft_spherical_points=26, dft_radial_points=15)
    plain = pytest.approx(psi4.energy("diagmc-mp3", diagmc_orbitals="b3lyp"), abs=1e-10)
    assert psi4.energy("diagmc-mp3", diagmc_orbitals="b3lyp-d3bj") == plain
    assert not psi4.core.has_variable("DISPERSION CORRECTION ENERGY")
    assert psi4.energy("diagmc-mp3", diagmc_orbitals="given", dft_functional="B3LYP-D3BJ") == plain
