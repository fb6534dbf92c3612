"""One energy, timed in a process of its own. Shared by the benchmarks of the default scheme."""

import json
import multiprocessing
import os
import re
import signal
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

REFERENCES = {
    row["id"]: row for row in json.loads((Path(__file__).parents[1] / "tests/data/mpn.json").read_text())
}
RADICAL = "0 2\n" + "\n".join(REFERENCES["ethanol/cc-pvdz/fc"]["geometry"].splitlines()[1:-1])
"""1-Hydroxyethyl: ethanol without its last hydrogen."""


@dataclass(frozen=True)
class Job:
    geometry: str
    basis: str
    method: str
    threads: int = 1
    mp_type: str = "conv"
    reference: str = "rhf"
    target_error: float = 1e-4
    gigabytes: float = 12
    patience: int = 0
    """Seconds after the SCF at which to give up; 0 for never."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    """On the wall clock, from the converged SCF to the energy."""
    peak_bytes: int
    """Resident memory of the whole process."""
    added_bytes: int
    """Of that, what came after the SCF."""
    correlation_energy: float
    functions: int
    sampling_seconds: float
    triples_seconds: float
    """Sampling, and making the tables that it reads."""
    error: float
    cpu_seconds: float


def mp4(name):
    row = REFERENCES[f"{name}/fc"]
    return Job(row["geometry"], row["basis"], "mp4")


def in_own_process(function, job):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = str(job.threads)
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory(dir=os.environ.get("PSI_SCRATCH")) as scratch,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _move_to, (folder, scratch)) as pool,
    ):
        return pool.submit(function, job).result()


def _move_to(folder, scratch):
    os.chdir(folder)
    os.environ["PSI_SCRATCH"] = scratch


def measure(job):
    """None if the job ran out of patience."""
    start = time.perf_counter()
    try:
        return in_own_process(_measure, job)
    except BrokenProcessPool:
        if 0 < job.patience < time.perf_counter() - start:
            return None
        raise


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _measure(job):
    import psi4

    from diagmc_psi4._plugin.method import results_collected
    from diagmc_psi4._schemes import auto

    psi4.core.be_quiet()
    psi4.set_memory(f"{job.gigabytes} GB")
    psi4.set_num_threads(job.threads)
    psi4.geometry(job.geometry)
    # The SCF is not timed, and both programs start from the same one, so it may be the quick fitted one.
    psi4.set_options({"basis": job.basis, "reference": job.reference, "freeze_core": True, "scf_type": "df"})
    psi4.set_options({"mp_type": job.mp_type, "diagmc_seed": 1, "diagmc_target_error": job.target_error})
    scf, wfn = psi4.energy("scf", return_wfn=True)

    plan_seconds, make_plan = [], auto.fourth_order_plan

    def timed_plan(*arguments):
        start = time.perf_counter()
        plan = make_plan(*arguments)
        plan_seconds.append(time.perf_counter() - start)
        return plan

    auto.fourth_order_plan = timed_plan
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    signal.alarm(job.patience)
    before, start = resident("VmRSS"), time.perf_counter()
    cpu_start = time.process_time()
    with results_collected() as results:
        energy = psi4.energy(job.method, ref_wfn=wfn)
    seconds, peak = time.perf_counter() - start, resident("VmHWM")
    cpu_seconds = time.process_time() - cpu_start
    signal.alarm(0)
    psi4.core.clean()
    sampling = sum(result.sampling_seconds for result in results)
    return Timing(
        seconds,
        peak,
        peak - before,
        energy - scf,
        wfn.nso(),
        sampling,
        sampling + sum(plan_seconds),
        sum(result.error for result in results),
        cpu_seconds,
    )
