"""What `energy('diagmc-mpN')` returns, sets and prints."""

import math
import re

import numpy as np
import psi4
import pytest
from helpers import synthetic
from helpers.psi4_jobs import HYDROGEN, WATER, assert_matches_reference, changed_options, output_of
from helpers.systems import REFERENCES, reference_series, run_scf, set_up_psi4, set_up_reference
from psi4 import core

from diagmc_psi4 import DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._job.progress import ProgressPrinter
from diagmc_psi4._plugin import method
from diagmc_psi4._readers.psi4 import versions


def ours(variables):
    return {name: value for name, value in variables.items() if name.startswith("DIAGMC")}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["auto", "bare"])
@pytest.mark.parametrize("name", ["water/sto-3g", "oh/6-31g/fc", "helium-triplet/cc-pvtz"])
def test_reference_energies(name, scheme):
    set_up_reference(name, diagmc_scheme=scheme, diagmc_seed=1, diagmc_target_error=8e-4)
    total = psi4.energy("diagmc-mp4")
    assert_matches_reference(name, 4)
    assert total - psi4.variable("CURRENT CORRELATION ENERGY") == pytest.approx(
        REFERENCES[name]["hf"], abs=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["auto", "bare"])
def test_variables_are_those_of_compute_with_the_same_seed(scheme):
    set_up_reference("bh/sto-3g")
    scf = run_scf()
    settings = {"scheme": scheme, "seed": 1, "steps": 400_000 if scheme == "bare" else 30_000}
    result = compute(Hamiltonian.from_psi4(scf), 5, **settings)
    keywords = {f"diagmc_{name}": value for name, value in settings.items()}
    total, wfn = psi4.energy("diagmc-mp5", ref_wfn=scf, return_wfn=True, **keywords)

    variables = ours(core.variables())
    assert variables == ours(wfn.variables())
    assert total == wfn.energy() == wfn.variable("CURRENT ENERGY") == result.total_energy
    assert wfn.variable("CURRENT REFERENCE ENERGY") == wfn.variable("HF TOTAL ENERGY") == scf.energy()
    assert wfn.variable("CURRENT CORRELATION ENERGY") == result.correlation_energy
    assert (variables["DIAGMC STEPS"], variables["DIAGMC CONVERGED"]) == (settings["steps"], 1)
    for order, row in result.orders.items():
        expected = {
            "TOTAL ENERGY": scf.energy() + row.correlation_energy,
            "CORRELATION ENERGY": row.correlation_energy,
            "CORRELATION ERROR": row.correlation_error,
            "CORRECTION ENERGY": row.energy,
            "CORRECTION ERROR": row.error,
            "AVERAGE SIGN": row.average_sign,
        }
        assert {name: variables.get(f"DIAGMC-MP{order} {name}") for name in expected} == expected
        assert (row.average_sign is None) == (scheme == "auto" and order < 4)
    assert ("DIAGMC-MP4(T) CORRECTION ENERGY" in variables) == (scheme == "auto")
    assert not [name for name in core.variables() | wfn.variables() if name.startswith("MP")]


@pytest.mark.filterwarnings("ignore:The run is too short")
def test_resummations_are_set_only_where_they_mean_something():
    set_up_reference("bh/sto-3g")
    with method.results_collected() as results:
        psi4.energy("diagmc-mp5", diagmc_seed=1)
        sound = ours(core.variables())
        psi4.energy("diagmc-mp5", diagmc_seed=1, diagmc_scheme="bare", diagmc_steps=20_000)
    for result, variables in zip(results, (sound, ours(core.variables())), strict=True):
        for row in result.resummations:
            name = f"DIAGMC-MP{row.order} {row.method.upper()}"
            expected = (row.correlation_energy, row.error, result.reference_energy + row.correlation_energy)
            kinds = ("CORRELATION ENERGY", "CORRELATION ERROR", "TOTAL ENERGY")
            found = tuple(variables.get(f"{name} {kind}") for kind in kinds)
            assert found == ((None,) * 3 if row.problem else expected)
    assert "DIAGMC-MP5 PADE TOTAL ENERGY" in sound
    assert any(row.problem for row in results[1].resummations)


@pytest.mark.parametrize("mp_type", ["conv", "df"])
def test_ref_wfn_is_left_unchanged_and_nothing_stale_is_returned(mp_type):
    def state():
        arrays = [
            np.concatenate([block.ravel() for block in part.nph]) for part in (scf.Ca(), scf.epsilon_a())
        ]
        return scf.energy(), scf.name(), scf.scalar_variables(), [array.tolist() for array in arrays]

    set_up_psi4(WATER, "6-31g", mp_type=mp_type, diagmc_seed=1)
    scf = run_scf()
    before = state()
    _, fifth = psi4.energy("diagmc-mp5", ref_wfn=scf, return_wfn=True, diagmc_compare=True)
    assert state() == before
    total, third = psi4.energy("diagmc-mp3", ref_wfn=fifth, return_wfn=True)
    assert total == pytest.approx(fifth.variable("DIAGMC-MP3 TOTAL ENERGY"), abs=1e-11)
    assert not [name for name in core.variables() | third.variables() if re.search("MP[45]", name)]


@pytest.mark.parametrize(
    ("geometry", "basis", "options"),
    [
        ("0 2\nH", "cc-pvdz", {"reference": "uhf"}),
        ("He", "sto-3g", {}),
        ("0 2\nLi", "cc-pvdz", {"reference": "uhf", "num_frozen_docc": 1}),
    ],
)
def test_nothing_to_correlate_is_exactly_zero(geometry, basis, options):
    set_up_psi4(geometry, basis, diagmc_compare=True, diagmc_steps=1e15, **options)
    assert psi4.energy("diagmc-mp6") == psi4.variable("HF TOTAL ENERGY")
    variables = ours(core.variables())
    assert {value for name, value in variables.items() if "CORRE" in name} == {0}
    assert variables["DIAGMC CONVERGED"] == 1
    assert all(map(math.isfinite, variables.values()))


