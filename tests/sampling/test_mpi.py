"""Two real ranks on this machine."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.launching import launch, python_environment
from helpers.synthetic import Draws, Ratio, use
from helpers.systems import random_model, reference_series

from diagmc_psi4 import compute
from diagmc_psi4._job.saved import result_of

JOBS = Path(__file__).parents[1] / "helpers" / "rank_jobs.py"
MODEL = random_model(2, 4)


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    """One launch runs them all in turn, which also shows that a failed job leaves the next unharmed."""
    folder = tmp_path_factory.mktemp("ranks")
    process = launch(JOBS, "many_jobs", folder=folder)
    assert (process.returncode, process.stderr) == (0, "")
    first, second = (json.loads((folder / f"rank{rank}.json").read_text()) for rank in (0, 1))
    return {name: (first[name], second[name]) for name in first} | {"folder": folder}


def numbers(outcome):
    return outcome["correlation_energy"], outcome["error"], outcome["steps"], outcome["seed"]


@pytest.mark.slow
def test_two_ranks_give_the_result_of_one(jobs, monkeypatch):
    use(monkeypatch, Draws(), Ratio())
    for name, goal in {"steps": {"steps": 100_001}, "extended": {"target_error": 1e-4}}.items():
        alone = compute(MODEL, seed=3, **goal)
        assert numbers(jobs[name][0]) == numbers(jobs[name][1]) == numbers_of(alone)
    assert result_of([jobs["folder"] / "steps.chk"]) == alone
    assert numbers(jobs["fresh seed"][0]) == numbers(jobs["fresh seed"][1])
    assert jobs["nothing to do"][1]["correlation_energy"] == 0


def numbers_of(result):
    return result.correlation_energy, result.error, result.steps, result.seed


def test_ranks_share_the_chains_and_one_tuning(jobs):
    first, second = jobs["steps"]
    chains = first["chains"] + second["chains"]
    assert first["chains"] and second["chains"]
    assert sorted(chains) == list(range(len(chains)))
    assert [(rank["warm-ups"], rank["tuning"]) for rank in jobs["steps"]] == [(1, 0), (0, 0)]
    assert [(rank["warm-ups"], rank["tuning"]) for rank in jobs["extended"]] == [(0, 0), (0, 0)]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("other model", "different alpha occupied orbital energy"),
        ("other integrals", "different second-order energy"),
        ("bad checkpoint", "cannot be written"),
    ],
)
def test_a_refusal_reaches_every_rank(jobs, name, message):
    assert all(message in rank["refusal"] for rank in jobs[name])


@pytest.mark.parametrize("stage", ["set-up", "chain"])
@pytest.mark.parametrize("rank", [0, 1])
def test_a_failing_rank_ends_the_job_with_a_message(jobs, stage, rank):
    outcomes = jobs[f"{stage} fails on {rank}"]
    assert outcomes[rank] == {"own error": "the node is broken"}
    assert outcomes[1 - rank] == {"refusal": f"MPI rank {rank} failed: OSError('the node is broken')"}
    assert result_of([jobs["folder"] / "failed.chk"]).steps > 2000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
def test_ranks_share_order_6():
    assert launch(JOBS, "sixth_order", ranks=2).returncode == 0
    alone = compute(random_model(4, 10, irreps=2), 6, steps=30_000, seed=1)
    for rank in range(2):
        energies = json.loads(Path(f"rank{rank}.json").read_text())
        assert energies == pytest.approx([term.energy for term in alone.terms], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3])
def test_ranks_share_the_exact_sums_over_the_leaders_orbitals(size):
    process = launch(JOBS, "shared_sums", ranks=size)
    assert (process.returncode, process.stderr) == (0, "")
    alone = compute(random_model((3, 2), 7, irreps=2), 5, target_error=0)
    for rank in range(size):
        sums, energies = json.loads(Path(f"rank{rank}.json").read_text())
        assert sums > 5
        assert energies == pytest.approx([row.energy for row in alone.orders.values()], rel=1e-12)


@pytest.mark.slow
def test_long_values_travel_in_pieces():
    process = launch(JOBS, "long_values", ranks=3)
    assert (process.returncode, process.stderr) == (0, "")


def test_a_script_that_fails_on_one_rank_does_not_hang():
    process = launch(JOBS, "script_fails")
    assert process.returncode != 0
    assert "MPI rank 1 ended without running this job" in process.stderr


def test_a_script_that_fails_before_its_first_job_does_not_hang():
    script = (
        "import os; from diagmc_psi4 import compute; from helpers.systems import random_model;"
        "rank = int(os.environ.get('PMI_RANK') or os.environ['OMPI_COMM_WORLD_RANK']);"
        "compute(random_model(2, 4), steps=1000 / (1 - rank))"
    )
    process = launch("-c", script)
    assert process.returncode != 0
    assert "ZeroDivisionError" in process.stderr
    assert "TIMED OUT" not in process.stdout + process.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("rank", "name"), [("0", "SIGTERM"), ("1", "SIGTERM"), ("1", "SIGINT")])
def test_a_signal_to_any_rank_saves(monkeypatch, rank, name):
    assert launch(JOBS, "signalled", rank, name).returncode != 0
    saved = result_of(["a.chk"]).steps
    assert saved > 5000
    use(monkeypatch, Draws(), Ratio())
    assert compute(MODEL, steps=saved + 5000, checkpoint="a.chk") == compute(
        MODEL, steps=saved + 5000, seed=3
    )


@pytest.mark.parametrize(
    ("variables", "message"),
    [({"PMI_SIZE": "2"}, "pip install mpi4py"), ({"PMI_SIZE": "2", "DIAGMC_MPI": "0"}, None), ({}, None)],
)
def test_mpi4py_is_needed_under_a_launcher_and_only_there(variables, message):
    script = (
        "import sys; sys.modules['mpi4py'] = None; import diagmc_psi4;"
        "from helpers import synthetic, systems;"
        "sys.modules['diagmc_psi4._schemes.auto'] = synthetic.scheme_of();"
        "diagmc_psi4.compute(systems.random_model(2, 4), 2, checkpoint='a.chk')"
    )
    environment = python_environment(**variables)
    process = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (process.returncode == 0) == Path("a.chk").exists() == (message is None)
    assert (message or "") in process.stderr


PSI4_SCRIPT = """
import psi4
from mpi4py import MPI
from helpers.systems import set_up_reference

import diagmc_psi4

rank = MPI.COMM_WORLD.rank
set_up_reference("bh/6-31g", guess=("sad", "gwh")[rank])
psi4.set_output_file(f"rank{rank}.out")
energy = psi4.energy("diagmc-mp4", diagmc_target_error=3e-6, diagmc_seed=1, diagmc_checkpoint="a.chk")
with open(f"rank{rank}.energy", "w") as file:
    file.write(repr(energy))
"""


@pytest.mark.slow
def test_a_psi4_script_gives_one_energy_one_report_and_one_checkpoint():
    process = launch("-c", PSI4_SCRIPT)
    assert process.returncode == 0, process.stderr
    saved = result_of(["a.chk"])
    assert [float(Path(f"rank{rank}.energy").read_text()) for rank in (0, 1)] == [saved.total_energy] * 2
    exact = sum(reference_series("bh/6-31g")[n] for n in (2, 3, 4))
    assert (saved.correlation_energy, saved.error) == (pytest.approx(exact, abs=2e-9), 0)
    reports = [Path(f"rank{rank}.out").read_text().count("2, with 2 threads in all") for rank in (0, 1)]
    assert reports == [1, 0]
