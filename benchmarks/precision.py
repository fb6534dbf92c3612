"""Measure the rounding error of single precision beside its bound, and the time that it saves.

Each job runs in both precisions, whatever its size. The triples of an MP4 are summed exactly, from rounded
factors. The sampled terms of an MP5 are left out.
"""

import argparse
import time
from unittest.mock import patch

from jobs import saved_job, scf_path, start_psi4

JOBS = [
    "phenol,cc-pvdz,rhf,df,mp4(sdq)",
    "benzene,aug-cc-pvdz,rhf,df,mp4(sdq)",
    "methylamine,d-aug-cc-pvdz,rhf,conv,mp4(sdq)",
    "methylamine,aug-cc-pvdz,rhf,df,mp4",
    "ethanol,cc-pvdz,uhf,df,mp4(sdq)",
    "ethanol,cc-pvdz,pbe0,df,mp4",
    "ethanol,aug-cc-pvdz,pbe,df,mp4(sdq)",
    "phenol,cc-pvdz,pbe0,df,mp5",
    "methylamine,aug-cc-pvdz,pbe,df,mp5",
    "ethanol,cc-pvdz,uhf,df,mp5",
]


def compare(name):
    molecule, basis, orbitals, mp_type, method = name.split(",")
    job = saved_job(molecule, basis, "uhf" if orbitals == "uhf" else "rhf", integrals=mp_type)
    psi4 = start_psi4(job)
    from diagmc_psi4 import Hamiltonian, compute
    from diagmc_psi4._readers.hamiltonian import system_of
    from diagmc_psi4._schemes import precision, steps

    if orbitals in ("rhf", "uhf"):
        hamiltonian = Hamiltonian.from_psi4(psi4.core.Wavefunction.from_file(str(scf_path(job))))
    else:
        hamiltonian = Hamiltonian.from_psi4(psi4.energy(orbitals, return_wfn=True)[1], orbitals="given")
    system_of(hamiltonian).integrals.prepare(1, 10**9)
    results, seconds = [], []
    goal = {"steps": 40_000, "seed": 1} if method == "mp5" else {"target_error": 0}
    for single in (False, True):
        start = time.process_time()
        with patch.object(steps, "may_round", return_value=single):
            results.append(compute(hamiltonian, method=method, threads=1, **goal))
        seconds.append(time.process_time() - start)
    pairs = zip(*(result.terms for result in results), strict=True)
    errors = [b.energy - a.energy for a, b in pairs if method != "mp5" or not a.sampled]
    print(
        f"{name:44} {sum(errors):+9.1e} {sum(map(abs, errors)):9.1e}",
        f"{precision.rounding_bound(system_of(hamiltonian)):9.1e} {seconds[0]:8.1f} {seconds[1]:8.1f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help=f"such as '{JOBS[0]}'")
    jobs = parser.parse_args().jobs
    print(f"{'Eh, and CPU seconds':44} {'error':>9} {'Σ|terms|':>9} {'bound':>9} {'double':>8} {'single':>8}")
    for name in jobs:
        compare(name)


if __name__ == "__main__":
    main()
