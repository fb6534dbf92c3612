"""Counterpoise, extrapolations and focal points: streams, checkpoints and the combined error bar."""

import copy
import dataclasses
import math
import warnings
from pathlib import Path

import numpy as np
import psi4
import pytest
from helpers import synthetic
from helpers.psi4_jobs import HYDROGEN, changed_options, output_of
from helpers.systems import set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, DiagMCWarning, energy_with_error
from diagmc_psi4._plugin.method import results_collected
from diagmc_psi4._results.result import notes_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The run is too short")]

HELIUM_DIMER = "He 0 0 0\n--\nHe 0 0 2.5"
LARGER, SMALLER = 27 / 19, -8 / 19
"""Weights of the X⁻³ extrapolation from double and triple zeta."""


def run_schema(job):
    if hasattr(psi4, "schema_wrapper") and hasattr(psi4.schema_wrapper, "run_qcschema"):
        return psi4.schema_wrapper.run_qcschema(job).dict()
    return psi4.json_wrapper.run_json(job)


def run(name, **keywords):
    with results_collected() as results:
        energy = psi4.energy(name, **keywords)
    return energy, results


@pytest.mark.filterwarnings("ignore:The combined energy")
def test_sub_jobs_keep_settings_and_have_their_own_streams_and_checkpoints():
    set_up_psi4(
        HELIUM_DIMER, "6-31g", guess="core", diagmc_seed=5, diagmc_scheme="bare", diagmc_checkpoint="Run.npz"
    )
    energy, results = run("diagmc-mp3", bsse_type="cp", diagmc_steps=20_000)
    assert {(result.scheme, result.steps) for result in results} == {("bare", 20_000)}
    assert len({result.seed for result in results} - {5}) == len(results) >= 3
    assert len({result.correlation_energy for result in results}) == len(results)
    saved = sorted(Path().glob("Run.*.npz"))
    assert len(saved) == len(results)

    _, longer = run("diagmc-mp3", bsse_type="cp", diagmc_steps=40_000)
    assert sorted(Path().glob("Run.*.npz")) == saved
    assert [(result.seed, result.steps) for result in longer] == [(result.seed, 40_000) for result in results]

    again, _ = run("diagmc-mp3", bsse_type="cp", diagmc_steps=20_000, diagmc_checkpoint="")
    assert again == pytest.approx(energy, abs=1e-9)


