"""A checkpoint of nearly the same Hamiltonian never makes the energy wrong beyond its error bar."""

import dataclasses
import warnings

import pytest
from helpers.systems import changed, random_model
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, DiagMCWarning, compute
from diagmc_psi4._base import machine
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._job.saved import result_of
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.result import notes_of
from diagmc_psi4._schemes import engine

MODEL = random_model(3, 6, strength=0.03)


def shifted(shift):
    """With its lowest virtual orbital raised, as by a weak field."""
    system = system_of(MODEL)
    energies = system.orbitals[0].energies.copy()
    energies[3 + energies[3:].argmin()] += shift
    orbitals = (dataclasses.replace(system.orbitals[0], energies=energies),) * 2
    arrays = {spins: system.integrals.block("nnnn", spins) for spins in ((0, 0), (0, 1), (1, 1))}
    return changed(MODEL, orbitals=orbitals, integrals=DenseIntegrals(orbitals, arrays))


@settings(max_examples=8)
@given(st.floats(-10, -5), st.sampled_from([0, 1e-4]))
def test_an_exact_result_is_this_jobs(tmp_path_factory, exponent, target):
    job = {"target_error": target, "checkpoint": tmp_path_factory.mktemp("exact") / "run"}
    compute(MODEL, **job)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DiagMCWarning)
        resumed = compute(shifted(10**exponent), **job)
    fresh = compute(shifted(10**exponent), target_error=0)
    assert (resumed.correlation_energy, resumed.error) == (
        pytest.approx(fresh.correlation_energy, abs=1e-15),
        0,
    )


def test_sums_that_are_made_again_are_warned_of():
    compute(MODEL, target_error=0, checkpoint="run")
    with pytest.warns(DiagMCWarning, match="slightly different Hamiltonian"):
        compute(shifted(1e-5), target_error=0, checkpoint="run")


@pytest.mark.parametrize("shift", [1e-8, 1e-5])
def test_draws_go_on_where_the_change_is_far_below_their_error(shift):
    compute(MODEL, steps=20_000, checkpoint="run")
    resumed = compute(shifted(shift), steps=30_000, checkpoint="run")
    assert notes_of(resumed)["resumed at"] == "20,000 steps"
    assert resumed.orders[2].energy == compute(shifted(shift), 2).correlation_energy


def test_draws_are_refused_where_it_is_not():
    compute(MODEL, steps=20_000, checkpoint="run")
    saved = result_of(["run"])
    with pytest.raises(DiagMCError, match="slightly different Hamiltonian"):
        compute(shifted(1e-5), target_error=saved.error * 1e-4, checkpoint="run")
    assert result_of(["run"]) == saved


def test_merging_warns_of_it():
    for seed, model in enumerate((MODEL, shifted(2e-5))):
        compute(model, target_error=0, seed=seed, checkpoint=f"run{seed}")
    assert "slightly different Hamiltonians" in result_of(["run0", "run1"]).warnings[0]


def test_what_the_process_holds_does_not_choose_the_estimator(monkeypatch):
    planned, cost_estimate_of = [], engine.cost_estimate_of
    monkeypatch.setattr(
        engine, "cost_estimate_of", lambda *job: planned.append(job[-1]) or cost_estimate_of(*job)
    )
    monkeypatch.setattr(machine, "_group_limits", lambda: [4 * 10**9])
    for held in (10**8, 3 * 10**9):
        monkeypatch.setattr(machine, "_status", lambda field, held=held: held)
        compute(MODEL, memory="8 GB")
    assert planned[0] == planned[1] < 4e9
