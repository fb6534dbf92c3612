"""MP4.5 on PBE0 orbitals, term by term: frozen core, fitted integrals, no symmetry, to 2e-4 Eh.

The radical is the molecule's cation, on UKS orbitals. Times are after the SCF, and the memory is the whole
process's. The limit and the cache of SCFs are those of large.py. against_ccsd_t.py has Psi4's DF-CCSD(T).
Leave the machine idle.
"""

import argparse
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from large import MOLECULES, dgemm_rate, limit_flop, saved_job, start_psi4
from timed_job import in_own_process, resident


def measure(job):
    psi4 = start_psi4(job)
    from diagmc_psi4 import Hamiltonian
    from diagmc_psi4._base.settings import parse_settings
    from diagmc_psi4._job.compute import run_job
    from diagmc_psi4._job.progress import ProgressPrinter
    from diagmc_psi4._readers.hamiltonian import system_of

    wfn, rate = psi4.core.Wavefunction.from_file(str(job.path)), dgemm_rate(job.threads)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    wall, cpu = time.perf_counter(), time.process_time()
    hamiltonian = Hamiltonian.from_psi4(wfn, orbitals="given")
    settings = {"target_error": job.target_error, "threads": job.threads, "memory": psi4.get_memory()}
    settings |= {"method": job.method, "seed": 1}
    with ProgressPrinter(partial(print, end="", flush=True)) as progress:
        result = run_job(system_of(hamiltonian), parse_settings(settings), progress)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return result, wall, cpu, resident("VmHWM"), limit_flop(hamiltonian, wfn) / rate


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
        fields = {"threads": asked.threads, "gigabytes": asked.memory, "orbitals": "pbe0"}
        job = replace(
            saved_job(asked.molecule, None, reference, **fields),
            method=asked.method,
            target_error=asked.target,
        )
        result, wall, cpu, peak, limit = in_own_process(measure, job)
        print(f"{asked.molecule + ', ' + reference:44} energy [Eh]     error  wall [s]")
        for term in result.terms:
            print(f"{term.order} {term.name:42}{term.energy:12.6f}{term.error:10.1e}{term.seconds:10.1f}")
        print(f"{asked.method:44}{result.correlation_energy:12.6f}{result.error:10.1e}{wall:10.1f}")
        print(
            f"CPU {cpu:.1f} s, peak {peak / 1e9:.2f} GB, {wall / limit:.1f} times the limit\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
