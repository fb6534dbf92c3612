"""Finds out how many cores and how much memory this process may use, and whether it is an MPI rank."""

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_RANK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_LOCAL_RANK_COUNTS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")
"""The variables in which Open MPI, MPICH or Intel MPI, and MVAPICH give the number of ranks on a node."""
_OWN, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_RESERVED_PER_THREAD = 150_000_000
"""The address space that a thread reserves but never touches: stack, malloc arena and BLAS buffers."""
_ASSUMED_MEMORY = 4_000_000_000
"""The bytes that a machine is taken to have if the system does not say."""


def launched_ranks() -> int:
    """Return how many copies of this process a launcher started. DIAGMC_MPI=0 makes each a job of its own."""
    if os.environ.get("DIAGMC_MPI") == "0" or _started_from_srun_shell():
        return 1
    return _first_count(*_RANK_COUNTS) or 1


def default_threads() -> int:
    """Return the threads that the environment asks for, or else one for an MPI rank, or else all cores."""
    if asked := _first_count("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        return asked
    if launched_ranks() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_group_quotas()])


def default_memory() -> int:
    """Return half the bytes of the machine, container or SLURM job, shared among the ranks on this node."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    limits += _group_limits()
    if mebibytes := _first_count("SLURM_MEM_PER_NODE") or (
        _first_count("SLURM_MEM_PER_CPU") * _first_count("SLURM_CPUS_ON_NODE")
    ):
        limits.append(mebibytes << 20)
    return min(limits, default=_ASSUMED_MEMORY) // (2 * _ranks_on_node())


def resident_memory() -> int:
    """Return the bytes that the process holds now, or 0 if the system does not say."""
    return _status("VmRSS")


def memory_limit() -> int | None:
    """Return the bytes that a job may plan for under the system's limits, or None if there are no limits.

    A quarter of a cgroup, or half of an address space, is left to the rest of the process. Current use is not
    measured, so that every run of a job makes the same choices.
    """
    limits = [3 * share // 4 for share in _group_shares()] + [limit // 2 for limit, *_ in _ulimits()]
    return min(limits, default=None)


def memory_ceiling(threads: int) -> tuple[int, str] | None:
    """Return the bytes that the system will still give this process, and the name of the tightest limit."""
    cgroup = "the job's or container's cgroup"
    if (ranks := _ranks_on_node()) > 1:
        cgroup += f", shared among {ranks} ranks,"
    ceilings = [(share - _status("RssAnon"), cgroup) for share in _group_shares()]
    reserved = int(_RESERVED_PER_THREAD * (threads if threads > 1 else 0.5))
    ceilings += [(limit - _status(field) - reserved, f"ulimit {flag}") for limit, field, flag in _ulimits()]
    return min(((max(room, 0), name) for room, name in ceilings), default=None)


def _ulimits() -> Iterator[tuple[int, str, str]]:
    """Yield each memory ulimit as (bytes, the field of /proc/self/status that it limits, its flag)."""
    if sys.platform == "win32":
        return
    import resource

    for kind, field, flag in ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit, field, flag


def _status(field: str) -> int:
    """Return a memory field of /proc/self/status in bytes, or 0 if it is missing."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{field}:\s*(\d+) kB", (_OWN / "status").read_text(errors="replace"), re.M):
            return 1024 * int(found[1])
    return 0


def _started_from_srun_shell() -> bool:
    """Return whether this is a single command in the interactive shell of `srun -n 4 --pty bash`.

    Such a command inherits the step's count of four tasks, although it runs alone. Ranks that are launched
    from that shell inherit SLURM_PTY_PORT too. But `mpiexec` gives them a local count, and `srun` gives them
    no terminal. The task of `srun --pty python` has a terminal, but is the task's own process.
    """
    if "SLURM_PTY_PORT" not in os.environ or _first_count(*_LOCAL_RANK_COUNTS):
        return False
    return _has_terminal() and _first_count("SLURM_TASK_PID") != os.getpid()


def _has_terminal() -> bool:
    """Return whether this process has a controlling terminal, even if its input and output are redirected."""
    with contextlib.suppress(OSError, ValueError):
        after_command_name = (_OWN / "stat").read_text(errors="replace").rpartition(")")[2]
        _state, _parent, _group, _session, terminal, *_ = after_command_name.split()
        return terminal != "0"
    return False


def _ranks_on_node() -> int:
    """Return the number of this job's MPI ranks that share this node's memory."""
    if launched_ranks() == 1:
        return 1
    if count := _first_count(*_LOCAL_RANK_COUNTS):
        return count
    # '4(x2),3' stands for nodes with 4, 4 and 3 tasks.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = _first_count("SLURM_NODEID")
    return (counts[node] if node < len(counts) else _first_count("SLURM_NTASKS_PER_NODE")) or 1


def _group_shares() -> list[int]:
    """Return this rank's share of each cgroup limit. Batch systems set one limit for all ranks of a node."""
    return [limit // _ranks_on_node() for limit in _group_limits()]


def _group_limits() -> list[int]:
    """Return the memory limits of this process's cgroups, in bytes.

    `memory.high` counts as a limit: a process above it is not killed, but is slowed almost to a halt.
    """
    files = [folder / name for folder in _group_folders("") for name in ("memory.max", "memory.high")]
    files += [folder / "memory.limit_in_bytes" for folder in _group_folders("memory")]
    return [limit for file in files for limit in _numbers(file)]


def _group_quotas() -> list[int]:
    """Return the CPU quotas of this process's cgroups, in cores. The files give CPU time per period."""
    pairs = [_numbers(folder / "cpu.max") for folder in _group_folders("")]
    for folder in _group_folders("cpu"):
        pairs.append(_numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us"))
    return [math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2 and min(pair) > 0]


def _group_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and its parents. For cgroup v2, `controller` is empty."""
    try:
        groups = [line.split(":", 2)[1:] for line in (_OWN / "cgroup").read_text().splitlines()]
    except (OSError, ValueError):
        groups = []
    own = Path(next((path for names, path in groups if controller in names.split(",")), "").lstrip("/"))
    return (_GROUPS / controller / folder for folder in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """Return the integers in a file. A file that is missing, or that says 'max', has none."""
    with contextlib.suppress(ValueError, OSError):
        return [int(word) for word in file.read_text().split()]
    return []


def _first_count(*names: str) -> int:
    """Return the value of the first of these environment variables that holds a count, or else 0."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), 0)
