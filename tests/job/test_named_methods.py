"""A method is a weighted sum of terms, and its target is the error of that sum."""

import json
import math
import pickle
from pathlib import Path

import pytest
from helpers import synthetic
from helpers.fcidumps import psi4_text
from helpers.systems import random_model, reference_series
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, compute
from diagmc_psi4._cli.main import main
from diagmc_psi4._job.saved import result_of
from diagmc_psi4._results.result import spin_components

MODEL = random_model(2, 4)


@settings(max_examples=6)
@given(st.sampled_from([2, (2, 1)]), st.sampled_from([0.0, 0.05]), st.integers(0, 1000))
def test_each_method_is_its_terms_and_computes_no_others(nocc, fov, seed):
    model = random_model(nocc, 4, seed, fov=fov)
    whole = compute(model, 4, target_error=0)
    second, third, fourth = (row.energy for row in whole.orders.values())
    of_order_4 = {term.name: term.energy for term in whole.terms if term.order == 4}
    triples = of_order_4["triples"] + of_order_4.get("triples with singles", 0.0)
    opposite, same = spin_components(whole)
    scaled = second + opposite / 5 - 2 * same / 3
    expected = {
        "mp2.5": second + third / 2,
        "mp3.5": second + third + fourth / 2,
        "MP4(DQ)": second + third + of_order_4["doubles"] + of_order_4["quadruples"],
        "mp4(sdq)": second + third + fourth - triples,
        "diagmc-mp4(sdtq)": second + third + fourth,
        "scs-mp2": scaled,
        "scs-mp3": scaled + third / 4,
    }
    for name, energy in expected.items():
        result = compute(model, method=name, target_error=0)
        assert (result.correlation_energy, result.error) == (pytest.approx(energy, abs=1e-13), 0)
        assert pickle.loads(pickle.dumps(result)).total_energy == result.total_energy
        has_triples = any("triples" in term.name for term in result.terms)
        assert has_triples == (4 in result.orders) == (name in ("mp3.5", "diagmc-mp4(sdtq)"))


def test_one_electron_of_each_spin_has_no_same_spin_energy_and_a_high_spin_state_no_other():
    for nocc, empty in ((1, 1), ((1, 1), 1), ((3, 0), 0)):
        parts = spin_components(compute(random_model(nocc, 6), 2))
        assert parts[empty] == pytest.approx(0, abs=1e-15)
        assert parts[1 - empty] < 0


def test_target_is_that_of_the_methods_own_energy(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws(orders=(3, 4), spreads=(0.0, 0.01)))
    whole, half = (compute(MODEL, method=name, target_error=2e-5, seed=1) for name in ("mp4", "mp3.5"))
    assert 1.7e-5 < half.error <= 2e-5
    assert half.error == pytest.approx(half.orders[4].error / 2)
    assert half.steps / whole.steps == pytest.approx(1 / 4, rel=0.4)


def test_noise_that_two_orders_share_is_weighed_with_them(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws(orders=(3, 4), spreads=(0.01, -0.03)))
    result = compute(MODEL, method="mp3.5", steps=20_000, seed=1)
    assert result.error == pytest.approx(0.005 / math.sqrt(20_000), rel=0.2)
    assert result.error == pytest.approx(result.orders[3].error / 2)


@pytest.mark.parametrize("name", ["mp3.5", "scs-mp3", "mp4(sdq)"])
def test_checkpoint_knows_its_method(name):
    job = {"method": name, "seed": 1, "checkpoint": "run"}
    first = compute(MODEL, steps=20_000, **job)
    assert (result_of(["run"]).method, result_of(["run"]).total_energy) == (name, first.total_energy)
    assert result_of(["run"]).error == first.error
    assert compute(MODEL, steps=40_000, **job) == compute(MODEL, steps=40_000, method=name, seed=1)
    with pytest.raises(DiagMCError, match="different"):
        compute(MODEL, 4, checkpoint="run")


def test_command_line(capsys):
    Path("FCIDUMP").write_text(psi4_text("h2/cc-pvdz"))
    assert main(["run", "FCIDUMP", "--method", "mp2.5", "--json"]) == 0
    answer, series = json.loads(capsys.readouterr().out), reference_series("h2/cc-pvdz")
    assert (answer["method"], answer["order"]) == ("mp2.5", 3)
    assert answer["correlation_energy"] == pytest.approx(series[2] + series[3] / 2, abs=1e-8)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "mp6.5"}, "no method mp6.5"),
        ({"method": 4.5}, "method must be a name"),
        ({"method": "mp4.5", "order": 4}, "only one"),
        ({"method": "scs-mp2", "scheme": "bare"}, "scheme to auto"),
        ({"method": "mp5.5", "target_error": 0}, "exact sum"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(DiagMCError, match=message):
        compute(MODEL, **keywords)
