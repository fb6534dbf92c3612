"""A tight target with too little memory for the exact sum is told at once what memory would do."""

import re
from dataclasses import replace

import pytest
from helpers.systems import random_model

from diagmc_psi4 import DiagMCWarning, compute
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._schemes import fifth_cost
from diagmc_psi4._triples import algorithms, rows

SHORT = {"memory": "1.5 GB", "threads": 1, "seed": 1}


class FirstTermError(Exception):
    pass


def stop_at_the_first_term(*arguments, **options):
    raise FirstTermError


@pytest.fixture(autouse=True)
def _exact_sums_need_2_gb(monkeypatch):
    usual = algorithms._stored_blocks

    def large_blocks(*arguments):
        small = usual(*arguments)
        return replace(small, tables=replace(small.tables, work=2 * 10**9))

    monkeypatch.setattr(algorithms, "_stored_blocks", large_blocks)
    monkeypatch.setattr(rows, "SMALLEST_SEGMENT", 0)
    monkeypatch.setattr(fifth_cost, "row_bytes", lambda system: (0, 10**9))


@pytest.mark.parametrize("order", [4, 5])
def test_the_warning_comes_before_any_term_and_its_memory_gives_the_exact_sum(order, monkeypatch):
    model = random_model(3, 6, strength=0.01)
    with monkeypatch.context() as patch, pytest.warns(DiagMCWarning, match="too little memory") as caught:
        patch.setattr(Amplitudes, "__init__", stop_at_the_first_term)
        with pytest.raises(FirstTermError):
            compute(model, order, target_error=1e-9, **SHORT)
    [memory] = re.findall(r"Raise the memory to ([\d.]+ GB)", " ".join(str(one.message) for one in caught))
    assert 2 < float(memory.split()[0]) < 3
    assert compute(model, order, target_error=1e-9, max_time=20, **SHORT | {"memory": memory}).error == 0


@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize("goal", [{"target_error": 1e-3}, {"target_error": 1e-9, "steps": 1000}])
def test_short_sampling_is_not_warned_of(order, goal, recwarn):
    assert compute(random_model(3, 6, strength=0.01), order, **goal, **SHORT).steps
    assert not any("too little memory" in str(one.message) for one in recwarn)
