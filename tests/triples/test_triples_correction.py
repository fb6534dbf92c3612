"""The (T) correction from amplitudes that solve no equation, against the readable einsum lines."""

import numpy as np
import pytest
from helpers.equations import in_spin_orbitals
from helpers.systems import REFERENCES, random_model, run_scf, set_up_psi4
from helpers.triples import allowed_triples
from helpers.ways import forced
from scipy.linalg import block_diag

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._contractions.doubles import Doubles
from diagmc_psi4._contractions.tensors import integrals
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.terms import Term
from diagmc_psi4._schemes.job import Job
from diagmc_psi4._schemes.triples_choice import FourthOrder, triples_correction_plan
from diagmc_psi4._theory.coupled_cluster import triples_correction
from diagmc_psi4._triples.blocks import TriplesBlocks
from diagmc_psi4._triples.numerators import SinglesAndDoubles
from diagmc_psi4._triples.rows import Keep, RowParts, TriplesRows
from diagmc_psi4._triples.sampler import TriplesSampler

GO = np.zeros(1, np.uint8)
MODELS = [(3, 7, 1, 0.0), (4, 9, 4, 0.1), ((4, 3), 7, 1, 0.1), ((4, 2), 8, 2, 0.0), ((3, 0), 7, 1, 0.1)]


def random_amplitudes(system, dtype=np.float64):
    """Return amplitudes with the spin and symmetry of the system, and their (T) correction."""
    rng = np.random.default_rng(3)
    noise = Doubles.zeros(system)
    for array in noise.arrays.values():
        array.values[:] = 0.1 * rng.normal(size=array.values.shape)
    noise = Doubles.packed(0.25 * noise.antisymmetrised(0, 1).antisymmetrised(2, 3))
    t2 = noise.dense()
    singles = [
        0.1 * rng.normal(size=(one.nocc, one.nvir)) * (one.irreps[: one.nocc, None] == one.irreps[one.nocc :])
        for one in system.orbitals
    ]
    if system.restricted:
        singles[1] = singles[0]
    exact = triples_correction(in_spin_orbitals(system), block_diag(*singles), t2)
    doubles = Doubles(system, (noise if dtype is np.float64 else noise.rounded()).arrays)
    return SinglesAndDoubles(doubles, tuple(singles)), exact


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 2e-6)])
@pytest.mark.parametrize(("nocc", "norb", "irreps", "fov"), MODELS)
def test_blocks_and_samples_both_add_up_to_the_readable_correction(nocc, norb, irreps, fov, dtype, tolerance):
    system = system_of(random_model(nocc, norb, irreps=irreps, fov=fov))
    amplitudes, exact = random_amplitudes(system, dtype)
    blocks = TriplesBlocks(amplitudes, True, 1.0, False, dtype)
    assert blocks.values(np.arange(blocks.count), GO).sum() == pytest.approx(exact, rel=tolerance)

    triples, repeats = allowed_triples(system)
    for keep, order in ((Keep.MEMORY, [0, 1, 2, 3, 4, 5]), (Keep.NOTHING, [2, 1, 0, 4, 5, 3])):
        table = TriplesRows(RowParts(amplitudes.doubles, integrals(system, "ooov")), keep, dtype, True)
        sampler = TriplesSampler(table, 1, 1.0, amplitudes.disconnected(dtype))
        energies = sampler.shares(triples[:, order].copy(), GO)[0][:, 0]
        assert np.sum(energies / repeats) == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "reference", "kind"),
    [("water/6-31g", "rhf", "df"), ("oh/6-31g", "rohf", "df"), ("oh/6-31g", "uhf", "conv")],
)
def test_every_algorithm_of_the_plan_gives_a_molecules_correction(name, reference, kind):
    set_up_psi4(REFERENCES[name]["geometry"], "6-31g", mp_type=kind, reference=reference, freeze_core=True)
    system = system_of(Hamiltonian.from_psi4(run_scf()))
    system.integrals.prepare(Access.ELEMENTS, 1 << 28)
    amplitudes, exact = random_amplitudes(system)
    system.integrals.prepare(Access.FEW_LADDERS, 0)
    for algorithm in ("blocks", "fitted blocks"):
        with forced(algorithm):
            [blocks] = triples_correction_plan(Job(system, Settings(target_error=0), 1), amplitudes, 0).sums
        assert blocks.terms == (Term("triples", 4),)
        assert blocks.values(np.arange(blocks.count), GO).sum() == pytest.approx(exact, rel=1e-10)
    for algorithm in ("draws", "streamed draws"):
        with forced(algorithm):
            [sampler] = triples_correction_plan(Job(system, Settings(steps=1), 1), amplitudes, 0).samplers
        sums = sampler.run(np.random.SeedSequence(1), 40_000, GO)
        error = np.sqrt(sums.square.sum() - sums.signed.sum() ** 2 / 40_000) / 40_000
        assert abs(sums.signed.sum() / 40_000 - exact) < 4 * error < 0.08 * abs(exact)


@pytest.mark.parametrize(("nocc", "norb", "irreps", "fov"), MODELS)
def test_the_cost_model_counts_the_tables_of_the_disconnected_numerator(nocc, norb, irreps, fov):
    system = system_of(random_model(nocc, norb, irreps=irreps, fov=fov))
    tables = random_amplitudes(system)[0].disconnected(np.float64)
    plain, corrected = (
        FourthOrder(system, Settings(target_error=0), 0, 0, with_singles=flag) for flag in (False, True)
    )
    assert corrected.memory - plain.memory >= tables.doubles.nbytes
    assert corrected.blocks.per_step.seconds > plain.blocks.per_step.seconds
