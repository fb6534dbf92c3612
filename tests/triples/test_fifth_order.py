"""Order 5 as in a large job: in batches, in single precision, from fitted factors and on several ranks."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers.systems import prepared, random_model, run_scf, set_up_psi4

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._base import tasks
from diagmc_psi4._base.parallel import on_threads
from diagmc_psi4._contractions import contraction, square, vertices
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._contractions.exact import exact_formulas
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._schemes.precision import rounding_bound
from diagmc_psi4._triples import pair_interactions, rows
from diagmc_psi4._triples.amplitudes import Triples
from diagmc_psi4._triples.fifth_order import triples_plan

GO = np.zeros(1, np.uint8)


def sums_of(system, single=False, on_disk=0):
    """The exact terms, and then the sums of a few draws of each sampled one."""
    amplitudes = Amplitudes(system)
    if single:
        amplitudes.round_to_single()
    triples = Triples(amplitudes, on_disk)
    exact = [formula() for formula in exact_formulas(amplitudes, 5, triples.vertices).values()]
    single_triples, slabs = triples_plan(triples).samplers
    drawn = single_triples.run(np.random.SeedSequence(1), 64, GO).signed.sum(axis=0) / 64
    whole = [part.piece_sums(np.arange(1), GO).sum() for part in slabs.parts()]
    return np.array([*exact, *drawn, *whole])


@pytest.fixture
def _small_batches(monkeypatch):
    monkeypatch.setattr(vertices, "occupied_at_once", lambda nocc, nvir, ranks: 2)
    monkeypatch.setattr(vertices, "WINDOW_COLUMNS", 5)
    monkeypatch.setattr(vertices, "ROWS_AT_ONCE", 2)
    monkeypatch.setattr(contraction, "PANEL_ROWS", 4)
    monkeypatch.setattr(pair_interactions, "PANEL_ROWS", 4)
    monkeypatch.setattr(square, "SHORTEST_SEGMENT", 2)
    monkeypatch.setattr(rows, "SMALLEST_SEGMENT", 0)
    monkeypatch.setattr(tasks, "worth_sharing", lambda *costs: True)


@cache
def determinant(name, kind):
    """Both have f_ia."""
    import psi4

    if name == "rohf":
        set_up_psi4("0 2\nN\nH 1 1\nH 1 1 2 105", "6-31g", reference="rohf", mp_type=kind, freeze_core=True)
        return Hamiltonian.from_psi4(run_scf())
    set_up_psi4("O\nH 1 1\nH 1 1 2 105", "6-31g", mp_type=kind, freeze_core=True, d_convergence=1e-6)
    return Hamiltonian.from_psi4(psi4.energy("svwn", return_wfn=True)[1], orbitals="given")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("kohn-sham", "df"), ("rohf", "df"), ("kohn-sham", "conv")])
def test_factors_and_single_precision_give_the_sums_of_whole_arrays(name, kind):
    system = system_of(prepared(determinant(name, kind)))
    arrays = {spins: system.integrals.block("nnnn", spins) for spins in ((0, 0), (0, 1), (1, 1))}
    expected = sums_of(replace(system, integrals=DenseIntegrals(system.orbitals, arrays)))
    assert sums_of(system) == pytest.approx(expected, rel=1e-8, abs=1e-14)
    for on_disk in range(3):
        system.integrals.prepare(Access.MANY_LADDERS, 0)
        found = sums_of(system, True, on_disk)
        assert 1e-12 < np.abs(found - expected[: len(found)]).sum() < rounding_bound(system)


@pytest.mark.skipif(sys.version_info < (3, 12), reason="threads wait for one lock on a cached property")
@pytest.mark.parametrize(("nocc", "irreps", "on_disk"), [(3, 1, 2), (3, 2, 0), ((3, 2), 2, 1)])
def test_batches_threads_and_ranks_change_nothing(nocc, irreps, on_disk, request):
    def system():
        return system_of(random_model(nocc, 8, irreps=irreps, fov=0.1))

    expected, barrier, offered = sums_of(system()), threading.Barrier(2, timeout=60), {}
    request.getfixturevalue("_small_batches")
    with on_threads(2):
        assert sums_of(system()) == pytest.approx(expected, rel=1e-9, abs=1e-16)

    def rank(number):
        def add_up(values):
            offered[number] = values.copy()
            barrier.wait()
            values[...] = offered[0] + offered[1]
            barrier.wait()

        with tasks.on_ranks(tasks.RankGroup(number, 2, 1, add_up)):
            return sums_of(system(), on_disk=on_disk)

    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(rank, range(2)):
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-16)
    assert offered
