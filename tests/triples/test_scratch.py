"""Order 5 with its icb rows on disk."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers.systems import changed, molecule, random_model, reference_series

from diagmc_psi4 import DiagMCError, compute
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report
from diagmc_psi4._schemes import fifth_cost
from diagmc_psi4._triples import rows, sampler, scratch
from diagmc_psi4._triples.amplitudes import Triples
from diagmc_psi4._triples.fifth_order import triples_plan
from diagmc_psi4._triples.row_layout import RowLayout

GO = np.zeros(1, np.uint8)


@pytest.fixture(autouse=True)
def _small_segments(monkeypatch):
    monkeypatch.setattr(rows, "SMALLEST_SEGMENT", 0)
    monkeypatch.setattr(sampler, "SAMPLES_IN_A_BATCH", 5000)


@pytest.fixture
def large_rows(monkeypatch):
    """Settings with which they do not fit. Each thread holds the rows of one hole."""
    monkeypatch.setattr(fifth_cost, "row_bytes", lambda system: (0, 10**9))
    return {"memory": "1.5 GB", "threads": 2}


@pytest.mark.parametrize(("nocc", "irreps", "tables"), [(3, 1, 1), (3, 1, 2), ((4, 3), 2, 2)])
def test_rows_on_disk_give_the_draws_and_slabs_of_those_in_memory(nocc, irreps, tables):
    amplitudes = Amplitudes(system_of(random_model(nocc, 9, irreps=irreps)))
    held, on_disk = (triples_plan(Triples(amplitudes, count)).samplers for count in (0, tables))
    one, other = (samplers[0].run(np.random.SeedSequence(1), 6400, GO) for samplers in (held, on_disk))
    for name in ("signed", "magnitude", "square"):
        assert getattr(other, name).sum(axis=0) == pytest.approx(getattr(one, name).sum(axis=0), rel=1e-12)
    triples, weights = held[0].sampler.pick_by_amplitude(np.random.default_rng(1), 40, 20, GO)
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


def disk_with(free, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)


def test_a_full_disk_is_refused_before_any_term_is_computed(large_rows, monkeypatch):
    disk_with(1000, monkeypatch)
    monkeypatch.setattr(Amplitudes, "__init__", lambda *arguments, **options: pytest.fail("The job started."))
    with pytest.raises(DiagMCError, match=r"has 1 kB free of the [\d.]+ kB needed. Raise the memory"):
        compute(random_model(3, 6), 5, **large_rows)


@pytest.mark.parametrize("single", [False, True])
def test_the_disk_that_is_asked_for_is_what_the_rows_take(single, monkeypatch):
    amplitudes = Amplitudes(system_of(random_model(2, 16)))
    if single:
        amplitudes.round_to_single()
    table = Triples(amplitudes, on_disk=2).rows
    size = os.fstat(table._file._file.fileno()).st_size
    assert size == RowLayout(table.system).icb.nbytes // (2 if single else 1)
    disk_with(2 * size, monkeypatch)
    scratch.check_scratch(table.system, 2, single)
    disk_with(2 * size - 1, monkeypatch)
    with pytest.raises(DiagMCError, match="free of the"):
        scratch.check_scratch(table.system, 2, single)


@pytest.mark.slow
def test_a_checkpoint_goes_on_whether_the_rows_are_on_disk_or_in_memory(large_rows):
    model, errors = random_model(3, 6, strength=0.02), []
    exact = compute(model, 5, target_error=0, memory="9 GB").correlation_energy
    for steps, memory in ((50_000, "1.5 GB"), (100_000, "9 GB"), (200_000, "1.5 GB")):
        result = compute(model, 5, steps=steps, seed=1, checkpoint="a", **large_rows | {"memory": memory})
        assert ("rows on disk" in format_report(result), result.steps) == (memory == "1.5 GB", steps)
        assert abs(result.correlation_energy - exact) < 4 * result.error
        errors.append(result.error)
    assert errors[2] < 0.7 * errors[0]
