"""The walk of the default scheme, for jobs past order 6."""

import numpy as np
import pytest
from helpers.oracle import exact_series
from helpers.systems import molecule, random_model, reference_series
from helpers.walks import GO, assert_agrees, dressed_walk, far_apart, hubbard_ring

from diagmc_psi4 import compute
from diagmc_psi4._metropolis import warm_up

# The other samplers get few steps here. Their own tests are elsewhere.
pytestmark = pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")

MODELS = {
    "rhf": lambda: random_model(3, 5, strength=0.05),
    "uhf": lambda: random_model((3, 2), 5),
    "uhf with irreps": lambda: random_model((2, 1), 5, irreps=4),
    "no beta electrons": lambda: random_model((3, 0), 6),
    "two electrons": lambda: random_model(1, 4),
    "hidden momentum": lambda: hubbard_ring(6, 3),
    "hubbard dimer": lambda: hubbard_ring(2, 1),
    "far apart": lambda: far_apart(random_model(1, 3, seed=1), random_model(1, 2, seed=2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_models_meet_the_oracle(model):
    hamiltonian = MODELS[model]()
    result = compute(hamiltonian, order=7, steps=1_500_000, seed=1)
    assert_agrees(result, exact_series(hamiltonian, 7), (6, 7), resolution=0.04)
    assert result.acceptance["regrow"] > 0.005


@pytest.mark.slow
def test_order_10_meets_the_oracle():
    hamiltonian = random_model((2, 1), 3, strength=0.2)
    result = compute(hamiltonian, order=10, steps=3_000_000, seed=1)
    assert_agrees(result, exact_series(hamiltonian, 10), range(6, 11), resolution=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bh/6-31g", "ch2-triplet/6-31g"])
def test_molecules_meet_their_references(name):
    result, series = compute(molecule(name), order=7, steps=5_000_000, seed=1), reference_series(name)
    assert_agrees(result, series, (6, 7), resolution=0.015)
    assert result.orders[6].error < abs(series[6]) / 10
    assert result.orders[7].error < abs(series[7]) / 2


def magnitudes(walk):
    """Return Σ|w| of each order, and its error."""
    chains = [walk.run(np.random.SeedSequence(k), 200_000, GO) for k in range(10)]
    sums, norms = (np.concatenate([getattr(one, name) for one in chains]) for name in ("magnitude", "norm"))
    mean = sums.sum(axis=0) / norms.sum()
    return mean, np.linalg.norm(sums - norms[:, None] * mean, axis=0) / norms.sum()


@pytest.mark.slow
def test_local_updates_and_regrowth_find_the_same_magnitudes(monkeypatch):
    """A wrong ratio that is blind to the sign could hide in the energy's cancellations, but not here."""
    hamiltonian, found = random_model((2, 1), 4), []
    for favoured in (["regrow"], ["regrow end", "mirror"], ["extend 1", "squeeze 1", "shuffle", "reorder"]):
        with monkeypatch.context() as patch:
            for update in favoured:
                patch.setitem(warm_up._USEFULNESS, update, 20.0)
            found.append(magnitudes(dressed_walk(hamiltonian, 7)))
    for mean, error in found[1:]:
        assert np.all(abs(mean - found[0][0]) < 4 * np.hypot(error, found[0][1]))
        assert np.all(error < 0.04 * mean)


@pytest.mark.slow
def test_threads_do_not_change_the_result():
    hamiltonian = random_model(2, 4)
    one, two = (compute(hamiltonian, order=7, steps=400_000, seed=1, threads=count) for count in (1, 2))
    assert one.orders[6].energy == pytest.approx(two.orders[6].energy, rel=1e-10)
