"""Whole jobs, after the SCF, on one rank and on two. The wall clock needs two idle cores.

Runs on one rank and on two take turns, and the quickest of each counts.
A method such as mp4.5@pbe0 has those orbitals. With --ceiling, two whole jobs also run side by side: cores
that share a cache and memory slow each other, and no sharing of the work can make up for that.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from large import saved_job, start_psi4

JOBS = ["phenol,cc-pvdz,rhf,df,mp4", "ethanol,aug-cc-pvdz,rhf,conv,mp4"]


def job_of(name):
    molecule, basis, reference, mp_type, method = name.split(",")
    method, _, functional = method.partition("@")
    orbitals = {"orbitals": functional} if functional else {}
    return saved_job(molecule, basis, reference, mp_type=mp_type, gigabytes=5, **orbitals), method


def as_a_rank(name, target):
    job, method = job_of(name)
    psi4 = start_psi4(job)
    import scipy.linalg  # noqa: F401  Its import is no part of the job.

    from diagmc_psi4 import Hamiltonian
    from diagmc_psi4._base.settings import parse_settings
    from diagmc_psi4._job.compute import run_job
    from diagmc_psi4._job.progress import Watcher
    from diagmc_psi4._readers.hamiltonian import system_of
    from diagmc_psi4._sampling.ranks import connect

    class Clock(Watcher):
        def finished(self, stage, energy=None):
            stages[stage if isinstance(stage, str) else f"{stage.name} {stage.order}"] = (
                time.process_time() - cpu
            )

        def began_sampling(self, exact_cost, threads):
            self.finished("tables")

    wfn, ranks, stages = psi4.core.Wavefunction.from_file(str(job.path)), connect(), {}
    settings = {"method": method, "target_error": target, "threads": 1, "seed": 1, "memory": "5 GB"}
    ranks.gather(None)
    ranks.broadcast(None)
    wall, cpu = time.perf_counter(), time.process_time()
    result = run_job(
        system_of(Hamiltonian.from_psi4(wfn, orbitals="hf" if job.orbitals == "scf" else "given")),
        parse_settings(settings),
        Clock(),
    )
    wall, cpus = time.perf_counter() - wall, ranks.gather(time.process_time() - cpu)
    if ranks.leads:
        print(json.dumps([wall, cpus, result.correlation_energy, result.error, stages]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help=f"such as '{JOBS[0]}'")
    parser.add_argument("--target", type=float, default=1e-4, help="in Eh")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--stages", action="store_true", help="the leader's CPU seconds at the end of each")
    parser.add_argument("--ceiling", action="store_true")
    parser.add_argument("--as-a-rank", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    for name in asked.jobs:
        if asked.as_a_rank:
            as_a_rank(name, asked.target)
            continue
        job_of(name)
        command = [sys.executable, Path(__file__), name, f"--target={asked.target}", "--as-a-rank"]
        times = []
        for launcher in ([], ["mpiexec", "-n", "2"]) * asked.repeats:
            output = subprocess.run(
                [*launcher, *command], stdout=subprocess.PIPE, text=True, check=True
            ).stdout
            wall, cpus, energy, error, stages = json.loads(output.splitlines()[-1])
            times.append((wall, max(cpus)))
            each = " + ".join(f"{cpu:.1f}" for cpu in cpus)
            print(f"{name:36}{wall:6.1f} s, CPU {each:12} {energy:.7f} ± {error:.0e} Eh", flush=True)
            if asked.stages:
                print("   ", ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in stages.items()))
        by_wall, by_cpu = np.divide(*np.reshape(times, (-1, 2, 2)).min(axis=0))
        print(f"{'':36}{by_wall:6.2f} times as fast; {by_cpu:.2f} by the busier rank's CPU")
        if asked.ceiling:
            both = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
            wall = np.mean([json.loads(one.communicate()[0].splitlines()[-1])[0] for one in both])
            alone = min(seconds for seconds, _ in times[::2])
            print(f"{'':36}{wall:6.1f} s side by side, so at most {2 * alone / wall:.2f} times")


if __name__ == "__main__":
    main()
