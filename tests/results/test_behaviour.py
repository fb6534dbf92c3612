import numpy as np
import pytest
from helpers.oracle import exact_series
from helpers.systems import random_model
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import compute
from diagmc_psi4._results.behaviour import describe_signs, describe_sizes
from diagmc_psi4._results.report import format_report


@pytest.mark.parametrize(
    ("series", "errors", "signs", "sizes"),
    [
        ([-39, -13, -6, -3, -1], [0, 0, 0.1, 0.1, 0.1], "monotonic (- - - - -)", "shrinking at every order"),
        ([-200, 7, -9, 3, -2], [0] * 5, "alternating (- + - + -)", "shrinking over every two orders"),
        (
            [-780, -30, -39, 2, -6],
            [0] * 5,
            "alternating from order 4 (- - - + -)",
            "shrinking over every two",
        ),
        ([-200, 7, -9, -3, -2], [0] * 5, "monotonic from order 4 (- + - - -)", "shrinking over every two"),
        (
            [-500, 90, -200, 190, -310],
            [0] * 5,
            "alternating",
            "not shrinking: order 6 is no smaller than order 4",
        ),
        (
            [-200, -7, -5, -0.2, -0.4],
            [0, 0, 0.1, 0.1, 0.1],
            "not known within the error bars (- - - ? -)",
            "shrinking over",
        ),
        ([-200, -7, -5, -4, -4.5], [0, 0, 0.1, 0.1, 1], "monotonic", "not known"),
        ([-200, -7, -5, 0], [0, 0, 0.1, np.inf], "not known within the error bars (- - - ?)", "not known"),
        (
            [-4, 0, 2, 0, -1],
            [0] * 5,
            "neither monotonic nor alternating so far (- 0 + 0 -)",
            "shrinking over",
        ),
    ],
)
def test_series_are_told_apart(series, errors, signs, sizes):
    series, covariance = 1e-3 * np.array(series), np.diag((1e-3 * np.array(errors)) ** 2)
    assert describe_signs(series, covariance).startswith(signs)
    assert describe_sizes(series, covariance).startswith(sizes)


def test_an_error_that_two_orders_share_cancels_in_their_difference():
    series, apart = np.array([-9.0, -5.0, -2.0, -1.9]), np.diag([0, 0, 0.01, 0.01])
    together = apart + 0.0099 * np.eye(4)[[0, 1, 3, 2]] * [0, 0, 1, 1]
    assert describe_sizes(series, apart) == "shrinking over every two orders"
    assert describe_sizes(series, together) == "shrinking at every order"


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(0.1, 0.9) | st.floats(1.1, 3), st.sampled_from([1, -1]), st.integers(3, 9))
def test_geometric_series(ratio, sign, count):
    series, exact = -((sign * ratio) ** np.arange(count)), np.zeros((count, count))
    assert describe_signs(series, exact).startswith("monotonic (" if sign > 0 else "alternating (")
    assert describe_sizes(series, exact).startswith("shrinking at every" if ratio < 1 else "not shrinking")


def test_the_report_has_it_from_order_4():
    model = random_model(2, 4, strength=0.03)
    marks = " ".join("+" if energy > 0 else "-" for energy in exact_series(model, 4).values())
    assert f"({marks})\n    Sizes      = shrinking at every order" in format_report(compute(model, 4, seed=1))
    assert "Sizes" not in format_report(compute(model, 3))
