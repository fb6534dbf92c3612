"""CCSD(T) in composite jobs, and on several ranks and threads."""

import json
import math
from pathlib import Path

import psi4
import pytest
from helpers.launching import launch
from helpers.systems import set_up_psi4

from diagmc_psi4 import energy_with_error
from diagmc_psi4._plugin.method import results_collected

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")]

LITHIUM_HYDRIDE = "Li\nH 1 1.6"


def test_counterpoise_adds_the_errors_of_the_iterations_and_of_the_triples():
    loose = {"e_convergence": 1e-4, "r_convergence": 1e-2, "diagmc_steps": 3000, "diagmc_seed": 1}
    set_up_psi4("He 0 0 0\n--\nLi 0 0 2.2\nH 0 0 3.8", "sto-3g", **loose)
    with results_collected() as results:
        energy, error = energy_with_error("diagmc-ccsd(t)", bsse_type="cp", return_total_data=False)
    whole, *parts = sorted(results, key=lambda result: result.total_energy)
    assert energy == pytest.approx(whole.total_energy - sum(part.total_energy for part in parts), abs=1e-10)
    assert all(term.error for term in whole.terms if term.order > 2)
    assert error == pytest.approx(math.hypot(*(result.error for result in results)), rel=1e-5)


def test_a_focal_point_meets_its_combined_error_and_each_stage_has_its_own_integrals():
    set_up_psi4("He", "6-31g", cc_type="df", df_basis_cc="cc-pvdz-ri", diagmc_checkpoint="run.chk")
    energy, error = energy_with_error("diagmc-mp3/cc-pvdz + D:diagmc-ccsd/6-31g", combined_error=1e-7)
    assert 0 < error <= 1e-7
    assert len(list(Path().glob("run.*.chk"))) == 3
    psi4.set_options({"diagmc_checkpoint": "", "diagmc_target_error": 0})
    parts = [psi4.energy(f"diagmc-{part}") for part in ("mp3/cc-pvdz", "ccsd/6-31g", "mp3/6-31g")]
    assert energy == pytest.approx(parts[0] + parts[1] - parts[2], abs=1e-7)


def test_two_ranks_share_the_sums_and_resume_to_the_energy_of_two_threads():
    closed = LITHIUM_HYDRIDE, {"basis": "sto-3g", "cc_type": "df", "diagmc_target_error": 1e-2}
    open_shell = "0 2\nBe\nH 1 1.3", {"basis": "sto-3g", "reference": "uhf", "diagmc_target_error": 1e-2}
    saved = open_shell[0], open_shell[1] | {"diagmc_checkpoint": "run.chk"}
    process = launch(Path(__file__).with_name("two_ranks.py"), json.dumps([closed, saved, saved]))
    assert (process.returncode, process.stderr) == (0, "")
    first, second = (json.loads(Path(f"rank{rank}.json").read_text()) for rank in (0, 1))
    assert first == second
    psi4.set_num_threads(2, quiet=True)
    for (geometry, options), (energy, iterations, sums) in zip((closed, open_shell), first, strict=False):
        set_up_psi4(geometry, **options)
        assert energy == pytest.approx(psi4.energy("diagmc-ccsd(t)"), abs=1e-9)
        assert sums > 2 * iterations
    assert first[2][:2] == pytest.approx(first[1][:2], abs=1e-10)
    assert first[2][2] < first[1][2] / 2
