"""A diverging series is flagged early and in every output, and a well-behaved one never is."""

import json
import math
import pickle
import warnings

import numpy as np
import psi4
import pytest
from helpers.systems import DATA, random_model, set_up_psi4
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._job.compute import run_job
from diagmc_psi4._job.early_warning import EarlyWarning
from diagmc_psi4._job.progress import Watcher
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.divergence import divergence_warning
from diagmc_psi4._results.report import as_data, format_report
from diagmc_psi4._sampling.terms import ExactTerm, Term

STRETCHED_N2 = "N\nN 1 1.6"


def exact(*energies):
    return {order: (energy, 0.0) for order, energy in enumerate(energies, 2)}


def hamiltonian_of(geometry):
    set_up_psi4(geometry, "sto-3g", freeze_core=True)
    return Hamiltonian.from_psi4(psi4.energy("hf", return_wfn=True)[1])


class Diary(Watcher):
    def __init__(self):
        self.events = []

    def finished(self, stage, energy=None):
        self.events.append(stage)

    def warn(self, text):
        self.events.append("warning")


@pytest.mark.parametrize("name", ["mpn.json", "any-orbitals.json"])
def test_no_reference_series_warns_at_any_order(name):
    for case in json.loads((DATA / name).read_text()):
        assert divergence_warning(exact(*case["orders"].values())) is None, case["id"]


def test_the_slow_series_of_beryllium_does_not_warn():
    hamiltonian = hamiltonian_of("Be")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DiagMCWarning)
        result = compute(hamiltonian, 5, seed=1)
    assert not [one for one in caught if one.category is DiagMCWarning]
    assert result.series_diagnostic == pytest.approx(0.16, abs=0.01)
    assert "DO NOT RELY" not in format_report(result)


@pytest.mark.parametrize("order", [3, 4, 5])
def test_nickel_carbonyl_warns_at_every_order(order):
    """These are the orders of NiCO/def2-SVP on PBE0 orbitals, where MP4.5 is 285 kcal/mol off."""
    assert f"order {order} is" in divergence_warning(exact(*[-0.88, 0.44, -0.87, 2.07][: order - 1]))


def test_noise_alone_does_not_warn():
    random = np.random.default_rng(1)
    for error in 10 ** random.uniform(-3, 1, 2000):
        assert not divergence_warning(exact(-1, -0.1, -0.1) | {5: (random.normal(-0.19, error), error)})
    assert not divergence_warning(exact(-1, -0.1, -0.1) | {5: (9.0, math.inf)})
    assert not divergence_warning({2: (-0.01, 0.2), 3: (-0.1, 0.0)})
    assert divergence_warning(exact(-1, -0.1, -0.1) | {5: (0.3, 0.01)})


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-0.3, 0.55) | st.floats(0.75, 3) | st.floats(-3, -0.4), st.integers(2, 9))
def test_a_geometric_series_warns_according_to_its_ratio(ratio, count):
    assert bool(divergence_warning(exact(*-(ratio ** np.arange(count))))) == (not -0.3 <= ratio <= 0.55)


@pytest.mark.parametrize(
    ("energies", "scheme", "expected"),
    [
        ([-1, 0.1, -0.5], "auto", "the exact terms of order 4 are 0.50 times"),
        ([-1, 0.1, -0.1, 0.5], "auto", "the exact terms of order 5 are -0.50 times"),
        ([-1, 0.1, 0.5], "auto", None),  # the triples may still cancel it
        ([-1, 0.1, -0.1, 0.3], "auto", None),
        ([-1, 0.9], "topology", None),
    ],
)
def test_an_incomplete_order_warns_only_if_the_triples_cannot_mend_it(energies, scheme, expected):
    said = []
    watch = EarlyWarning(Settings(order=5, scheme=scheme), said.append, reports=True)
    terms = [ExactTerm(Term("doubles", order), energy, 0.0) for order, energy in enumerate(energies, 2)]
    watch.after_term(terms)
    assert not said
    watch.after_all_terms(terms)
    watch.after_all_terms(terms)
    assert [expected in text for text in said] == ([True] if expected else [])


def test_stretched_nitrogen_warns_before_order_5_and_in_the_result():
    diary = Diary()
    result = run_job(system_of(hamiltonian_of(STRETCHED_N2)), Settings(order=5, seed=1), diary)
    before = diary.events[: diary.events.index("warning")]
    assert max(stage.order for stage in before if isinstance(stage, Term)) <= 4
    assert diary.events.count("warning") == 1
    (warning,) = result.warnings
    assert "diagmc-ccsd(t)" in warning and "multireference" in warning
    assert "DO NOT RELY" in format_report(result)
    assert "Sampling converged = yes" in format_report(result)
    assert as_data(result)["series_diagnostic"] == abs(result.orders[5].energy / result.orders[2].energy)


def test_psi4_gets_the_variable_and_the_warning():
    set_up_psi4(STRETCHED_N2, "sto-3g", freeze_core=True)
    with pytest.warns(DiagMCWarning, match="series diverges"):
        psi4.energy("diagmc-mp4")
    second, fourth = (psi4.variable(f"DIAGMC-MP{order} CORRECTION ENERGY") for order in (2, 4))
    assert psi4.variable("DIAGMC SERIES DIAGNOSTIC") == pytest.approx(abs(fourth / second))


def test_the_diagnostic_of_special_series():
    model = random_model(2, 4, strength=0.03)
    assert compute(model, 2).series_diagnostic is None
    assert compute(random_model((1, 0), 3), 4).series_diagnostic == 0
    partial = compute(model, method="mp4(sdq)")
    fourth = partial.correlation_energy - partial.orders[3].correlation_energy
    assert partial.series_diagnostic == pytest.approx(abs(fourth / partial.orders[2].energy))


def test_a_result_of_the_first_release_has_the_diagnostic():
    result = pickle.loads((DATA / "result-9fdbae4.pickle").read_bytes())["result"]
    assert result.series_diagnostic == abs(result.orders[max(result.orders)].energy / result.orders[2].energy)
