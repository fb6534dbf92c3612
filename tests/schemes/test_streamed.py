"""Draws whose right rows pass by once, in single precision."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from helpers.calibration import Scatter
from helpers.systems import random_model
from helpers.triples_twin import Twin
from helpers.ways import forced

from diagmc_psi4 import compute
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report
from diagmc_psi4._schemes.dressed.amplitudes import Amplitudes
from diagmc_psi4._schemes.triples import streamed_rows, ways
from diagmc_psi4._schemes.triples.block_tables import BlockLayout
from diagmc_psi4._schemes.triples.streamed import StreamedTriples

GO = np.zeros(1, np.uint8)
MODELS = [(3, 8, 1), (4, 9, 4), ((4, 3), 8, 1), ((4, 2), 8, 2), ((3, 0), 7, 1)]


def allowed_triples(layout):
    """Each set of labels once, and how many of its orders are the same."""
    sets = combinations_with_replacement if layout.closed_shell else combinations
    holes, particles = (list(sets(range(len(own)), 3)) for own in (layout.hole_sectors, layout.sectors))
    triples = np.array([ijk + abc for ijk in holes for abc in particles], np.int16)
    below, above = layout.hole_sectors[triples[:, :3]], layout.sectors[triples[:, 3:]]
    same_irrep = np.bitwise_xor.reduce(below ^ above, axis=1) == 0
    triples = triples[same_irrep & ((below // 8).sum(axis=1) == (above // 8).sum(axis=1))]
    repeats = np.array([1, 2, 6])[(np.diff(triples.reshape(-1, 2, 3)) == 0).sum(axis=2)].prod(axis=1)
    return triples, repeats


@pytest.mark.slow
@pytest.mark.parametrize("widest", [2, 8])
@pytest.mark.parametrize(("nocc", "norb", "irreps"), MODELS)
def test_all_shares_add_up_to_the_twins_energy(nocc, norb, irreps, widest, monkeypatch):
    monkeypatch.setattr(streamed_rows, "WINDOW_ROWS", 20)
    model = random_model(nocc, norb, irreps=irreps)
    triples, repeats = allowed_triples(BlockLayout(system_of(model)))
    sampler = StreamedTriples(Amplitudes(system_of(model)), 1, 1.0, widest=widest)
    for order in ([0, 1, 2, 3, 4, 5], [2, 0, 1, 4, 3, 5], [1, 0, 2, 5, 3, 4]):
        energies, probabilities = sampler.shares(triples[:, order].copy(), GO)
        assert np.sum(energies / repeats) == pytest.approx(Twin(model).terms["triples"], rel=1e-6)
    if system_of(model).restricted:  # an open shell also draws labels that Pauli's principle forbids
        assert np.sum(probabilities / repeats) == pytest.approx(1, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("nocc", "norb", "irreps"), MODELS)
def test_draws_find_the_twins_energy_on_any_number_of_threads(nocc, norb, irreps):
    model, seed = random_model(nocc, norb, irreps=irreps), np.random.SeedSequence(1)
    one, two = (StreamedTriples(Amplitudes(system_of(model)), n, 1.0).run(seed, 100_000, GO) for n in (1, 2))
    assert np.array_equal(one.signed, two.signed)
    means, exact = one.signed[:, 0] / one.steps, Twin(model).terms["triples"]
    error = means.std() / np.sqrt(len(means) - 1)
    assert abs(means.mean() - exact) < 4 * error < 0.08 * abs(exact)


def test_a_job_streams_when_its_rows_do_not_fit_and_goes_on_either_way(monkeypatch):
    monkeypatch.setattr(ways, "SHORTEST_PASS", 30_000)
    monkeypatch.setattr(ways, "importance_bytes", lambda system: 10**9)
    model = random_model(3, 8)
    exact = compute(model, target_error=0).correlation_energy
    for steps, memory, streams in (
        (50_001, "100 MB", True),
        (90_000, "2 GB", False),
        (150_000, "100 MB", True),
    ):
        result = compute(model, steps=steps, seed=1, memory=memory, checkpoint="a")
        assert ("streamed" in format_report(result), result.steps) == (streams, steps)
        assert abs(result.correlation_energy - exact) < 4 * result.error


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
