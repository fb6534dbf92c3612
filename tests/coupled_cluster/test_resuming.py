"""CCSD(T) with a checkpoint: a kill loses one iteration, and nothing stale reaches the result."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers.systems import DATA, random_model, rotated, run_scf, set_up_psi4

from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._job.saved import result_of
from diagmc_psi4._sampling.checkpoints.format import encode, load
from diagmc_psi4._schemes import coupled_cluster

pytestmark = pytest.mark.filterwarnings("ignore:The T1 diagnostic")
MODEL = random_model((4, 3), 8, strength=0.03, fov=0.02)
FILE = Path("run.chk")


class Residuals:
    """Counts the residuals, and acts as Ctrl-C in the one after `limit`."""

    def __init__(self, monkeypatch):
        self.count, self.limit, original = 0, None, coupled_cluster.ccsd_residual

        def counted(*arguments, **keywords):
            if self.count == self.limit:
                self.limit = None
                raise KeyboardInterrupt
            self.count += 1
            return original(*arguments, **keywords)

        monkeypatch.setattr(coupled_cluster, "ccsd_residual", counted)


@pytest.fixture
def residuals(monkeypatch):
    return Residuals(monkeypatch)


def run(hamiltonian=MODEL, **keywords):
    return compute(hamiltonian, **{"method": "ccsd(t)", "checkpoint": FILE, "seed": 1} | keywords)


def test_an_interrupted_job_goes_on_from_its_last_iteration(residuals):
    whole, needed = run(checkpoint=None, target_error=0), residuals.count
    residuals.count, residuals.limit = 0, 6
    with pytest.raises(KeyboardInterrupt):
        run(target_error=0)
    assert load(FILE).run.convergence.iterations == 6
    with pytest.raises(DiagMCError, match="has no result yet"):
        result_of([FILE])
    resumed = run(target_error=0)
    assert resumed.correlation_energy == pytest.approx(whole.correlation_energy, abs=1e-9)
    assert residuals.count <= needed + 1


def test_more_samples_need_no_more_iterations(residuals):
    run(steps=30_000)
    residuals.count = 0
    resumed = run(steps=60_000)
    assert residuals.count == 0
    assert resumed == run(steps=60_000, checkpoint=None)
    assert result_of([FILE]) == resumed


def test_a_tighter_target_keeps_no_triples_of_the_looser_amplitudes():
    loose, exact = run(target_error=1e-2), run(target_error=0, checkpoint=None)
    assert abs(loose.terms[-1].energy - exact.terms[-1].energy) > 1e-8  # or the next line could not fail
    with pytest.warns(DiagMCWarning, match="saved triples are computed again"):
        tight = run(target_error=0)
    assert tight.correlation_energy == pytest.approx(exact.correlation_energy, abs=1e-9)


def test_a_remainder_too_small_to_report_is_not_forgotten(residuals):
    assert run(method="ccsd", target_error=0, e_convergence=1e-7, r_convergence=1e-5).error == 0
    residuals.count = 0
    assert 0 < run(method="ccsd", target_error=1e-11).error <= 1e-12
    assert residuals.count > 0


def test_merged_triples_keep_the_larger_remainder():
    parts = [
        run(target_error=target, seed=seed, checkpoint=f"{seed}.chk") for seed, target in ((1, 0), (2, 1e-2))
    ]
    assert result_of(["1.chk", "2.chk"]).error == parts[1].error > 0


def test_a_job_that_ran_out_of_iterations_can_be_given_more():
    with pytest.raises(DiagMCError, match="did not converge in 3"):
        run(target_error=0, maxiter=3)
    assert load(FILE).run.convergence.iterations == 3
    assert run(target_error=0).error == 0


def test_amplitudes_of_orbitals_with_other_signs_are_not_trusted():
    model = random_model(3, 7, strength=0.03)
    first = run(model, target_error=0)
    with pytest.warns(DiagMCWarning, match="iterations start again"):
        second = run(rotated(model, np.diag([1.0, -1, 1, 1, -1, 1, 1])), target_error=0)
    assert second.correlation_energy == pytest.approx(first.correlation_energy, abs=1e-9)


def test_a_second_scf_from_another_guess_resumes(residuals):
    energies = []
    for guess in ("core", "sad"):
        set_up_psi4("N\nN 1 1.1", "6-31g", guess=guess, freeze_core=True, docc=[3, 0, 0, 0, 0, 2, 1, 1])
        residuals.count = 0
        energies.append(run(Hamiltonian.from_psi4(run_scf())).correlation_energy)
    assert residuals.count == 0
    assert energies[1] == pytest.approx(energies[0], abs=1e-8)


def test_independent_jobs_are_merged():
    exact = run(target_error=0, checkpoint=None)
    parts = [run(steps=30_000, seed=seed, checkpoint=f"{seed}.chk") for seed in (1, 2)]
    merged = result_of(["1.chk", "2.chk"])
    assert merged.error < 0.8 * min(part.error for part in parts)
    assert abs(merged.correlation_energy - exact.correlation_energy) < 4 * merged.error


def test_format_4_resumes(residuals):
    shutil.copy(DATA / "checkpoint-format-4.npz", FILE)
    stored = result_of([FILE])
    assert (stored.method, stored.steps, load(FILE).version) == ("ccsd(t)", 30_000, 4)
    resumed = run(steps=60_000)
    assert residuals.count == 0
    assert resumed.error < 0.8 * stored.error
    exact = run(target_error=0, checkpoint=None)
    assert abs(resumed.correlation_energy - exact.correlation_energy) < 4 * resumed.error


def test_the_checkpoint_of_another_method_is_refused():
    run(method="mp4")
    with pytest.raises(DiagMCError, match="different method"):
        run()


def test_a_file_without_its_amplitudes_is_computed_again():
    first = run(target_error=0)
    FILE.write_bytes(encode(replace(load(FILE), amplitudes=())))
    assert run(target_error=0).correlation_energy == pytest.approx(first.correlation_energy, abs=1e-12)
