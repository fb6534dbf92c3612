"""Orders 2 to 5 of the default scheme, term by term, against plain einsums and the determinant oracle."""

from itertools import combinations, permutations

import numpy as np
import pytest
from helpers.equations import triples_amplitudes, triples_terms
from helpers.oracle import exact_series
from helpers.systems import random_model
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from diagmc_psi4._contractions import contraction
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._contractions.crossed_ladder import CrossedLadder
from diagmc_psi4._contractions.exact import exact_formulas
from diagmc_psi4._core.triples_amplitudes import AmplitudeKernel
from diagmc_psi4._integrals import integrals
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._theory.closed import closed_diagrams
from diagmc_psi4._triples.amplitudes import Triples
from diagmc_psi4._triples.fifth_order import triples_plan

GO = np.zeros(1, np.uint8)
MODELS = {
    "rhf": {"nocc": 3, "norb": 6},
    "uhf": {"nocc": (3, 2), "norb": 6},
    "rhf with irreps": {"nocc": 3, "norb": 6, "irreps": 2},
    "uhf with irreps": {"nocc": (3, 2), "norb": 6, "irreps": 4},
    "no beta electrons": {"nocc": (3, 0), "norb": 7},
    "closed shell with f_ia": {"nocc": 3, "norb": 6, "irreps": 2, "fov": 0.1},
    "open shell with f_ia": {"nocc": (3, 2), "norb": 6, "fov": 0.1},
}


def all_triples(hamiltonian):
    labels = system_of(hamiltonian).spin_orbitals
    holes, particles = range(labels.nholes), range(labels.nholes, len(labels.energies))
    return np.array([ijk + abc for ijk in combinations(holes, 3) for abc in combinations(particles, 3)])


def fifth_order_kernel(amplitudes, **options):
    triples = Triples(amplitudes)
    table = triples.rows
    rows, singles = triples.third_order_rows, amplitudes.t1_2.dense()
    return AmplitudeKernel(table, rows, singles, **options)


def summed_terms(hamiltonian):
    """Every term's exact value, the sampled ones by visiting each triple."""
    amplitudes = Amplitudes(system_of(hamiltonian))
    values = {(term.order, term.name): formula() for term, formula in exact_formulas(amplitudes, 5).items()}
    ladder = CrossedLadder(amplitudes.t2_1)
    values[5, ladder.name] = ladder.exact_sum()[0]
    if samplers := triples_plan(Triples(amplitudes)).samplers:
        fourth, fifth = samplers[0].exact_sum()
        values |= {
            (5, name): value for name, value in triples_terms(hamiltonian).items() if name != "triples"
        }
        values |= {(4, "triples"): fourth, (5, "triples-others"): fifth}
    return values


def assert_terms_add_up(hamiltonian):
    terms = summed_terms(hamiltonian)
    orders = {n: sum(value for (order, _), value in terms.items() if order == n) for n in range(2, 6)}
    assert orders == pytest.approx(exact_series(hamiltonian, 5), rel=1e-9, abs=1e-14)


def test_textbook_diagram_counts():
    assert len(closed_diagrams((2,), 1, (2,))) == 3
    assert len(closed_diagrams((2, 2), 1, (2,))) == 4


