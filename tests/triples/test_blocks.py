"""Triples that become exact: the blocks of order 4 and the finite sums of order 5."""

import numpy as np
import pytest
from helpers.equations import triples_amplitudes
from helpers.oracle import exact_series
from helpers.systems import REFERENCES, random_model, reference_series, run_scf, set_up_psi4, set_up_reference
from helpers.ways import forced
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._base.cost import Cost
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._schemes import triples_choice as choice
from diagmc_psi4._triples import algorithms, slices
from diagmc_psi4._triples.blocks import TriplesBlocks
from diagmc_psi4._triples.numerators import SinglesAndDoubles

GO = np.zeros(1, np.uint8)


def blocks_of(hamiltonian, widest=8, dtype=np.float64):
    return TriplesBlocks(
        SinglesAndDoubles(Amplitudes(system_of(hamiltonian)).t2_1), True, 1.0, True, dtype, widest
    )


def twin_blocks(hamiltonian):
    """[a, b, c], over spatial orbitals for a closed shell; summed over the orders of abc."""
    system = system_of(hamiltonian)
    labels, x = system.spin_orbitals, triples_amplitudes(hamiltonian)
    holes, particles = np.split(labels.energies, [labels.nholes])
    energies = (x * x * sum(np.ix_(*[holes] * 3, *[-particles] * 3))).sum(axis=(0, 1, 2)) / 6
    if system.restricted:
        energies = energies.reshape((2, len(particles) // 2) * 3).sum(axis=(0, 2, 4))
    return energies


@pytest.mark.parametrize("widest", [2, 4, 8])
@pytest.mark.parametrize(("nocc", "norb", "irreps"), [(5, 9, 1), (6, 10, 2), ((6, 5), 9, 1), ((4, 2), 8, 4)])
def test_each_block_equals_the_twins_in_every_vector_width(nocc, norb, irreps, widest):
    model = random_model(nocc, norb, irreps=irreps)
    blocks = blocks_of(model, widest)
    pieces = np.arange(blocks.count)
    a, b, c = blocks.virtual_orbitals(pieces).T
    expected = twin_blocks(model)[a, b, c] / np.where(a == c, 6, np.where((a == b) | (b == c), 2, 1))
    assert np.count_nonzero(expected) > 10
    assert blocks.values(pieces, GO)[:, 0] == pytest.approx(expected, abs=1e-15)
    rounded = blocks_of(model, widest, np.float32).values(pieces, GO)[:, 0]
    assert rounded == pytest.approx(expected, rel=3e-6, abs=1e-15)
    assert rounded.sum() == pytest.approx(expected.sum(), rel=1e-7)


@pytest.mark.parametrize("nocc", [4, (4, 3)])
def test_the_importance_follows_the_blocks(nocc):
    blocks = blocks_of(random_model(nocc, 14, irreps=2))
    values, importance = np.abs(blocks.values(np.arange(blocks.count), GO)[:, 0]), blocks.importance()
    assert values[importance == 0].max(initial=0) < 1e-20
    variance = (
        importance.sum()
        * np.sum(values[importance > 0] ** 2 / importance[importance > 0])
        / values.sum() ** 2
        - 1
    )
    assert variance < 1  # of one guided draw, over the square of the sum


@settings(max_examples=12, phases=[Phase.generate])
@given(st.integers(1, 4), st.integers(0, 4), st.sampled_from([1, 2, 4, 8]), st.booleans(), st.integers(4, 5))
def test_a_target_of_0_gives_the_exact_series(alpha, beta, irreps, restricted, order):
    model = random_model(alpha if restricted else (alpha, beta), 5, alpha + beta, irreps)
    result = compute(model, order, target_error=0, threads=1)
    assert {n: row.energy for n, row in result.orders.items()} == pytest.approx(
        exact_series(model, order), rel=1e-9, abs=1e-14
    )
    assert (result.error, result.converged, result.warnings) == (0, True, ())
    assert not any(term.sampled for term in result.terms)


@pytest.mark.parametrize("name", ["water/6-31g", "ch2-triplet/6-31g"])
def test_molecules_are_exact_through_order_5(name):
    set_up_reference(name)
    result = compute(Hamiltonian.from_psi4(run_scf()), 5, target_error=0)
    expected = {n: reference_series(name)[n] for n in range(2, 6)}
    assert {n: row.energy for n, row in result.orders.items()} == pytest.approx(expected, abs=2e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "reference"), [("water/6-31g", "rhf"), ("oh/6-31g", "uhf")])
def test_slices_made_from_the_factors_equal_the_stored_ones(name, reference, monkeypatch):
    set_up_psi4(REFERENCES[name]["geometry"], "cc-pvdz", mp_type="df", reference=reference, freeze_core=True)
    hamiltonian = Hamiltonian.from_psi4(run_scf())
    monkeypatch.setattr(slices, "DOUBLES_AT_ONCE", 1500)
    found = {}
    for way in ("blocks", "fitted blocks"):
        with forced(way):
            found[way] = [compute(hamiltonian, target_error=target, seed=1) for target in (0, 1e-4)]
    for stored, made in zip(*found.values(), strict=True):
        assert (made.correlation_energy, made.error) == pytest.approx(
            (stored.correlation_energy, stored.error), abs=1e-13
        )


@pytest.mark.slow
@pytest.mark.parametrize("stored", [True, False])
def test_the_blocks_of_a_job_in_single_precision_add_up_as_in_double(stored):
    set_up_psi4(REFERENCES["water/6-31g"]["geometry"], "aug-cc-pvdz", mp_type="df", freeze_core=True)
    system, sums = system_of(Hamiltonian.from_psi4(run_scf())), []
    system.integrals.prepare(Access.FEW_LADDERS, 0)
    amplitudes = Amplitudes(system)
    for _ in range(2):
        blocks = TriplesBlocks(SinglesAndDoubles(amplitudes.t2_1), stored, 1.0, False, amplitudes.dtype)
        sums.append(blocks.values(np.arange(blocks.count), GO).sum())
        amplitudes.round_to_single()
    assert 0 < abs(sums[1] / sums[0] - 1) < 3e-7


def test_a_cheap_sum_is_finished_at_any_target_but_steps_are_still_drawn():
    model = random_model(3, 7)
    for order in (4, 5):
        exact, drawn = compute(model, order, target_error=0.1), compute(model, order, steps=40_000, seed=1)
        assert exact.error == 0 < drawn.error
        assert drawn.steps == 40_000
        assert abs(drawn.correlation_energy - exact.correlation_energy) < 4 * drawn.error
        assert exact.orders[4].average_sign == pytest.approx(-1)
        assert all(exact.orders[n].average_sign is not None for n in range(4, order + 1))


@pytest.mark.parametrize("order", [4, 5])
def test_the_model_draws_at_a_loose_target_and_sums_at_a_tight_one(order, monkeypatch):
    monkeypatch.setattr(choice, "free_cost_after", lambda flop: 0.0)
    monkeypatch.setattr(algorithms, "_FINDING_A_BLOCK", Cost(lookups=1000))
    model = random_model(4, 20 if order == 4 else 19, strength=0.01)
    loose, tight = (compute(model, order, target_error=target, seed=1) for target in (1e-3, 1e-10))
    assert loose.steps >= 20_000
    assert tight.error == 0 < loose.error
    assert abs(loose.correlation_energy - tight.correlation_energy) < 4 * loose.error


@pytest.mark.parametrize("job", [{"order": 6}, {"scheme": "bare"}, {"scheme": "topology"}])
def test_a_target_of_0_is_refused_where_there_is_no_exact_sum(job):
    with pytest.raises(DiagMCError, match="target_error 0 asks for the exact sum"):
        compute(random_model(2, 4), target_error=0, **job)
