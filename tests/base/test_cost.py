"""The cost model: sums of costs, and the peak over the lifetimes of arrays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4._base.cost import Cost, Step, alive, kept, peak, seconds

COSTS = st.builds(Cost, *[st.floats(0, 1e12)] * 5)


@settings(derandomize=True, max_examples=30)
@given(COSTS, COSTS, st.integers(0, 100))
def test_seconds_are_linear_in_the_costs(first, second, times):
    expected = first.seconds + times * second.seconds
    assert (first + np.int64(times) * second).seconds == pytest.approx(expected)
    assert seconds([Step("a", first), Step("b", times * second)]) == pytest.approx(expected)


def test_the_peak_counts_only_what_is_alive_together():
    steps = [
        Step("a", keeps={"t": 10, "u": 20}, work=5),
        Step("b", keeps={"t": 10}, work=7),
        Step("c", keeps={"u": 0, "rows": 25}),
    ]
    assert [peak(steps[:count]) for count in range(4)] == [0, 35, 37, 37]
    assert kept(steps) == 35


def test_an_intermediate_lives_from_its_first_use_to_its_last():
    steps = [Step("a"), Step("b", needs={"u": 20}), Step("c", work=1), Step("d", needs={"u": 20}), Step("e")]
    assert alive(steps) == [0, 20, 21, 20, 0]
