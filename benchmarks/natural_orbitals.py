"""Error and time of frozen natural orbitals against occ_tolerance. The job is as in large.py."""

import argparse
import time
from functools import partial
from pathlib import Path

from large import CACHE, MOLECULES, saved_job, start_psi4
from timed_job import in_own_process


def run(job, method, tolerance, target):
    """The result, its CPU seconds, and the virtual orbitals that it kept."""
    psi4 = start_psi4(job)
    from diagmc_psi4 import Hamiltonian, compute
    from diagmc_psi4._results.result import notes_of

    wfn, start = psi4.core.Wavefunction.from_file(str(job.path)), time.process_time()
    cut = {"method": f"fno-{method}", "occ_tolerance": tolerance} if tolerance else {"method": method}
    result = compute(Hamiltonian.from_psi4(wfn), target_error=target, threads=1, seed=1, **cut)
    return result, time.process_time() - start, notes_of(result).get("natural virtuals", "all")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", nargs="?", default="methylamine", choices=MOLECULES)
    parser.add_argument("--basis", default="cc-pvtz")
    parser.add_argument("--method", default="mp4")
    parser.add_argument("--target-error", type=float, default=0.0)
    parser.add_argument("--tolerances", type=float, nargs="+", default=[1e-5, 1e-4, 3e-4])
    parser.add_argument("--cache", type=Path, default=CACHE)
    arguments = parser.parse_args()
    job = saved_job(arguments.molecule, arguments.basis, cache=arguments.cache)

    print("| `occ_tolerance` | Virtuals kept | Error of the cut, mEh | CPU seconds |\n|--:|--:|--:|--:|")
    whole = None
    for tolerance in (None, *arguments.tolerances):
        one = partial(run, method=arguments.method, tolerance=tolerance, target=arguments.target_error)
        result, seconds, kept = in_own_process(one, job)
        whole = whole or result
        error = f"{1000 * (result.total_energy - whole.total_energy):+.2f}"
        if noise := tolerance and (result.error**2 + whole.error**2) ** 0.5:
            error += f" ± {1000 * noise:.2f}"
        print(f"| {tolerance or 'no cut'} | {kept} | {error} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
