"""`diagmc-fno-…` beside Psi4's own frozen natural orbitals."""

import re

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import HYDROGEN, WATER, output_of
from helpers.systems import run_scf, set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, energy_with_error
from diagmc_psi4._plugin.method import results_collected
from diagmc_psi4._plugin.virtual_counts import VirtualCounts
from diagmc_psi4._results.result import notes_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")]

EXACT = {"diagmc_target_error": 0, "guess": "core"}


@pytest.mark.parametrize(
    ("geometry", "basis", "options"),
    [
        (WATER, "cc-pvdz", {"freeze_core": True, "occ_tolerance": 3e-4}),
        (f"{WATER}\nsymmetry c1", "cc-pvdz", {"fnocc__occ_tolerance": 1e-4}),
        ("He", "aug-cc-pvtz", {}),
        (WATER, "6-31g", {"fnocc__occ_percentage": 97.0, "occ_tolerance": 0.1}),
        (WATER, "6-31g", {"active_nat_orbs": [1, 0, 1, 3], "occ_percentage": 50.0}),
    ],
)
def test_rhf_is_psi4s_and_uhf_of_a_closed_shell_is_rhf(geometry, basis, options):
    set_up_psi4(geometry, basis, **EXACT, **options)
    psi4.energy("fno-mp4")
    theirs = {name: psi4.variable(f"{name} TOTAL ENERGY") for name in ("MP2", "MP3", "MP4(SDQ)", "MP4")}
    for reference in ("rhf", "uhf"):
        set_up_psi4(geometry, basis, reference=reference, **EXACT, **options)
        report = output_of(lambda: psi4.energy("diagmc-fno-mp4"))
        ours = {name: psi4.variable(f"DIAGMC-FNO-{name} TOTAL ENERGY") for name in theirs}
        assert ours == pytest.approx(theirs, abs=1e-7)
        kept, every = map(int, re.search(r"Natural virtuals += (\d+) of (\d+)", report).groups())
        assert 0 < kept < every
    assert psi4.variable("DIAGMC-MP2 TOTAL ENERGY") == ours["MP2"]
    assert not [name for name in core.scalar_variables() if re.match(r"DIAGMC-MP(2\.5|[34])", name)]


@pytest.mark.parametrize(("kind", "reference"), [("df", "uhf"), ("conv", "rohf"), ("df", "rohf")])
def test_open_shells_tend_to_the_whole_space(kind, reference):
    set_up_psi4("0 2\nO\nH 1 0.97", "6-31g*", reference=reference, mp_type=kind, freeze_core=True, **EXACT)
    psi4.set_options({"guess": "gwh", "df_basis_cc": "cc-pvdz-ri"})
    wfn, errors = run_scf(), []
    whole = psi4.energy("diagmc-mp4.5", ref_wfn=wfn)
    second = [psi4.variable(f"DIAGMC-MP2 {part} ENERGY") for part in ("TOTAL", "SINGLES")]
    for tolerance in (0.0, 1e-3):
        psi4.set_options({"occ_tolerance": tolerance})
        errors.append(abs(psi4.energy("diagmc-fno-mp4.5", ref_wfn=wfn) - whole))
        ours = [psi4.variable(f"DIAGMC-MP2 {part} ENERGY") for part in ("TOTAL", "SINGLES")]
        assert ours == pytest.approx(second, abs=1e-11)
    assert errors[0] < 1e-10 and 1e-5 < errors[1] < 5e-3


def test_focal_point_with_the_tolerance_in_each_sub_job():
    set_up_psi4("He", "cc-pvdz", occ_tolerance=1e-4, **EXACT)
    energy, error = energy_with_error("diagmc-mp2/cc-pvdz + d:diagmc-fno-mp4/cc-pvtz")
    set_up_psi4("He", "cc-pvtz", occ_tolerance=1e-4, **EXACT)
    expected = psi4.energy("fno-mp4") - psi4.variable("MP2 TOTAL ENERGY")
    set_up_psi4("He", "cc-pvdz", **EXACT)
    assert (energy, error) == (pytest.approx(expected + psi4.energy("diagmc-mp2"), abs=1e-8), 0)