@pytest.mark.slow
def test_molecules_and_bases_follow_one_another():
    set_up_reference("bh/sto-3g", diagmc_seed=1)
    for name in ("bh/sto-3g", "bh/6-31g", "water/6-31g*"):
        psi4.geometry(REFERENCES[name]["geometry"])
        psi4.set_options({"basis": REFERENCES[name]["basis"]})
        psi4.energy("diagmc-mp3")
        assert_matches_reference(name, 3)


@pytest.mark.parametrize("mp_type", ["conv", "df"])
def test_report_says_that_the_fitting_error_is_left_out(mp_type):
    set_up_psi4("He", "cc-pvdz", mp_type=mp_type)
    assert ("fitting error" in output_of(lambda: psi4.energy("diagmc-mp3"))) == (mp_type == "df")


def test_time_limit_warns_and_long_runs_write_progress(monkeypatch):
    monkeypatch.setattr(ProgressPrinter, "FIRST_LINE_SECONDS", 0.0)
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4(HYDROGEN, "6-31g", diagmc_target_error=1e-12, diagmc_max_time=0.5)
    with pytest.warns(DiagMCWarning, match="time"):
        report = output_of(lambda: psi4.energy("diagmc-mp4"))
    assert psi4.variable("DIAGMC CONVERGED") == 0
    assert re.search(r"DiagMC after .* \+/- .* time left", report)


def test_only_the_first_rank_reports(monkeypatch):
    monkeypatch.setattr(method, "is_first_rank", lambda: False)
    set_up_reference("h2/cc-pvdz")
    assert "DiagMC" not in output_of(lambda: psi4.energy("diagmc-mp3"))
    assert_matches_reference("h2/cc-pvdz", 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "basis", "options", "order", "compared"),
    [
        (WATER, "sto-3g", {}, 2, 2),
        (WATER, "sto-3g", {}, 4, 4),
        (WATER, "sto-3g", {"freeze_core": True}, 5, 5),
        (WATER, "6-31g", {"freeze_core": True, "num_frozen_uocc": 2}, 5, 4),
        (WATER, "6-31g", {"freeze_core": True, "num_frozen_uocc": 2}, 2, 2),
        (WATER, "6-31g", {"s_tolerance": 0.12}, 3, 3),  # drops a linear dependency
        ("Xe", "def2-svp", {"freeze_core": True}, 2, 2),  # has an ECP
        (WATER, "6-31g*", {}, 5, 4),
        (WATER, "cc-pvdz", {"mp_type": "df", "freeze_core": True}, 4, 3),
        ("0 2\nO\nH 1 0.97", "6-31g", {"reference": "uhf", "freeze_core": True}, 4, 3),
        ("0 2\nO\nH 1 0.97", "6-31g", {"reference": "uhf"}, 2, 2),
        ("0 2\nO\nH 1 0.97", "6-31g", {"reference": "uhf", "num_frozen_uocc": 1}, 3, 1),
        ("0 2\nO\nH 1 0.97", "cc-pvdz", {"reference": "uhf", "mp_type": "df"}, 2, 2),
    ],
)
def test_comparison_with_psi4s_own_series(geometry, basis, options, order, compared):
    set_up_psi4(geometry, basis, diagmc_seed=1, diagmc_compare=True, **options)
    before = changed_options()
    report = output_of(lambda: psi4.energy(f"diagmc-mp{order}"))
    assert changed_options() == before
    assert psi4.variable("CURRENT ENERGY") == psi4.variable(f"DIAGMC-MP{order} TOTAL ENERGY")
    for n in range(2, compared + 1):
        energy, error = (psi4.variable(f"DIAGMC-MP{n} CORRELATION {kind}") for kind in ("ENERGY", "ERROR"))
        native = psi4.variable(f"MP{n} CORRELATION ENERGY")
        assert abs(energy - native) < 4 * error + 1e-8
        assert f"{native:.10f}" in report.partition("Comparison")[2]
    assert (f"Psi4 has no MP{compared + 1} for this job" in report) == (compared < order)
    if compared >= 4 and core.has_variable("MP4(SDQ) CORRELATION ENERGY"):
        exact = psi4.variable("MP4(SDQ) CORRELATION ENERGY")
        assert psi4.variable("DIAGMC-MP4(SDQ) CORRELATION ENERGY") == pytest.approx(exact, abs=1e-8)


@pytest.mark.slow
def test_comparison_can_follow_and_precede_other_full_ci_jobs():
    set_up_reference("bh/sto-3g", diagmc_seed=1, diagmc_compare=True)
    for name in ("mp5", "diagmc-mp5", "diagmc-mp5", "mp5"):
        psi4.energy(name)
        fifth = psi4.variable("MP5 CORRELATION ENERGY") - psi4.variable("MP4 CORRELATION ENERGY")
        assert fifth == pytest.approx(reference_series("bh/sto-3g")[5], abs=1e-8)
    versions.close_detci_files()


def test_result_stands_when_the_native_method_fails(monkeypatch):
    def fail(*arguments, **keywords):
        raise RuntimeError("out of disk")

    monkeypatch.setattr(versions, "run_native_mpn", fail)
    set_up_reference("h2/cc-pvdz", diagmc_compare=True)
    assert "Psi4's own MP3 failed: out of disk" in output_of(lambda: psi4.energy("diagmc-mp3"))
    assert_matches_reference("h2/cc-pvdz", 3)
