"""The sampler of single triples, at orders 4 and 5, with its icb rows held or streamed."""

import numpy as np
import pytest
from helpers.calibration import Scatter
from helpers.equations import triples_amplitudes, triples_terms
from helpers.systems import random_model
from helpers.triples import allowed_triples
from helpers.ways import forced

from diagmc_psi4 import compute
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report
from diagmc_psi4._triples import importance, rows
from diagmc_psi4._triples.algorithms import Algorithms, Kind
from diagmc_psi4._triples.amplitudes import Triples
from diagmc_psi4._triples.fifth_order import triples_plan
from diagmc_psi4._triples.rows import Keep, RowParts, TriplesRows
from diagmc_psi4._triples.sampler import UNIFORM_SHARE, TriplesSampler

GO = np.zeros(1, np.uint8)
MODELS = [(3, 8, 1), (4, 9, 4), ((4, 3), 8, 1), ((4, 2), 8, 2), ((3, 0), 7, 1)]


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(rows, "WINDOW_ROWS", 20)
    monkeypatch.setattr(importance, "GROUP", 7)


def sampler_of(model, keep=Keep.MEMORY, dtype=np.float32, compact=True, threads=1, widest=8):
    amplitudes = Amplitudes(system_of(model))
    table = TriplesRows(RowParts(amplitudes.t2_1, amplitudes.integrals("ooov")), keep, dtype, compact)
    return TriplesSampler(table, threads, 1.0, widest=widest)


def single_triples(model, on_disk=0):
    return triples_plan(Triples(Amplitudes(system_of(model)), on_disk)).samplers[0]


@pytest.mark.parametrize(("nocc", "norb", "irreps"), MODELS)
def test_all_shares_add_up_to_the_twins_energy(nocc, norb, irreps):
    model = random_model(nocc, norb, irreps=irreps)
    (triples, repeats), exact = allowed_triples(system_of(model)), triples_terms(model)["triples"]
    for order, keep, dtype, compact, widest in (
        ([0, 1, 2, 3, 4, 5], Keep.MEMORY, np.float32, True, 8),
        ([2, 0, 1, 4, 3, 5], Keep.NOTHING, np.float32, True, 2),
        ([1, 0, 2, 5, 3, 4], Keep.MEMORY, np.float64, False, 8),
        ([1, 2, 0, 3, 5, 4], Keep.NOTHING, np.float64, True, 2),
    ):
        sampler = sampler_of(model, keep, dtype, compact, widest=widest)
        energies, _ = sampler.shares(triples[:, order].copy(), GO)
        assert np.sum(energies[:, 0] / repeats) == pytest.approx(
            exact, rel=1e-6 if dtype is np.float32 else 1e-13
        )


@pytest.mark.parametrize(("nocc", "norb", "irreps"), [(3, 6, 1), (4, 7, 4), ((3, 2), 6, 2), ((3, 0), 6, 1)])
def test_the_shares_of_order_5_add_up_to_the_exact_sums_wherever_the_rows_are(nocc, norb, irreps):
    model = random_model(nocc, norb, irreps=irreps, fov=0.1)
    (triples, repeats), exact = allowed_triples(system_of(model)), single_triples(model).exact_sum()
    assert np.all(abs(exact) > 1e-8)
    for on_disk in range(3):
        energies, _ = single_triples(model, on_disk).sampler.shares(triples[:, [1, 0, 2, 5, 3, 4]].copy(), GO)
        assert (1 / repeats) @ energies == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("nocc", [3, (3, 2)])
def test_forbidden_triples_have_no_energy_and_every_triple_has_the_floor(nocc):
    model = random_model(nocc, 6, irreps=2)
    system, terms = system_of(model), single_triples(model)
    o, v = (3, 3) if system.restricted else (5, 7)
    everything = np.indices([o] * 3 + [v] * 3).reshape(6, -1).T + np.repeat(
        [0, system.spin_orbitals.nholes], 3
    )
    energies, probabilities = terms.sampler.shares(everything.astype(np.int16, order="C"), GO)
    assert energies.sum(axis=0) / 36 == pytest.approx(terms.exact_sum(), rel=1e-11)
    assert probabilities.min() == pytest.approx(36 * UNIFORM_SHARE / len(everything))