def two_electron_occupations():
    """Return the rising occupations of the virtual natural orbitals, for a molecule with two electrons."""
    wfn = run_scf()
    energies, c = wfn.epsilon_a_subset("AO", "ALL").np, [wfn.Ca_subset("AO", one) for one in ("OCC", "VIR")]
    exchange = core.MintsHelper(wfn.basisset()).mo_eri(*c, *c).np[0, :, 0]
    t2 = exchange / (2 * energies[0] - energies[1:, None] - energies[1:])
    return np.linalg.eigvalsh(2 * t2 @ t2)


def test_gradient_has_no_step_where_an_occupation_crosses_the_tolerance():
    def gradient(tolerance):
        set_up_psi4(HYDROGEN, "6-31g**", occ_tolerance=tolerance, **EXACT)
        return np.array(psi4.gradient("diagmc-fno-mp3"))

    set_up_psi4(HYDROGEN, "6-31g**")
    *_, below, occupation, above = two_electron_occupations()
    found = gradient(occupation)
    sides = [gradient((occupation + other) / 2) for other in (below, above)]
    assert min(np.abs(found - side).max() for side in sides) < 1e-7 < np.abs(sides[0] - sides[1]).max()


def test_displacements_keep_one_number_of_orbitals_where_the_percentage_is_just_reached():
    set_up_psi4(HYDROGEN, "6-31g", **EXACT)
    occupations = two_electron_occupations()
    psi4.set_options({"occ_percentage": 100 * occupations[-1] / occupations.sum()})
    with results_collected() as results:
        psi4.gradient("diagmc-fno-mp3")
    assert len({notes_of(one)["natural virtuals"] for one in results}) == 1


def test_counts_by_irrep_are_refused_where_displacements_lower_the_symmetry():
    set_up_psi4(WATER, "6-31g", active_nat_orbs=[2, 0, 1, 2])
    with pytest.raises(DiagMCError, match=r"lower the symmetry. Set active_nat_orbs \[5\]"):
        psi4.hessian("diagmc-fno-mp3")


@pytest.mark.parametrize(
    "options", [{"occ_percentage": 101.0}, {"active_nat_orbs": [1] * 4}, {"occ_tolerance": 0}]
)
def test_bad_cuts_are_refused_before_the_scf(options):
    set_up_psi4("He", "cc-pvdz", **options)
    with pytest.raises(DiagMCError, match=rf"\b{next(iter(options))}"):
        psi4.energy("diagmc-fno-mp4")
    assert not core.has_variable("SCF TOTAL ENERGY")


def test_each_fragment_of_a_counterpoise_gradient_keeps_its_own_number_of_orbitals():
    """The fragments both have one occupied and three virtual orbitals in the basis of the pair."""
    set_up_psi4("0 1\nHe 0 0 0\n--\n-1 1\nH 0 0 1.5", "6-31g", occ_tolerance=2e-4, **EXACT)
    with results_collected() as results:
        psi4.gradient("diagmc-fno-mp3", bsse_type="cp", return_total_data=False)
    kept = {(notes_of(one)["molecule"], notes_of(one)["natural virtuals"]) for one in results}
    assert {one for one in kept if "@" in one[0]} == {("He @H", "1 of 3"), ("H @He", "2 of 3")}


def test_fragments_with_the_same_atoms_are_told_apart_and_followed_as_they_move():
    held = VirtualCounts(has_fragments=True)
    here, there = np.zeros((1, 3)), np.full((1, 3), 3.0)
    first, second = held.of("He", here), held.of("He", there)
    assert first is not second
    assert held.of("Ne", here) is not first
    for step in range(1, 5):
        assert held.of("He", here - 0.4 * step) is first
        assert held.of("He", there + 0.4 * step) is second
    whole = VirtualCounts()
    assert whole.of("He", here) is whole.of("He", there)
