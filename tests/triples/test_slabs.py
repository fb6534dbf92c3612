"""Slabs that are made in grids, against the amplitudes of the plain twin."""

import numpy as np
import pytest
from helpers.equations import triples_amplitudes, triples_terms
from helpers.systems import random_model
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._triples import rows, slab_sampler
from diagmc_psi4._triples.amplitudes import Triples
from diagmc_psi4._triples.fifth_order import triples_plan
from diagmc_psi4._triples.slabs import Slabs

GO = np.zeros(1, np.uint8)


def check_slabs(model, single=False, on_disk=0, widest=8, count=60):
    """The spectators are any labels: those that Pauli, spin or symmetry forbid must give 0."""
    amplitudes, twin = Amplitudes(system_of(model)), triples_amplitudes(model)
    if single:
        amplitudes.round_to_single()
    triples, (o, v) = Triples(amplitudes, on_disk), twin.shape[2:4]
    shift, rng, largest = np.repeat([0, o], 3), np.random.default_rng(1), 0.0
    for interaction in triples.interactions:
        asked = {
            kind: shift + rng.integers(np.repeat([o, v], 3), size=(count, 6)) for kind in interaction.pairs
        }
        found = Slabs(triples.rows, interaction.slots, interaction.pairs, widest).of(asked, GO)
        for kind, pairs in interaction.pairs.items():
            labels = np.repeat(asked[kind][:, None], len(pairs), axis=1)
            labels[..., interaction.slots] = pairs
            expected = twin[tuple((labels - shift).transpose(2, 0, 1))]
            assert found[kind] == pytest.approx(
                expected, abs=(1e-5 if single else 1e-12) * abs(twin).max() + 1e-18
            )
            largest = max(largest, abs(expected).max())
    return largest


@pytest.mark.parametrize("widest", [2, 4, 8])
@pytest.mark.parametrize("single", [False, True])
def test_each_vector_width_and_precision(widest, single):
    assert check_slabs(random_model(2, 11), single, widest=widest, count=20) > 1e-7


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([2, 3, (3, 2), (1, 3), (4, 0)]), st.sampled_from([1, 2, 4]), st.sampled_from([0, 2]))
def test_any_spins_and_irreps_in_memory_or_a_hole_at_a_time(nocc, irreps, on_disk):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "SMALLEST_SEGMENT", 0)
        check_slabs(random_model(nocc, 7, irreps=irreps), on_disk=on_disk)


@pytest.mark.parametrize("nocc", [3, (3, 2)])
def test_exact_sums_by_grids_equal_the_twin(nocc, monkeypatch):
    monkeypatch.setattr(slab_sampler, "amplitude_seconds", lambda system: 1.0)
    model = random_model(nocc, 7, irreps=2)
    sampler = triples_plan(Triples(Amplitudes(system_of(model)))).samplers[1]
    assert len(sampler._grids) == 3
    expected = [triples_terms(model)[term.name] for term in sampler.terms]
    assert [part.exact_sum()[0] for part in sampler.parts()] == pytest.approx(expected, rel=1e-10)