@pytest.mark.parametrize("nocc", [3, (3, 2)])
def test_picking_by_amplitude_gives_each_triple_of_spin_orbitals_its_squared_amplitude(nocc):
    model, count = random_model(nocc, 6, irreps=2), 60_000
    squares = triples_amplitudes(model) ** 2
    triples, weights = sampler_of(model).pick_by_amplitude(np.random.default_rng(1), count, 3, GO)
    ascending = np.sort(triples.reshape(-1, 2, 3)).reshape(-1, 6) - np.repeat([0, len(squares)], 3)
    places = np.ravel_multi_index(ascending.T, squares.shape)
    assert squares.flat[places[weights > 0]].min() > 0
    sums, noise = (np.bincount(places, weights**power, squares.size) for power in (1, 2))
    # A small amplitude gets its sum from a few picks beside large candidates, so that sum is not normal.
    often = (count * squares.ravel() > 200 * squares.sum() / 36) & (noise > 0)
    z = (sums - count * squares.ravel())[often] / np.sqrt(noise[often])
    assert len(z) > 20
    assert np.mean(z**2) < 1 + 4 * np.sqrt(2 / len(z))
    assert abs(weights.mean() - squares.sum() / 36) < 4 * weights.std() / np.sqrt(count)


@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize(("nocc", "norb", "irreps"), [(3, 6, 2), ((3, 2), 6, 2)])
def test_each_triple_is_drawn_as_often_as_its_probability_says(nocc, norb, irreps, order, monkeypatch):
    monkeypatch.setattr("diagmc_psi4._triples.sampler.UNIFORM_SHARE", 0.4)
    model, count = random_model(nocc, norb, irreps=irreps), 200_000
    sampler = sampler_of(model) if order == 4 else single_triples(model).sampler
    triples, repeats = allowed_triples(system_of(model))
    probabilities = sampler.shares(triples, GO)[1]
    expected = count * np.where(probabilities < 1, probabilities, 0) / repeats
    draws = np.sort(sampler.pick(np.random.default_rng(1), count, GO).reshape(-1, 2, 3)).reshape(-1, 6)
    codes, wanted = (own @ 16 ** np.arange(6) for own in (draws, triples))
    codes.sort()
    found = np.searchsorted(codes, wanted, "right") - np.searchsorted(codes, wanted)
    z = ((found - expected) / np.sqrt(expected + 1e-9))[expected > 10]
    assert len(z) > 30
    assert np.mean(z**2) < 1 + 4 * np.sqrt(2 / len(z))


@pytest.mark.parametrize(("nocc", "norb", "irreps"), MODELS)
def test_draws_find_the_twins_energy_whether_held_or_streamed_on_two_threads(nocc, norb, irreps):
    model, seed = random_model(nocc, norb, irreps=irreps), np.random.SeedSequence(1)
    held = sampler_of(model).run(seed, 40_000, GO)
    streamed = sampler_of(model, Keep.NOTHING, threads=2).run(seed, 40_000, GO)
    assert held.signed.sum() == pytest.approx(streamed.signed.sum(), rel=1e-6)
    means, exact = streamed.signed[:, 0] / streamed.steps, triples_terms(model)["triples"]
    error = means.std() / np.sqrt(len(means) - 1)
    assert abs(means.mean() - exact) < 4 * error < 0.08 * abs(exact)


def test_a_job_goes_on_whether_its_rows_are_held_or_streamed():
    model = random_model(3, 8)
    exact = compute(model, target_error=0).correlation_energy
    for steps, way in ((30_001, "streamed draws"), (50_000, "draws"), (80_000, "streamed draws")):
        with forced(way):
            result = compute(model, steps=steps, seed=1, checkpoint="a")
        assert ("streamed" in format_report(result), result.steps) == (way != "draws", steps)
        assert abs(result.correlation_energy - exact) < 4 * result.error


def test_rows_are_streamed_when_they_do_not_fit():
    orbitals = Orbitals(np.arange(200.0), np.zeros(200, int), 20)
    system = System(0.0, (orbitals, orbitals), system_of(random_model(2, 4)).integrals)
    ways = Algorithms(system, Settings(threads=1))
    held, streamed = (ways.within(memory)[0] for memory in (10**10, 4 * 10**8))
    assert (held.kind, streamed.kind) == (Kind.STORED_SAMPLES, Kind.STREAMED_SAMPLES)
    assert held.memory > 4 * 20 * 180**2 * 200 > streamed.memory


def test_the_report_says_when_rows_are_rounded():
    model = random_model(3, 7)
    rounded, plain = (compute(model, steps=20_000, seed=1, precision=one) for one in ("auto", "double"))
    assert "single precision" in format_report(rounded)
    assert "single precision" not in format_report(plain)
    assert 0 < abs(rounded.correlation_energy - plain.correlation_energy) < 0.01 * plain.error


@pytest.mark.slow
def test_error_bars_of_passes_that_stop_on_a_target():
    model = random_model(3, 7)
    exact = compute(model, target_error=0).correlation_energy
    with forced("streamed draws"):
        target = compute(model, target_error=1, seed=0).error / 1.3
        results = [compute(model, target_error=target, seed=seed, threads=1) for seed in range(1, 41)]
    misses, errors = np.array([(one.correlation_energy - exact, one.error) for one in results]).T
    assert 0.7 * target < errors.mean() <= errors.max() <= target
    assert Scatter(misses, errors).honest
