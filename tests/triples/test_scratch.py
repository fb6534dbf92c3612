"""Order 5 with its right rows on disk."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from helpers.systems import changed, molecule, random_model, reference_series

from diagmc_psi4 import DiagMCError, compute
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report
from diagmc_psi4._schemes import fifth_cost
from diagmc_psi4._triples import rows, scratch
from diagmc_psi4._triples.amplitudes import Triples
from diagmc_psi4._triples.draws import triples_plan

GO = np.zeros(1, np.uint8)


@pytest.fixture(autouse=True)
def _small_segments(monkeypatch):
    monkeypatch.setattr(rows, "SMALLEST_SEGMENT", 0)
    monkeypatch.setattr(scratch, "DRAWS_IN_A_PASS", 5000)


@pytest.fixture
def large_rows(monkeypatch):
    """Settings with which they do not fit. Each thread holds the rows of one hole."""
    monkeypatch.setattr(fifth_cost, "row_bytes", lambda system: (0, 10**9))
    return {"memory": "1.5 GB", "threads": 2}


@pytest.mark.parametrize(("nocc", "irreps", "tables"), [(3, 1, 1), (3, 1, 2), ((4, 3), 2, 2)])
def test_rows_on_disk_give_the_draws_and_slabs_of_those_in_memory(nocc, irreps, tables):
    amplitudes = Amplitudes(system_of(random_model(nocc, 9, irreps=irreps)))
    held, on_disk = (triples_plan(Triples(amplitudes, count)).samplers for count in (0, tables))
    # A multiple of the kernel's batch in every block, so that both take the same draws from the stream.
    one, other = (samplers[0].run(np.random.SeedSequence(1), 6400, GO) for samplers in (held, on_disk))
    for name in ("signed", "magnitude", "square"):
        assert getattr(other, name).sum(axis=0) == pytest.approx(getattr(one, name).sum(axis=0), rel=1e-12)
    triples, weights = held[0].kernel.resample(np.arange(1, 5, dtype=np.uint64), 40, 20, GO)
    for interaction in held[1].interactions:
        one, other = (own[1].quotients(interaction, triples[weights > 0], GO) for own in (held, on_disk))
        assert other == pytest.approx(one, abs=1e-13)


def test_a_job_whose_rows_do_not_fit_finds_each_term_and_leaves_nothing(large_rows):
    model = changed(molecule("bh/6-31g"), scratch=Path("scratch"))
    Path("scratch").mkdir()
    exact = compute(model, 5, target_error=0, memory="9 GB")
    result = compute(model, 5, steps=60_000, seed=1, **large_rows)
    assert "rows on disk" in format_report(result)
    assert exact.orders[5].energy == pytest.approx(reference_series("bh/6-31g")[5], abs=1e-9)
    for term, right in zip(result.terms, exact.terms, strict=True):
        assert abs(term.energy - right.energy) <= 4 * term.error + 1e-14 < 0.3 * abs(right.energy)
    assert not list(Path("scratch").iterdir())
    with pytest.raises(DiagMCError, match=r"needs 2.1 GB"):
        compute(model, 5, target_error=0, memory="1 GB", threads=1)


def test_a_scratch_folder_that_is_missing_or_fills_up_is_named(large_rows, monkeypatch):
    def no_space(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(DiagMCError, match=r"scratch folder gone, which cannot be written.*PSI_SCRATCH"):
        compute(changed(random_model(3, 6), scratch=Path("gone")), 5, **large_rows)
    monkeypatch.setattr(os, "pwrite", no_space)
    with pytest.raises(DiagMCError, match="No space left on device"):
        compute(random_model(3, 6), 5, **large_rows)