@pytest.mark.parametrize("model", MODELS)
def test_terms_add_up_to_the_exact_series(model):
    assert_terms_add_up(random_model(**MODELS[model]))


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(1, 4), st.integers(0, 4), st.sampled_from([1, 2, 4, 8]), st.booleans(), st.integers(0, 99))
def test_terms_add_up_for_any_filling(alpha, beta, irreps, restricted, seed):
    assert_terms_add_up(random_model(alpha if restricted else (alpha, beta), 5, seed, irreps))


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(1, 5), st.integers(0, 4), st.sampled_from([1, 2, 4]), st.booleans(), st.integers(0, 99))
def test_terms_add_up_for_any_determinant(alpha, beta, irreps, restricted, seed):
    nocc = min(alpha, 4) if restricted else (alpha, beta or alpha // 5)
    assert_terms_add_up(random_model(nocc, 5, seed, irreps, fov=0.1))


@pytest.mark.parametrize("model", ["rhf with irreps", "uhf with irreps"])
def test_products_by_irrep_change_nothing(model, monkeypatch):
    monkeypatch.setattr(contraction, "_GATHER_COST", 0)
    assert_terms_add_up(random_model(**MODELS[model]))


@pytest.mark.parametrize("model", ["rhf with irreps", "uhf with irreps", "open shell with f_ia"])
def test_narrow_windows_of_particles_change_nothing(model, monkeypatch):
    monkeypatch.setattr(integrals, "WINDOW_DOUBLES", 18)
    assert len(integrals.virtual_windows(3, 3)) == 2
    assert_terms_add_up(random_model(**MODELS[model]))


@pytest.mark.parametrize("widest", [2, 4, 8])
@pytest.mark.parametrize("nocc", [2, (2, 1)])
def test_each_vector_width_gives_the_twin_amplitudes(nocc, widest):
    hamiltonian = random_model(nocc, 10)
    nholes = system_of(hamiltonian).spin_orbitals.nholes
    kernel = fifth_order_kernel(Amplitudes(system_of(hamiltonian)), widest=widest)
    triples = np.random.default_rng(1).integers([0] * 3 + [nholes] * 3, [nholes] * 3 + [20] * 3, (300, 6))
    pairs = np.array([(i, a) for i in range(nholes) for a in range(nholes, 20)])
    _, j, k, _, b, c = (triples - [0, 0, 0, nholes, nholes, nholes]).T
    expected = triples_amplitudes(hamiltonian)[:, j, k, :, b, c].reshape(300, -1)
    assert np.count_nonzero(expected) > 100
    assert kernel.slabs(triples, 0, 3, pairs, GO) == pytest.approx(expected, abs=1e-15)


@pytest.mark.parametrize("model", MODELS)
def test_slab_quotients_sum_to_the_twin(model):
    hamiltonian = random_model(**MODELS[model])
    exact, nholes = triples_terms(hamiltonian), system_of(hamiltonian).spin_orbitals.nholes
    triples = all_triples(hamiltonian)
    squares = triples_amplitudes(hamiltonian)[tuple((triples - [0, 0, 0, nholes, nholes, nholes]).T)] ** 2
    triples, squares = triples[squares > 1e-30], squares[squares > 1e-30]
    orders = [
        [*holes, *(3 + p for p in particles)]
        for holes in permutations(range(3))
        for particles in permutations(range(3))
    ]
    sampler = triples_plan(Triples(Amplitudes(system_of(hamiltonian)))).samplers[1]
    for interaction, term, ways in zip(sampler.interactions, sampler.terms, (3, 3, 9), strict=True):
        quotients = sampler.quotients(interaction, triples[:, orders].reshape(-1, 6).copy(), GO)
        found = ways * squares @ quotients.reshape(-1, 36).mean(axis=1)
        assert found == pytest.approx(exact[term.name], rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_each_sampled_term_meets_its_exact_sum(model):
    hamiltonian = random_model(**MODELS[model])
    exact = summed_terms(hamiltonian)
    amplitudes = Amplitudes(system_of(hamiltonian))
    for sampler in (*triples_plan(Triples(amplitudes)).samplers, CrossedLadder(amplitudes.t2_1)):
        steps = (20_000 if isinstance(sampler, CrossedLadder) else 2_000) + 5 * sampler.trusted_steps
        blocks = sampler.run(np.random.SeedSequence(7), steps, GO)
        assert blocks.steps.sum() == steps
        mean, size = blocks.signed.sum(axis=0) / steps, blocks.magnitude.sum(axis=0) / steps
        error = np.sqrt((blocks.square.sum(axis=0) / steps - mean**2) / steps)
        assert np.all(error < 0.03 * size)
        assert np.all(abs(mean - [exact[term.order, term.name] for term in sampler.terms]) < 4 * error)
