"""The draws of order 4, with their right rows held or streamed."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from helpers.calibration import Scatter
from helpers.equations import triples_terms
from helpers.systems import random_model
from helpers.ways import forced

from diagmc_psi4 import compute
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report
from diagmc_psi4._triples import column_importance, rows
from diagmc_psi4._triples.column_draws import ColumnDraws
from diagmc_psi4._triples.rows import Keep, RowParts, TriplesRows
from diagmc_psi4._triples.ways import Kind, Ways

GO = np.zeros(1, np.uint8)
MODELS = [(3, 8, 1), (4, 9, 4), ((4, 3), 8, 1), ((4, 2), 8, 2), ((3, 0), 7, 1)]


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(rows, "WINDOW_ROWS", 20)
    monkeypatch.setattr(column_importance, "GROUP", 7)


def sampler_of(model, keep=Keep.MEMORY, dtype=np.float32, compact=True, threads=1, widest=8):
    amplitudes = Amplitudes(system_of(model))
    table = TriplesRows(RowParts(amplitudes.t2_1, amplitudes.integrals("ooov")), keep, dtype, compact)
    return ColumnDraws(table, threads, 1.0, widest=widest)


def allowed_triples(system):
    """Each set of labels once, and how many of its orders are the same."""
    labels = system.spin_orbitals
    used = np.flatnonzero((labels.spins == 0) | (not system.restricted))
    sets = combinations_with_replacement if system.restricted else combinations
    holes, particles = (list(sets(own, 3)) for own in np.split(used, [np.searchsorted(used, labels.nholes)]))
    triples = np.array([ijk + abc for ijk in holes for abc in particles], np.int16)
    same_irrep = np.bitwise_xor.reduce(labels.irreps[triples], axis=1) == 0
    triples = triples[same_irrep & (labels.spins[triples] @ [1, 1, 1, -1, -1, -1] == 0)]
    repeats = np.array([1, 2, 6])[(np.diff(triples.reshape(-1, 2, 3)) == 0).sum(axis=2)].prod(axis=1)
    return triples, repeats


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
        assert np.sum(energies / repeats) == pytest.approx(exact, rel=1e-6 if dtype is np.float32 else 1e-13)


@pytest.mark.parametrize(("nocc", "norb", "irreps"), [(3, 6, 2), ((3, 2), 6, 2)])
def test_each_triple_is_drawn_as_often_as_its_probability_says(nocc, norb, irreps):
    model, count = random_model(nocc, norb, irreps=irreps), 200_000
    sampler, (triples, repeats) = sampler_of(model), allowed_triples(system_of(model))
    probabilities = sampler.shares(triples, GO)[1]
    expected = count * np.where(probabilities < 1, probabilities, 0) / repeats
    draws = np.sort(sampler.draw(np.random.default_rng(1), count, GO).reshape(-1, 2, 3)).reshape(-1, 6)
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
    ways = Ways(system, Settings(threads=1))
    held, streamed = (ways.within(memory)[0] for memory in (10**10, 4 * 10**8))
    assert (held.kind, streamed.kind) == (Kind.STORED_DRAWS, Kind.STREAMED_DRAWS)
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
