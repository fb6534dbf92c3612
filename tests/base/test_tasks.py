"""The task runner: which rank runs which task, and when ranks share a sum at all."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diagmc_psi4._base.tasks import (
    FLOP_PER_BYTE,
    FLOP_WORTH_SHARING,
    RankGroup,
    distributed,
    on_ranks,
    own_range,
    own_tasks,
    run_tasks,
    shared_sum,
    sum_tasks,
)


@given(st.lists(st.integers(0, 50), max_size=12), st.integers(1, 5))
def test_ranks_take_each_item_once_and_about_equal_loads(costs, size):
    def on_each_rank(choose):
        for rank in range(size):
            with on_ranks(RankGroup(rank, size)), distributed(1e15, 0):
                yield choose()

    items = list(range(len(costs)))
    for shares in (
        list(on_each_rank(lambda: own_tasks(items, costs))),
        list(on_each_rank(lambda: own_range(np.array(costs)))),
    ):
        assert sorted(item for share in shares for item in share) == items
        assert (
            max(sum(costs[item] for item in share) for share in shares)
            <= sum(costs) / size + max([0, *costs]) + 1
        )


@pytest.mark.parametrize(
    ("flop", "nbytes", "shared"),
    [
        (FLOP_WORTH_SHARING / 2, 0, False),
        (FLOP_WORTH_SHARING, 0, True),
        (1.9e9 * FLOP_PER_BYTE, 10**9, False),
        (2.1e9 * FLOP_PER_BYTE, 10**9, True),
    ],
)
def test_two_ranks_share_only_what_saves_more_than_the_exchange_costs(flop, nbytes, shared):
    with on_ranks(RankGroup(1, 2)), distributed(flop, nbytes):
        assert own_tasks(range(4)) == ([1, 3] if shared else [0, 1, 2, 3])


def test_only_a_shared_sum_divides_tasks_or_sends_anything():
    sent, out = [], np.zeros(4)
    with on_ranks(RankGroup(0, 2, add_up=lambda values: sent.append(values.tolist()))):
        assert run_tasks(float, range(4)) == [0, 1, 2, 3]
        assert sum_tasks(float, range(4), flop=10) == 6
        assert not sent
        with shared_sum([out], 1e15):
            # No other rank is in this task, so it must do its own long sum alone.
            run_tasks(lambda n: out.put(n, sum_tasks(float, range(4), 1e15)), range(4))
    assert sent == [[6, 0, 6, 0]]
