"""Gradients, geometries and frequencies by finite differences of exact energies."""

from pathlib import Path

import numpy as np
import psi4
import pytest
from helpers import synthetic
from helpers.psi4_jobs import HYDROGEN, WATER, changed_options, output_of
from helpers.systems import set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, DiagMCWarning, last_result
from diagmc_psi4._plugin import method
from diagmc_psi4._readers.psi4.versions import IS_1_3, SCHEMA_RUNNER
from diagmc_psi4._results import latest

pytestmark = pytest.mark.slow


def test_mp4_gradient_of_water_is_psi4s():
    set_up_psi4(WATER, "6-31g", freeze_core=True)
    ours = np.array(psi4.gradient("diagmc-mp4"))
    assert "DIAGMC_TARGET_ERROR" not in changed_options()
    core.clean()
    assert np.abs(ours).max() > 1e-2
    assert ours == pytest.approx(np.array(psi4.gradient("mp4", dertype=0)), abs=1e-8)


def test_orders_that_are_summed_need_no_target_and_each_displacement_has_its_checkpoint():
    set_up_psi4(HYDROGEN, "6-31g", mp_type="conv")
    ours = np.array(psi4.gradient("diagmc-mp3", diagmc_checkpoint="run.npz"))
    core.clean()
    assert ours == pytest.approx(np.array(psi4.gradient("mp3", dertype=0)), abs=1e-8)
    assert len(list(Path().glob("run.*.npz"))) == 3


def test_energy_that_stops_short_of_its_target_is_refused(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4(HYDROGEN, "6-31g", diagmc_target_error=1e-9, diagmc_max_time=0.05)
    with pytest.raises(DiagMCError, match=r"swamp.*diagmc_max_time"):
        psi4.gradient("diagmc-mp4")


@pytest.fixture
def targets(monkeypatch):
    """Collect the target error of each DiagMC job, and end the job there to save time."""
    found = []

    def stop(system, settings, watcher):
        found.append(settings.target_error)
        raise DiagMCError("Stopped by the test.")

    monkeypatch.setattr(method, "run_job", stop)
    set_up_psi4("He\n--\nHe 1 1.5", "6-31g", guess="core")
    return found


@pytest.mark.parametrize(
    ("driver", "name", "keywords"),
    [
        ("optimize", "diagmc-ccsd", {}),
        ("frequency", "diagmc-ccsd(t)", {}),
        ("properties", "diagmc-mp4", {}),
        ("gradient", "diagmc-mp2/6-31g + d:diagmc-mp4/3-21g", {}),
        ("gradient", "diagmc-mp4", {"bsse_type": "cp"}),
    ],
)
def test_energies_are_exact_unasked(targets, driver, name, keywords):
    with pytest.raises(DiagMCError, match="Stopped by the test"):
        getattr(psi4, driver)(name, **keywords)
    assert targets == [0]
    assert "DIAGMC_TARGET_ERROR" not in changed_options()


def test_energies_of_a_qcschema_gradient_are_exact_unasked(targets):
    job = {
        "schema_name": "qcschema_input",
        "schema_version": 1,
        "molecule": {"symbols": ["H", "H"], "geometry": [0, 0, 0, 0, 0, 1.4]},
        "driver": "gradient",
        "model": {"method": "diagmc-mp4", "basis": "6-31g"},
        "keywords": {},
    }
    (SCHEMA_RUNNER.run_json if IS_1_3 else SCHEMA_RUNNER.run_qcschema)(job)
    assert targets == [0]


@pytest.mark.skipif(IS_1_3, reason="Psi4 1.3 runs every sub-job itself")
def test_sub_jobs_for_other_processes_carry_the_target():
    set_up_psi4(HYDROGEN, "6-31g")
    tasks = psi4.gradient("diagmc-mp4", return_plan=True).task_list.values()
    assert {float(task.keywords["DIAGMC_TARGET_ERROR"]) for task in tasks} == {0}


def test_displacements_print_only_their_energies_and_warnings():
    set_up_psi4("H\nH 1 3.0", "sto-3g", guess="core")
    with method.results_collected() as results, pytest.warns(DiagMCWarning, match="diverges"):
        text = output_of(lambda: psi4.gradient("diagmc-mp3"))
    assert not [part for part in ("==> Series", "@RHF", "Input QCSchema") if part in text]
    assert text.count("Warning: The perturbation series diverges") == text.count("multireference") == 3
    for result in results:
        assert f"DIAGMC-MP3 total energy = {result.total_energy:.10f}" in text


def test_print_2_brings_the_reports_back():
    set_up_psi4(HYDROGEN, "sto-3g", guess="core", print=2)
    text = output_of(lambda: psi4.gradient("diagmc-mp2"))
    assert text.count("==> Series") == text.count("@RHF Final Energy") == 3


def test_a_quiet_psi4_stays_quiet():
    def job():
        core.be_quiet()
        psi4.properties("diagmc-mp2")

    set_up_psi4(HYDROGEN, "sto-3g", guess="core")
    assert output_of(job) == ""


def test_a_failed_displacement_shows_its_whole_output():
    def job():
        with pytest.raises(Exception, match=r"(?i)converge"):
            psi4.properties("diagmc-mp2")

    set_up_psi4(HYDROGEN, "6-31g", guess="core", maxiter=1)
    assert "@RHF iter" in output_of(job)


def test_last_result(monkeypatch):
    monkeypatch.setattr(latest, "_latest", [])
    with pytest.raises(DiagMCError, match=r"psi4\.energy"):
        last_result()
    set_up_psi4("1 1\nHe\nH 1 0.8", "6-31g", guess="core")
    energy = psi4.energy("diagmc-mp2.8")
    assert (last_result().method, last_result().total_energy) == ("mp2.8", energy)
    psi4.properties("diagmc-mp2.8")
    assert last_result().total_energy == pytest.approx(energy, abs=1e-9)
