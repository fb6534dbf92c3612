"""Each term declares the intermediates that it needs, and a job frees them by that declaration."""

from collections import Counter

import pytest
from helpers.systems import random_model
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._contractions.exact import exact_formulas
from diagmc_psi4._contractions.intermediates import Intermediate, Store
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._schemes import steps
from diagmc_psi4._schemes.engine import plan_terms


@pytest.mark.parametrize("fov", [0.0, 0.1])
@pytest.mark.parametrize("method", ["mp3", "mp4(dq)", "mp4", pytest.param("mp5", marks=pytest.mark.slow)])
def test_a_job_frees_nothing_too_early_and_keeps_nothing_that_its_samplers_do_not_need(
    monkeypatch, method, fov
):
    computed, stores, get = Counter(), set(), Store.get

    def counted(store, kind, compute, key=None):
        stores.add(store)
        return get(store, kind, lambda: computed.update([(kind, key)]) or compute(), key)

    monkeypatch.setattr(Store, "get", counted)
    # In single precision the dense blocks pass through the store too.
    monkeypatch.setattr(steps, "may_round", lambda *arguments: True)
    plan_terms(system_of(random_model(3, 7, fov=fov)), parse_settings({"method": method, "threads": 1}))

    [store] = stores
    assert computed[Intermediate.T2_2, None] == 1
    # Order 5 frees all blocks of integrals before its largest table, and reads this small one again.
    again = [(Intermediate.INTEGRAL_BLOCKS, ("ooov", (0, 0)))] if method == "mp5" else []
    assert [place for place, count in computed.items() if count > 1] == again
    left = {kind for kind in Intermediate if store.held(kind)}
    assert left == ({Intermediate.UNPACKED_T2_1} if method == "mp5" else set())


@pytest.mark.slow
@settings(derandomize=True, max_examples=3, deadline=None)
@given(st.randoms(use_true_random=False))
def test_formulas_work_in_any_order_and_twice_whatever_was_freed(random):
    system = system_of(random_model(2, 5, fov=0.1))
    expected = {term: formula() for term, formula in exact_formulas(Amplitudes(system), 5).items()}
    amplitudes = Amplitudes(system)
    formulas = exact_formulas(amplitudes, 5)
    for term in random.sample(2 * list(formulas), 2 * len(formulas)):
        assert formulas[term]() == pytest.approx(expected[term], rel=1e-11), term
        amplitudes.keep_only([kind for kind in Intermediate if random.random() < 0.7])
