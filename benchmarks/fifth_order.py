"""MP4.5 on PBE0 orbitals, term by term: frozen core, fitted integrals, no symmetry, to 2e-4 Eh.

The radical is the molecule's cation, on UKS orbitals. Times are after the SCF, and the memory is the whole
process's. against_ccsd_t.py has Psi4's DF-CCSD(T) beside it. Leave the machine idle.
"""

import argparse
import time
from pathlib import Path

from large import MOLECULES, geometry_of, start_psi4
from timed_job import Job, in_own_process, resident


def measure(job):
    psi4 = start_psi4(job)
    from diagmc_psi4 import Hamiltonian, compute

    wfn = psi4.energy("pbe0", return_wfn=True)[1]
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    wall, cpu = time.perf_counter(), time.process_time()
    hamiltonian = Hamiltonian.from_psi4(wfn, orbitals="given")
    result = compute(
        hamiltonian, method=job.method, target_error=job.target_error, threads=job.threads, seed=1
    )
    return result, time.perf_counter() - wall, time.process_time() - cpu, resident("VmHWM")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--molecule", choices=MOLECULES, default="phenol")
    parser.add_argument("--references", nargs="+", choices=["rhf", "uhf"], default=["rhf", "uhf"])
    parser.add_argument("--method", default="mp4.5")
    parser.add_argument("--target", type=float, default=2e-4)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--memory", type=float, default=6, help="in GB")
    asked = parser.parse_args()
    for reference in asked.references:
        geometry, basis = geometry_of(asked.molecule, reference), MOLECULES[asked.molecule][2]
        job = Job(geometry, basis, asked.method, asked.threads, "df", reference, asked.target, asked.memory)
        result, wall, cpu, peak = in_own_process(measure, job)
        print(f"{asked.molecule + ', ' + reference:44} energy [Eh]     error  wall [s]")
        for term in result.terms:
            print(f"{term.order} {term.name:42}{term.energy:12.6f}{term.error:10.1e}{term.seconds:10.1f}")
        print(f"{asked.method:44}{result.correlation_energy:12.6f}{result.error:10.1e}{wall:10.1f}")
        print(f"CPU {cpu:.1f} s, peak {peak / 1e9:.2f} GB\n", flush=True)


if __name__ == "__main__":
    main()
