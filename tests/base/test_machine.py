"""Limits on memory and cores that the system sets."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.launching import python_environment
from helpers.synthetic import use
from helpers.systems import random_model

from diagmc_psi4 import DiagMCError, compute
from diagmc_psi4._base import machine


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("0::/user.slice/session", "user.slice/memory.high"),
        ("4:cpu,memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_limit_on_an_enclosing_cgroup_refuses_the_job(membership, file, monkeypatch):
    Path(file).parent.mkdir(parents=True)
    Path(file).write_text("3000000000\n")
    Path("memory.max").write_text("max\n")
    Path("cgroup").write_text(f"7:pids:/other\n{membership}\n")
    Path("status").write_text("Name:\tpython\nRssAnon:\t 976563 kB\n")
    for name in ("_OWN", "_GROUPS"):
        monkeypatch.setattr(machine, name, Path())
    assert machine.default_memory() <= 1_500_000_000
    assert machine.memory_limit() == 2_250_000_000
    use(monkeypatch, memory=2_500_000_000)
    with pytest.raises(DiagMCError, match=r"needs 2.6 GB.*cgroup leaves it 2 GB. Raise that limit"):
        compute(random_model(2, 4), memory="8 GB")


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/pod/box", {"pod/cpu.max": "250000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("3:cpu,cpuacct:/box", {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_a_quota_of_cpu_time_limits_the_default_threads(membership, files, threads, monkeypatch):
    for name, text in (files | {"cgroup": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    for name in ("_OWN", "_GROUPS"):
        monkeypatch.setattr(machine, name, Path())
    for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(16), raising=False)
    assert machine.default_threads() == threads


@pytest.mark.parametrize(("node", "ranks"), [(0, 12), (1, 12), (2, 4), (3, 1)])
def test_the_ranks_that_srun_puts_on_a_node_share_its_memory(node, ranks, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "240")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "29")
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", "12(x2),4,1")
    monkeypatch.setenv("SLURM_NODEID", str(node))
    assert machine.default_memory() == (120 // ranks) << 20


@pytest.mark.parametrize(
    ("terminal", "variables", "ranks"),
    [
        (34816, {}, 1),
        (34816, {"PMI_SIZE": "4"}, 1),
        (0, {}, 4),
        (34816, {"PMI_SIZE": "3", "MPI_LOCALNRANKS": "3"}, 3),
        (34816, {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, 2),
        (34816, {"SLURM_TASK_PID": "own"}, 4),
    ],
    ids=["command", "command under PMI-2", "srun", "MPICH", "Open MPI", "srun --pty python"],
)
def test_the_shell_of_srun_is_not_a_rank_but_may_launch_some(terminal, variables, ranks, monkeypatch):
    Path("stat").write_text(f"812 (my (job) 1) R 790 812 790 {terminal} 812 4194304\n")
    monkeypatch.setattr(machine, "_OWN", Path())
    shell = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "40123", "SLURM_TASK_PID": str(os.getppid())}
    for name, value in (shell | variables).items():
        monkeypatch.setenv(name, value.replace("own", str(os.getpid())))
    assert machine.launched_ranks() == ranks


@pytest.mark.parametrize(
    ("size", "local_size"),
    [
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
        ("PMI_SIZE", "MPI_LOCALNRANKS"),
        ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_LOCAL_SIZE"),
    ],
)
def test_the_ranks_on_a_node_share_its_cgroup(size, local_size, monkeypatch):
    Path("memory.max").write_text("800000000\n")
    for name in ("_OWN", "_GROUPS"):
        monkeypatch.setattr(machine, name, Path())
    monkeypatch.setenv(size, "8")
    monkeypatch.setenv(local_size, "4")
    assert (machine.default_memory(), machine.memory_limit()) == (100_000_000, 150_000_000)
    room, name = machine.memory_ceiling(1)
    assert room == 200_000_000 and "4 ranks" in name


LIMITED_JOB = """
import resource, sys
from helpers.synthetic import scheme_of
from helpers.systems import random_model
from diagmc_psi4 import compute
from diagmc_psi4._base.machine import memory_limit

resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
assert memory_limit() == 1_500_000_000
sys.modules["diagmc_psi4._schemes.auto"] = scheme_of(memory=3 * 10**9)
compute(random_model(2, 4), memory="8 GB")
"""


def test_ulimit_refuses_the_job_beforehand():
    environment = python_environment(OMP_NUM_THREADS="1")
    process = subprocess.run(
        [sys.executable, "-c", LIMITED_JOB], env=environment, capture_output=True, text=True
    )
    assert "DiagMCError: This job needs 3.1 GB of memory, but ulimit -v leaves it" in process.stderr


def test_memory_that_the_system_refuses_all_the_same_is_named(monkeypatch):
    use(monkeypatch, plan=lambda job: bytearray(1 << 60))
    with pytest.raises(DiagMCError, match="refused memory that the setting allows"):
        compute(random_model(2, 4))
