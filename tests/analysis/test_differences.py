"""The parts of `reaction_energies` that run no SCF: its grammar, its budget, its table and its picture."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from diagmc_psi4 import DiagMCError, plot
from diagmc_psi4._plugin.budget import Budget, Claim, DifferenceBudget
from diagmc_psi4._plugin.stoichiometry import parse_reaction
from diagmc_psi4._results.differences import Difference, Differences

NAMES = ["OH-", "H3O+", "H2O", "2-butene", "108", "2 A", "A"]


@pytest.mark.parametrize(
    ("text", "net"),
    [
        ("H3O+ + OH- -> 2 H2O", {"H3O+": -1, "OH-": -1, "H2O": 2}),
        ("OH-->H3O+", {"OH-": -1, "H3O+": 1}),
        ("2 2-butene → 108 + 2 108", {"2-butene": -2, "108": 3}),
        ("2 A + 3/2 A -> .5 A + 2 2 A", {"2 A": 1, "A": -1}),
        ("A + 1/3 H2O -> A", {"H2O": Fraction(-1, 3)}),
    ],
)
def test_the_grammar(text, net):
    assert parse_reaction(text, NAMES) == net


@pytest.mark.parametrize(
    "text", ["A", "A -> A -> A", "-> A", "A + -> A", "A+A -> A", "0 A -> A", "1/0 A -> A", "-1 A -> A", 5]
)
def test_a_text_outside_the_grammar_is_refused(text):
    with pytest.raises(DiagMCError, match="The reaction"):
        parse_reaction(text, NAMES)


def targets_of(budget, count):
    targets = []
    for _ in range(count):
        targets.append(budget.next_target())
        budget.spend(targets[-1])
    return np.array(targets)


def test_one_difference_is_shared_as_a_composite_job_is():
    weights, costs = [-3.0, 3.0, 2.0], [50.0, 1.0, 700.0]
    claims = [Claim(abs(weight), cost) for weight, cost in zip(weights, costs, strict=True)]
    shared = targets_of(DifferenceBudget(1e-5, np.array([weights]), costs), 3)
    assert shared == pytest.approx(targets_of(Budget(1e-5, claims), 3))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_every_difference_meets_the_target_at_the_least_cost(seed):
    random = np.random.default_rng(seed)
    weights, costs = random.integers(-2, 3, (3, 4)).astype(float), 10 ** random.uniform(0, 3, 4)
    weights[0, ~weights.any(axis=0)] = 1
    variances = targets_of(DifferenceBudget(1.0, weights, costs), 4) ** 2
    assert max(weights**2 @ variances) == pytest.approx(1)
    best = minimize(
        lambda logs: np.log(costs @ np.exp(-logs)),
        np.full(4, -3.0),
        constraints={"type": "ineq", "fun": lambda logs: 1 - weights**2 @ np.exp(logs)},
    )
    assert best.success
    assert np.sum(costs / variances) == pytest.approx(np.exp(best.fun), rel=0.01)


def test_an_exact_molecule_leaves_its_share_to_the_others():
    budget = DifferenceBudget(1e-5, np.array([[-1.0, 2.0, 0.0], [-1.0, 0.0, 1.0]]), [1, 1, 1])
    budget.spend(0.0)
    assert targets_of(budget, 2) == pytest.approx([5e-6, 1e-5], rel=0.01)


def test_the_table_shows_both_units_and_no_small_error_as_zero():
    def rows(error):
        table = Differences(
            {"a": Difference(0.01, 1e-4), "b": Difference(-0.001, error)}, "Title", "Reaction"
        )
        return [line.split() for line in str(table).splitlines()[-2:]]

    assert rows(1e-5) == [
        ["a", "6.2751", "+/-", "0.0628", "26.255", "+/-", "0.263"],
        ["b", "-0.6275", "+/-", "0.0063", "-2.625", "+/-", "0.026"],
    ]
    assert rows(1e-12)[1] == ["b", "-0.627509", "+/-", "0.000001", "-2.625500", "+/-", "0.000001"]


@pytest.mark.slow
def test_names_stay_text_in_html_and_in_the_picture():
    name = r"<i>A</i> & $\unknown$"
    table = Differences({name: Difference(0.01, 1e-4)}, name, "Reaction", [name])
    assert table._repr_html_().count("&lt;i&gt;A&lt;/i&gt; &amp; <span>$</span>") == 3
    (axes,) = plot(table, "bars.png").axes  # Drawing the name as a formula would fail.
    assert axes.patches[0].get_width() == pytest.approx(6.275, abs=1e-3)


def test_a_scan_is_drawn_against_its_sorted_coordinate():
    table = Differences({114: Difference(0, 0), "108": Difference(0.01, 1e-4)}, "Title", "Molecule")
    assert plot(table).axes[0].lines[0].get_xydata().ravel() == pytest.approx([108, 6.275, 114, 0], abs=1e-3)
