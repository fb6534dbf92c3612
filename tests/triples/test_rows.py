"""The rows of the triples, and the weighted draw."""

import numpy as np
import pytest
from helpers.systems import random_model
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4._base import tasks
from diagmc_psi4._base.weighted_draw import WeightedDraw
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._core.triples_samples import SampleKernel
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._triples import rows
from diagmc_psi4._triples.importance import column_weights
from diagmc_psi4._triples.row_layout import RowLayout
from diagmc_psi4._triples.rows import Keep, RowParts, TriplesRows


def rows_of(model, *options):
    amplitudes = Amplitudes(system_of(model))
    return TriplesRows(RowParts(amplitudes.t2_1, amplitudes.integrals("ooov")), *options)


@pytest.mark.parametrize("keep", [Keep.DISK, Keep.NOTHING])
@pytest.mark.parametrize(("nocc", "irreps"), [(3, 4), ((4, 2), 2), ((3, 0), 1)])
def test_rows_that_are_read_or_made_anew_equal_those_held(nocc, irreps, keep, monkeypatch):
    model = random_model(nocc, 9, irreps=irreps)
    held = rows_of(model)
    monkeypatch.setattr(rows, "WINDOW_ROWS", 10)
    other = rows_of(model, keep)
    right = [window.rows.copy() for i in other.owners for window in other.icb_rows(i)]
    assert np.array_equal(np.concatenate([other.rows, *right]), held.rows)


def test_the_shares_of_two_ranks_add_up_to_the_icb_rows(monkeypatch):
    monkeypatch.setattr(tasks, "worth_sharing", lambda *costs: True)
    model, shares = random_model((4, 3), 8, irreps=2), []
    amplitudes = Amplitudes(system_of(model))
    parts = RowParts(amplitudes.t2_1, amplitudes.integrals("ooov"))
    for rank in range(2):
        with tasks.on_ranks(tasks.RankGroup(rank, 2, add_up=shares.append)):
            TriplesRows(parts)
    shares = np.concatenate(shares).reshape(2, -1)
    whole = rows_of(model)
    assert all(share.any() for share in shares)
    assert np.array_equal(sum(shares), whole.read(whole.icb.first, whole.icb.end))


def test_rows_lie_end_to_end_beyond_32_bits():
    orbitals = Orbitals(np.arange(840.0), np.zeros(840, int), 40)
    layout = RowLayout(System(0.0, (orbitals, orbitals), None))
    assert layout.icb.end == (3 * 40 * 40 * 800 + 40 * 800 * 800) * 105 > 2**31
    starts, _ = layout.icb.places(39, slice(798, 800), slice(800))
    assert np.array_equal(starts.ravel(), layout.icb.end - 105 * np.arange(1600, 0, -1))


def test_kernels_find_rows_beyond_32_bits():
    table, far = rows_of(random_model(3, 7)), 2**40
    sums, icb = np.zeros((2, 150, 1, 7)), table.read(table.icb.first, table.icb.end).view(np.uint8)
    labels = np.random.default_rng(1).integers([0] * 3 + [6] * 3, [3] * 3 + [10] * 3, (50, 6), np.int16)
    for shift, out in zip((0, far), sums, strict=True):
        table.icb.bases += shift
        kernel, stop = SampleKernel(table, column_weights(table)), np.zeros(1, np.uint8)
        kernel.add_products(labels, np.arange(150), table.icb.first + shift, icb, None, None, out, stop)
    assert sums[0].any()
    assert np.array_equal(*sums)


@settings(max_examples=30, derandomize=True)
@given(st.lists(st.sampled_from([0.0, 1e-9, 1.0, 7.0]), min_size=1, max_size=60).filter(any))
def test_the_weighted_draw_inverts_the_running_sum(weights):
    places = WeightedDraw(np.array(weights)).draw(np.random.default_rng(1), 500)
    points = np.random.default_rng(1).random(500) * sum(weights)
    assert np.array_equal(places, np.searchsorted(np.cumsum(weights), points, "right"))


def test_a_draw_within_a_stretch_follows_its_weights():
    draw, count = WeightedDraw(np.array([5.0, 1, 0, 3, 9])), 10_000
    found = np.bincount(draw.draw_within(np.random.default_rng(1), np.full(count, 1), np.full(count, 4)))
    assert found / count == pytest.approx([0, 0.25, 0, 0.75], abs=0.015)
