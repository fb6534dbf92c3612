"""`diagmc run` and `diagmc report`, end to end on real schemes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.fcidumps import STORED, psi4_text, stored_text
from helpers.launching import launch, mpiexec, python_environment
from helpers.synthetic import Ratio, use
from helpers.systems import reference_series

from diagmc_psi4._cli.main import main

SAMPLES = Path(__file__).parents[2] / "samples" / "slurm"
NAME = "bh/6-31g"
EXACT = sum(reference_series(NAME)[n] for n in (2, 3, 4))
RUN = ["run", "FCIDUMP", "--order", "4", "--threads", "1"]


@pytest.fixture(autouse=True)
def _fcidump(_in_own_folder):
    Path("FCIDUMP").write_text(psi4_text(NAME))


def as_json(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def numbers(data):
    return data["correlation_energy"], data["error"], data["steps"], data["seed"]


def test_run_reaches_the_target_and_report_repeats_it(capsys):
    data = as_json(capsys, *RUN, "--target-error", "3e-6", "--seed", "1", "--checkpoint", "a.chk")
    assert (data["correlation_energy"], data["error"]) == (pytest.approx(EXACT, abs=2e-9), 0)
    assert data["converged"]
    assert data["orders"]["3"]["energy"] == pytest.approx(reference_series(NAME)[3], abs=1e-8)
    assert as_json(capsys, "report", "a.chk") == data

    assert main(["report", "a.chk"]) == 0
    assert f"{data['correlation_energy']:.10f} +/- 0 " in capsys.readouterr().out


@pytest.mark.slow
def test_orbitals_flag_and_a_readers_warning(capsys):
    name = "hubbard-ring-sites"
    Path("FCIDUMP").write_text(stored_text(name).rstrip().rsplit("\n", 1)[0])
    for word, cause in (
        ("hf", "--orbitals solve"),
        ("given", "gap is negative"),
        ("x", "--orbitals must be"),
    ):
        assert main([*RUN, "--orbitals", word]) == 1
        assert cause in capsys.readouterr().err
    assert main([*RUN, "--orbitals", "solve", "--target-error", "0", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["correlation_energy"] == pytest.approx(
        sum(STORED[name]["orders"].values())
    )
    assert printed.err.count("diagmc: warning: The FCIDUMP has no constant") == 1


def test_report_merges_an_array_of_jobs(capsys):
    for seed in "123":
        as_json(capsys, *RUN, "--steps", "3e4", "--seed", seed, "--checkpoint", f"{seed}.chk")
    merged = as_json(capsys, "report", *map(str, Path().glob("*.chk*")))
    assert merged["steps"] == 90_000
    assert abs(merged["correlation_energy"] - EXACT) < 4 * merged["error"]


@pytest.mark.slow
def test_two_ranks_print_one_result_equal_to_that_of_one(capsys):
    arguments = [*RUN, "--steps", "1e5", "--seed", "1"]
    process = launch("-m", "diagmc_psi4", *arguments, "--json")
    assert (process.returncode, process.stderr) == (0, "")
    (energy, *rest), (alone, *rest_alone) = (
        numbers(json.loads(process.stdout)),
        numbers(as_json(capsys, *arguments)),
    )
    assert energy == pytest.approx(alone, abs=1e-16)  # ranks add the parts of an exact term in another order
    assert rest == rest_alone


def test_an_unknown_error_is_null_in_json(capsys, monkeypatch):
    use(monkeypatch, Ratio(visits=(0.3, 0.0)))
    data = as_json(capsys, *RUN, "--steps", "5000")
    assert data["error"] is data["orders"]["4"]["error"] is None
    assert not data["converged"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*RUN, "--target-error", "nan"], "--target-error must be a positive number"),
        ([*RUN, "--exact-topologies", "233", "262"], "Set --scheme to bare"),
        ([*RUN, "--checkpoint", "FCIDUMP"], "FCIDUMP is not a DiagMC checkpoint"),
        ([*RUN, "--memory", "1kB"], "memory"),
        (["run", "missing"], "missing"),
        (["report", "missing"], "missing cannot be read"),
        (["report", "."], "not a DiagMC checkpoint"),
    ],
)
def test_refusals_are_one_line_and_exit_code_1(capsys, arguments, message):
    assert main(arguments) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_command_needs_neither_psi4_nor_mpi4py():
    script = (
        "import sys, runpy; sys.modules.update(psi4=None, mpi4py=None);"
        "runpy.run_module('diagmc_psi4', run_name='__main__')"
    )
    command = [sys.executable, "-c", script, *RUN]
    process = subprocess.run(command, env=python_environment(), capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (0, "")
    assert "DIAGMC-MP4 total energy" in process.stdout


@pytest.mark.slow
def test_slurm_samples_run(capsys):
    tools = Path("bin").resolve()
    tools.mkdir()
    stand_ins = {
        "diagmc": f'exec "{sys.executable}" -m diagmc_psi4 "$@"',
        "srun": f'while [ "$1" != diagmc ]; do shift; done; exec "{mpiexec()}" -n 2 "$@"',
    }
    for name, line in stand_ins.items():
        (tools / name).write_text(f"#!/bin/sh\n{line}\n")
        (tools / name).chmod(0o755)
    path = f"{tools}{os.pathsep}{os.environ['PATH']}"
    environment = python_environment(PATH=path, SLURM_CPUS_PER_TASK="1", SLURM_ARRAY_TASK_ID="7")
    for name in ("mpi", "array"):
        command = ["bash", SAMPLES / f"{name}.sbatch", "FCIDUMP", "--order", "4", "--steps", "2e4"]
        subprocess.run(command, env=environment, check=True, capture_output=True, timeout=180)
    assert as_json(capsys, "report", "run.chk", "part-7.chk")["steps"] == 40_000
