"""Compare the memory that the cost model predicts with the measured peak. They should agree to 30 %.

Both are on top of what the process holds before the job. 'Plan' is the figure of the plan line with ample
memory. 'Least' is the figure that refuses jobs, measured with just that setting. Sampling is cut short.
"""

import argparse
import ctypes
from dataclasses import replace
from functools import partial

from jobs import in_own_process, reset_peak_memory, resident, saved_job, saved_wavefunction

JOBS = [
    "phenol,cc-pvdz,rhf,df,mp4(sdq)",
    "phenol,cc-pvdz,rhf,df,mp4",
    "ethanol,cc-pvdz,uhf,df,mp4",
    "ethanol,aug-cc-pvdz,rhf,conv,mp4",
    "ethanol,cc-pvdz,rhf,df,mp5",
    "ethanol,cc-pvdz,uhf,df,mp5",
    "methylamine,cc-pvdz,rhf,df,mp6",
]


def measure(method, least, job):
    """Return the predicted bytes, and for each stage the measured peak and what is still held at its end."""
    wfn = saved_wavefunction(job)
    import psi4

    from diagmc_psi4 import Hamiltonian
    from diagmc_psi4._base.settings import parse_settings
    from diagmc_psi4._job.compute import run_job
    from diagmc_psi4._job.progress import Watcher
    from diagmc_psi4._readers.hamiltonian import system_of
    from diagmc_psi4._schemes import auto

    system = system_of(Hamiltonian.from_psi4(wfn))
    asked = {"method": method, "threads": job.threads, "seed": 1, "max_time": 1, "memory": psi4.get_memory()}
    settings, stages = parse_settings(asked), {}
    figure = auto.memory_needed(system, settings)
    figure += system.integrals.memory_needed(auto.access(settings), job.threads)
    if least:
        settings = replace(settings, memory=figure)

    class Gauge(Watcher):
        def planned(self, outline, peak_bytes, threads):
            self.figure = figure if least else peak_bytes - resident("VmRSS")

        def finished(self, stage, energy=None):
            name = stage if isinstance(stage, str) else f"{stage.name} {stage.order}"
            stages[name] = resident("VmHWM") - before, resident("VmRSS") - before
            reset_peak_memory()

        def began_sampling(self, exact_cost, threads):
            self.finished("tables")

    import scipy.linalg  # noqa: F401  Its code is no part of the job.

    ctypes.CDLL(None).malloc_trim(0)
    reset_peak_memory()
    before, gauge = resident("VmRSS"), Gauge()
    run_job(system, settings, gauge)
    gauge.finished("sampling")
    return gauge.figure, stages


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help=f"such as '{JOBS[1]}'")
    parser.add_argument("--figures", nargs="+", choices=["plan", "least"], default=["plan", "least"])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--stages", action="store_true", help="also each stage's peak, and what it leaves")
    asked = parser.parse_args()
    for name in asked.jobs:
        molecule, basis, reference, mp_type, method = name.split(",")
        job = saved_job(molecule, basis, reference, integrals=mp_type, threads=asked.threads)
        for kind in asked.figures:
            figure, stages = in_own_process(partial(measure, method, kind == "least"), job)
            peak = max(highest for highest, _ in stages.values())
            print(
                f"{name:36}{kind:6}{figure / 1e6:7.0f} MB, measured {peak / 1e6:6.0f}: {figure / peak:.2f}",
                flush=True,
            )
            for stage, (highest, left) in stages.items() if asked.stages else ():
                print(f"    {stage:44}{highest / 1e6:7.0f}{left / 1e6:7.0f}", flush=True)


if __name__ == "__main__":
    main()
