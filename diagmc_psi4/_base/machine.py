"""What this process may use: cores, memory, and its place under an MPI launcher."""

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_RANK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_LOCAL_RANK_COUNTS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
_OWN, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_RESERVED_PER_THREAD = 150_000_000
"""Address space that is never touched: a stack, a malloc arena, and the buffers of two BLAS libraries."""


def launched_ranks() -> int:
    """How many copies of this process a launcher started. DIAGMC_MPI=0 makes each a job of its own."""
    if os.environ.get("DIAGMC_MPI") == "0":
        return 1
    return _first_count(*_RANK_COUNTS) or 1


def default_threads() -> int:
    """What the environment asks for; else one for an MPI rank, and every usable core otherwise."""
    if asked := _first_count("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        return asked
    if launched_ranks() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_group_quotas()])


def default_memory() -> int:
    """Half of what the machine, container or SLURM job has, shared among the ranks on this node."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    limits += _group_limits()
    if mebibytes := _first_count("SLURM_MEM_PER_NODE") or (
        _first_count("SLURM_MEM_PER_CPU") * _first_count("SLURM_CPUS_ON_NODE")
    ):
        limits.append(mebibytes << 20)
    neighbours = _ranks_on_node() if launched_ranks() > 1 else 1
    return min(limits, default=4_000_000_000) // (2 * neighbours)


def resident_memory() -> int:
    """Bytes that the process holds now; 0 where the system does not say."""
    return _status("VmRSS")


def memory_limit() -> int | None:
    """What a job may plan for under the system's limits. Nothing is measured, so each run gets the same.

    It leaves a quarter of a cgroup to the rest of the process, and half of an address space.
    """
    limits = [3 * limit // 4 for limit in _group_limits()] + [limit // 2 for limit, *_ in _ulimits()]
    return min(limits, default=None)


def memory_ceiling(threads: int) -> tuple[int, str] | None:
    """The bytes that the system will still give this process, and the name of the limit."""
    ceilings = [(limit - _status("RssAnon"), "the job's or container's cgroup") for limit in _group_limits()]
    reserved = int(_RESERVED_PER_THREAD * (threads if threads > 1 else 0.5))
    ceilings += [(limit - _status(field) - reserved, f"ulimit {flag}") for limit, field, flag in _ulimits()]
    return min(((max(room, 0), name) for room, name in ceilings), default=None)


def _ulimits() -> Iterator[tuple[int, str, str]]:
    """Each in bytes, with the field of the status that counts against it, and its flag."""
    if sys.platform == "win32":
        return
    import resource

    for kind, field, flag in ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit, field, flag


def _status(field: str) -> int:
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{field}:\s*(\d+) kB", (_OWN / "status").read_text(errors="replace"), re.M):
            return 1024 * int(found[1])
    return 0


def _ranks_on_node() -> int:
    if count := _first_count(*_LOCAL_RANK_COUNTS):
        return count
    # '4(x2),3' stands for nodes with 4, 4 and 3 tasks.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = _first_count("SLURM_NODEID")
    return (counts[node] if node < len(counts) else _first_count("SLURM_NTASKS_PER_NODE")) or 1


def _group_limits() -> list[int]:
    """In bytes. A process above `memory.high` is not killed, but slowed almost to a halt."""
    files = [folder / name for folder in _group_folders("") for name in ("memory.max", "memory.high")]
    files += [folder / "memory.limit_in_bytes" for folder in _group_folders("memory")]
    return [limit for file in files for limit in _numbers(file)]


def _group_quotas() -> list[int]:
    """In cores. Each is given as microseconds of CPU time in a period."""
    pairs = [_numbers(folder / "cpu.max") for folder in _group_folders("")]
    for folder in _group_folders("cpu"):
        pairs.append(_numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us"))
    return [math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2 and min(pair) > 0]


def _group_folders(controller: str) -> Iterator[Path]:
    """Of this process's control group and those above it. Version 2 of the interface names no controller."""
    try:
        groups = [line.split(":", 2)[1:] for line in (_OWN / "cgroup").read_text().splitlines()]
    except (OSError, ValueError):
        groups = []
    own = Path(next((path for names, path in groups if controller in names.split(",")), "").lstrip("/"))
    return (_GROUPS / controller / folder for folder in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """None for a file that is missing, or says 'max'."""
    with contextlib.suppress(ValueError, OSError):
        return [int(word) for word in file.read_text().split()]
    return []


def _first_count(*names: str) -> int:
    """The first of these environment variables that holds a count, or 0."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), 0)
