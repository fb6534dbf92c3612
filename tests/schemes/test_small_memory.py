"""Conventional integrals are kept wherever they fit, and otherwise the plan counts their recomputation."""

import pytest
from helpers.systems import run_scf, set_up_psi4
from helpers.ways import forced

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._integrals.basis.basis_matrix import BasisMatrix
from diagmc_psi4._job.compute import run_job
from diagmc_psi4._job.progress import ProgressPrinter
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._schemes import auto

JOB = {"order": 5, "threads": 1, "seed": 1, "target_error": 1e-3}


class Recording(ProgressPrinter):
    FIRST_LINE_SECONDS = 0.0

    def planned(self, estimate, peak_bytes, threads):
        self.estimate = estimate
        super().planned(estimate, peak_bytes, threads)


@pytest.mark.slow
def test_order_5_keeps_a_few_megabytes_of_integrals_or_plans_to_compute_them_again(monkeypatch):
    set_up_psi4("O\nH 1 0.96\nH 1 0.96 2 104.5\nsymmetry c1", "6-31g", freeze_core=True)
    system, settings = system_of(Hamiltonian.from_psi4(run_scf())), parse_settings(JOB)
    least = auto.memory_needed(system, settings) + system.integrals.memory_needed(auto.access(settings), 1)
    batches = BasisMatrix._batches

    def run(memory):
        passes, lines = [], []
        monkeypatch.setattr(BasisMatrix, "_batches", lambda *pass_: passes.append(1) or batches(*pass_))
        with Recording(lines.append) as watcher, forced("draws"):
            result = run_job(system, parse_settings(JOB | {"memory": memory}), watcher)
        return result.correlation_energy, len(passes), watcher.estimate, "".join(lines)

    energy, passes, kept, output = run("400 MB")
    assert passes == 0
    assert "computes the integrals again" not in output

    tight_energy, passes, tight, output = run(least)
    assert tight_energy == pytest.approx(energy, abs=1e-12)
    assert "computes the integrals again" in output
    extra_flop = sum(step.cost.flop for step in tight.steps) - sum(step.cost.flop for step in kept.steps)
    assert passes / 2 < extra_flop / system.integrals.ladder_cost().recomputation < 2 * passes
