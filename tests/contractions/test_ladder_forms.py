"""Forms of the four-virtual integrals that are estimated from a few rows, and the samplers that use them."""

from functools import cache

import numpy as np
import pytest
from helpers.systems import run_scf, set_up_psi4

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._contractions.crossed_ladder import CrossedLadder
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._triples.amplitudes import Triples
from diagmc_psi4._triples.fifth_order import triples_plan

GO = np.zeros(1, np.uint8)
MOLECULES = {"rhf": "O\nH 1 1\nH 1 1 2 105", "uhf": "0 2\nN\nH 1 1\nH 1 1 2 105"}


@cache
def triples_of(reference):
    set_up_psi4(MOLECULES[reference], "6-31g", reference=reference, mp_type="df", freeze_core=True)
    system = system_of(Hamiltonian.from_psi4(run_scf()))
    system.integrals.prepare(Access.MANY_LADDERS, 0)
    triples = Triples(Amplitudes(system))
    triples.ladder.samples_rows = True
    return triples


@pytest.mark.parametrize("reference", MOLECULES)
def test_the_mean_over_all_draws_of_rows_is_the_form(reference):
    class Evenly:
        def random(self, count):
            return (np.arange(count) + 0.5) / count

    ladder = triples_of(reference).ladder
    shape = [one.nvir for one in triples_of(reference).amplitudes.system.orbitals]
    x = np.random.default_rng(1).normal(size=shape) * np.arange(shape[0])[:, None]
    [[exact, nothing]] = ladder.forms([((0, 1), np.array([x, 0 * x]))], None)
    estimates, zeros = ladder.forms([((0, 1), np.array([x] * 1000)), ((0, 1), np.array([0 * x]))], Evenly())
    assert estimates.std() > 0.01 * exact
    assert (estimates.mean(), zeros[0]) == pytest.approx((exact, nothing), rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("reference", MOLECULES)
def test_samplers_that_draw_rows_meet_their_exact_sums(reference):
    triples = triples_of(reference)
    ladder = CrossedLadder(triples.amplitudes.t2_1, triples.ladder)
    for sampler, steps in ((triples_plan(triples).samplers[1], 1000), (ladder, 5000)):
        exact = np.concatenate([part.exact_sum() for part in sampler.parts()])
        blocks = sampler.run(np.random.SeedSequence(1), steps, GO)
        mean = blocks.signed.sum(axis=0) / steps
        error = np.sqrt((blocks.square.sum(axis=0) / steps - mean**2) / steps)
        assert np.all(abs(mean - exact) < 4 * error)
        assert np.all(error < 0.03 * blocks.magnitude.sum(axis=0) / steps)