def test_identical_sub_jobs_have_different_streams(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4(HYDROGEN, "6-31g", diagmc_seed=5, diagmc_steps=5000)
    stages = [{"wfn": "diagmc-mp4", "basis": "6-31g", "options": {"print": level}} for level in (1, 2)]
    cbs = "cbs" if not callable(getattr(psi4.driver.driver_nbody, "nbody_gufunc", None)) else psi4.cbs
    _, results = run(cbs, cbs_metadata=stages)
    assert len({result.seed for result in results}) == len(results) >= 2


def test_sub_job_sent_from_another_process_has_its_own_stream():
    job = {
        "schema_name": "qcschema_input",
        "schema_version": 1,
        "molecule": {"symbols": ["He"], "geometry": [0.0, 0.0, 0.0]},
        "driver": "energy",
        "model": {"method": "diagmc-mp2", "basis": "6-31g"},
        "keywords": {"diagmc_seed": 5},
    }
    with results_collected() as results:
        for extras in ({}, {"wfn_qcvars_only": True}):
            run_schema(copy.deepcopy(job) | {"extras": extras})
    assert [result.seed == 5 for result in results] == [True, False]


def test_levels_of_a_many_body_expansion_can_be_replayed(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4(HELIUM_DIMER, "6-31g", guess="core", diagmc_seed=1, diagmc_steps=5000)
    with results_collected() as results:
        levels = {1: "diagmc-mp4", 2: "hf"}
        _, error = energy_with_error("", bsse_type="nocp", levels=levels, return_total_data=True)
    assert len(results) == 2
    assert error == pytest.approx(math.hypot(*(result.error for result in results)), rel=1e-6)


def test_job_with_a_basis_in_its_name_is_a_plain_job():
    set_up_psi4(HYDROGEN, "sto-3g", diagmc_seed=5, diagmc_checkpoint="Run.npz", diagmc_scheme="bare")
    _, (result,) = run("diagmc-mp3/6-31g", diagmc_steps=20_000)
    assert result.seed == 5
    saved = Path("Run.npz").read_bytes()
    with pytest.raises(DiagMCError, match=r"Run\.npz"):
        psi4.energy("diagmc-mp3/3-21g")
    assert Path("Run.npz").read_bytes() == saved


def test_counterpoise_error_counts_only_the_jobs_in_the_dimer_basis(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4(HELIUM_DIMER, "6-31g", guess="core", diagmc_seed=1)
    with results_collected() as results:
        energy, error = energy_with_error(
            "diagmc-mp4", bsse_type="cp", return_total_data=False, diagmc_steps=5000
        )
    assert {result.steps for result in results} == {5000}
    used = [result for result in results if result not in monomers_in_own_basis(results)]
    assert len(used) == 3
    assert error == pytest.approx(math.hypot(*(result.error for result in used)), rel=1e-6)
    assert psi4.variable("CURRENT ENERGY") == energy


def monomers_in_own_basis(results):
    alone = -2.8551604262  # He/6-31G
    return [result for result in results if abs(result.reference_energy - alone) < 1e-8]


def test_focal_point_error_minds_the_covariance_between_orders(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws(orders=(2, 3), spreads=(0.02, 0.01)))
    set_up_psi4("He", "sto-3g", diagmc_seed=1, diagmc_steps=5000)
    with results_collected() as results:
        _, error = energy_with_error("diagmc-mp2/cc-pv[dt]z + D:diagmc-mp3/cc-pvdz")
    small, large = sorted(results, key=lambda result: -result.reference_energy)
    # In cc-pVDZ one job gives both orders, and here they share all their noise.
    from_small = SMALLER * small.orders[2].error + small.orders[3].error
    assert error == pytest.approx(math.hypot(LARGER * large.error, from_small), rel=1e-5)


def test_half_orders_enter_a_focal_point_with_their_weights(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws(orders=(3, 4), spreads=(0.02, 0.01)))
    set_up_psi4("He", "sto-3g", diagmc_seed=1, diagmc_steps=5000)
    with results_collected() as results:
        _, error = energy_with_error("diagmc-mp2.5/cc-pvtz + D:diagmc-mp3.5/cc-pvdz")
    small, large = sorted(results, key=lambda result: -result.reference_energy)
    from_small = (small.orders[3].error + small.orders[4].error) / 2
    assert error == pytest.approx(math.hypot(large.orders[3].error / 2, from_small), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "native"),
    [
        ("diagmc-mp/cc-pv[dt]z", "mp4/cc-pv[dt]z"),
        ("diagmc-mp2/cc-pvtz + D:diagmc-mp4(sdq)/cc-pvdz", "mp2/cc-pvtz + D:mp4(sdq)/cc-pvdz"),
        ("mp2/cc-pvtz + D:diagmc-mp4/cc-pvdz", "mp2/cc-pvtz + D:mp4/cc-pvdz"),
    ],
)
def test_combined_energy_agrees_with_psi4(name, native):
    set_up_psi4("Be", "sto-3g", mp2_type="conv", mp_type="conv", diagmc_seed=2)
    energy, error = energy_with_error(name, diagmc_target_error=2e-6)
    assert error == 0
    core.clean()
    assert abs(energy - psi4.energy(native)) < 2e-8


def test_plain_job_has_its_own_error_and_replays_leave_no_trace(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4(HYDROGEN, "6-31g", diagmc_seed=1, diagmc_steps=5000)
    answers = []
    text = output_of(lambda: answers.extend(energy_with_error("diagmc-mp4", return_wfn=True)))
    energy, error, wfn = answers
    assert error == pytest.approx(psi4.variable("DIAGMC-MP4 CORRELATION ERROR"), rel=1e-8)
    assert energy == psi4.variable("DIAGMC-MP4 TOTAL ENERGY") == wfn.variable("DIAGMC-MP4 TOTAL ENERGY")
    assert text.count("==> Series <==") == text.count("DiagMC combined energy") == 1
    assert energy_with_error("hf")[1] == 0


@pytest.mark.parametrize(
    ("name", "keywords"), [("diagmc-mp4", {"bsse_type": "cp"}), ("diagmc-mp4/cc-pv[dt]z", {})]
)
def test_plain_energy_gives_the_combined_error_too(name, keywords, monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4(HELIUM_DIMER if keywords else "He", "6-31g", guess="core", diagmc_seed=1, diagmc_steps=5000)
    energy, error = energy_with_error(name, **keywords)
    answers = []
    text = output_of(lambda: answers.extend(psi4.energy(name, return_wfn=True, **keywords)))
    assert f"DiagMC combined energy: {energy:.10f} +/- {error:.10f} Eh" in text
    for holder in (core, answers[1]):
        ours = {key: value for key, value in holder.scalar_variables().items() if key.startswith("DIAGMC")}
        assert ours.pop("DIAGMC STEPS") >= 10_000
        names = "DIAGMC COMBINED ERROR", "DIAGMC-MP4 CORRELATION ERROR", "DIAGMC CONVERGED"
        assert [ours[name] for name in names] == pytest.approx([error, error, 1])


def test_qcschema_result_of_an_extrapolation_has_the_error(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws())
    set_up_psi4("He", "sto-3g")
    job = {
        "schema_name": "qcschema_input",
        "schema_version": 1,
        "molecule": {"symbols": ["He"], "geometry": [0.0, 0.0, 0.0]},
        "driver": "energy",
        "model": {"method": "diagmc-mp4/cc-pv[dt]z", "basis": ""},
        "keywords": {"diagmc_steps": 5000, "diagmc_seed": 1},
    }
    with results_collected() as results:
        variables = run_schema(job)["extras"]["qcvars"]
    small, large = sorted(results, key=lambda result: -result.reference_energy)
    expected = math.hypot(SMALLER * small.error, LARGER * large.error)
    assert variables["DIAGMC COMBINED ERROR"] == pytest.approx(expected, rel=1e-5)
    assert variables["DIAGMC CONVERGED"] == 1


def test_noise_larger_than_the_number_is_warned_of(monkeypatch):
    second_order = dataclasses.replace(synthetic.SECOND_ORDER, energy=0.0)
    synthetic.use(monkeypatch, Symmetric(means=(0.0, 0.0), spreads=(1.0, 1.0)), exact=(second_order,))
    set_up_psi4(HELIUM_DIMER, "6-31g", guess="core", diagmc_seed=1, diagmc_steps=4000)
    with pytest.warns(DiagMCWarning, match="not twice its error bar.*diagmc_target_error to 0"):
        psi4.energy("diagmc-mp4", bsse_type="cp", return_total_data=False)


class Symmetric(synthetic.Draws):
    """Has an error bar, but its mean comes out as 0."""

    def run(self, seed, steps, stop):
        noise = np.sort(np.random.default_rng(seed).normal(size=steps))
        return synthetic.blocks_of(steps, np.ones(steps), np.outer(noise - noise.mean(), self.spreads))


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("diagmc-mp4", {}),
        ("diagmc-mp4", {"bsse_type": "cp", "return_total_data": False}),
        ("diagmc-mp/cc-pv[dt]z", {}),
        ("diagmc-mp3.5/cc-pv[dt]z", {}),
        ("mp2/cc-pv[dt]z + D:diagmc-mp4/cc-pvdz", {}),
    ],
)
def test_combined_error_is_met_and_not_overshot(name, keywords, monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws(spreads=(0.0, 0.01)))
    set_up_psi4(HELIUM_DIMER if keywords else "He", "6-31g", guess="core", diagmc_seed=1)
    with results_collected() as results:
        _, error = energy_with_error(name, combined_error=2e-5, **keywords)
    assert 1.4e-5 < error <= 2e-5
    assert len({result.reference_energy for result in results}) >= len(results) - 2  # none ran twice


def test_combined_error_is_met_when_noise_cancels_between_orders(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws(orders=(4, 5, 3), means=(0, 0, 0), spreads=(0.01, -0.02, 0)))
    set_up_psi4("He", "sto-3g", diagmc_seed=1)
    _, error = energy_with_error("diagmc-mp4/cc-pvtz + D:diagmc-mp5/cc-pvdz", combined_error=5e-5)
    assert 2e-5 < error <= 5e-5


def test_error_of_a_sub_job_reaches_the_user_as_it_is(monkeypatch):
    set_up_psi4(HELIUM_DIMER, "6-31g", guess="core")
    before = changed_options()

    def refused():
        with monkeypatch.context() as patch, pytest.raises(DiagMCError, match=r"^This job needs") as refusal:
            synthetic.use(patch, memory=10**13)
            psi4.energy("diagmc-mp4", bsse_type="cp", diagmc_seed=1)
        assert len(str(refusal.value)) < 400
        core.print_out("still here")

    assert "still here" in output_of(refused)
    assert changed_options() == before
    assert math.isfinite(psi4.energy("diagmc-mp2", bsse_type="cp"))


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        ("1 1\nNa 0 0 -2.25\n--\n0 1\nO 0 0 0\nH 0 0.76 0.59\nH 0 -0.76 0.59", {"freeze_core": True}),
        ("Be 0 0 0\n--\nBe 0 0 3", {"num_frozen_docc": 1}),
        ("Be 0 0 0\n--\nBe 0 0 3", {"freeze_core": True}),
    ],
)
def test_frozen_cores_that_do_not_add_up_are_warned_of(geometry, options):
    set_up_psi4(geometry, "sto-3g", guess="core", **options)
    with results_collected() as results, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        psi4.energy("diagmc-mp2", bsse_type="cp", return_total_data=False)
    whole = min(results, key=lambda result: result.reference_energy)
    parts = [
        int(notes_of(result)["frozen core"]) for result in results if "@" in notes_of(result)["molecule"]
    ]
    adds_up = int(notes_of(whole)["frozen core"]) == sum(parts)
    assert adds_up == (geometry.startswith("Be") and "freeze_core" in options)
    assert any("in its fragments" in str(warning.message) for warning in caught) != adds_up


