"""What a chemist would run instead: Psi4's DF-CCSD(T), beside our methods for the same molecule.

Frozen core, fitted integrals, no symmetry, to 2e-4 Eh. The times are after the SCF. Leave the machine idle.
"""

import argparse
import time
from dataclasses import dataclass

from large import MOLECULES, geometry_of, start_psi4
from timed_job import Job, in_own_process, resident

JOBS = ("ccsd(t)", "mp4", "mp5", "mp3.5@pbe0", "mp4.5@pbe0")


@dataclass(frozen=True)
class NamedJob(Job):
    orbitals: str = "hf"


def measure(job):
    psi4 = start_psi4(job)
    import diagmc_psi4  # noqa: F401

    if job.method == "ccsd(t)":  # it reads the integrals of the SCF
        psi4.set_options({"scf_type": "disk_df", "df_ints_io": "save"})
    wfn = psi4.energy(job.orbitals, return_wfn=True)[1]
    psi4.set_options({"cc_type": "df", "diagmc_orbitals": job.orbitals, "diagmc_seed": 1})
    psi4.set_options({"diagmc_target_error": job.target_error})
    wall, cpu = time.perf_counter(), time.process_time()
    energy = psi4.energy(job.method, ref_wfn=wfn)
    return energy, time.perf_counter() - wall, time.process_time() - cpu, resident("VmHWM")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help="such as " + ", ".join(JOBS))
    parser.add_argument("--molecule", choices=MOLECULES, default="phenol")
    parser.add_argument("--threads", type=int, default=1)
    asked = parser.parse_args()
    geometry, basis = geometry_of(asked.molecule, "rhf"), MOLECULES[asked.molecule][2]
    print("job              energy [Eh]  wall [s]   CPU [s]  peak [GB]")
    for name in asked.jobs:
        method, _, orbitals = name.partition("@")
        method = method if method == "ccsd(t)" else f"diagmc-{method}"
        job = NamedJob(
            geometry, basis, method, asked.threads, "df", "rhf", 2e-4, 6, orbitals=orbitals or "hf"
        )
        energy, wall, cpu, peak = in_own_process(measure, job)
        print(f"{name:<12}{energy:16.6f}{wall:10.1f}{cpu:10.1f}{peak / 1e9:11.2f}", flush=True)


if __name__ == "__main__":
    main()