NEON_DIMER = "Ne 0 0 0\n--\nNe 0 0 3.1"


def test_weakly_bound_dimer_is_not_noise_at_the_default_target():
    set_up_psi4(NEON_DIMER, "aug-cc-pvdz", freeze_core=True, diagmc_seed=1)
    energy = psi4.energy("diagmc-mp4", bsse_type="cp", return_total_data=False)
    assert energy == pytest.approx(-8.97e-6, abs=1e-8)  # Psi4's own MP4
    assert (psi4.variable("DIAGMC COMBINED ERROR"), psi4.variable("DIAGMC CONVERGED")) == (0, 1)


@pytest.mark.filterwarnings("ignore:The combined energy")
def test_weakly_bound_dimer_has_an_honest_error_bar_when_it_is_noise():
    set_up_psi4(NEON_DIMER, "aug-cc-pvdz", freeze_core=True, diagmc_seed=1, diagmc_steps=3000)
    energy = psi4.energy("diagmc-mp4", bsse_type="cp", return_total_data=False)
    assert 0 < abs(energy + 8.97e-6) < 4 * psi4.variable("DIAGMC COMBINED ERROR") < 4e-3


def test_combined_error_of_zero_is_exact():
    set_up_psi4("Be", "sto-3g")
    energy, error = energy_with_error("diagmc-mp4/cc-pv[dt]z", combined_error=0)
    core.clean()
    assert (energy, error) == (pytest.approx(psi4.energy("mp4/cc-pv[dt]z"), abs=1e-8), 0)
