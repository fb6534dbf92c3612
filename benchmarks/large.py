"""MP4 of a large molecule beside the limit: frozen core, fitted integrals, no symmetry, SCF left out.

The limit is F = o²v⁴/2 + v⁴Q/4 + 8 o³v³ flop at the measured rate of DGEMM. The SCF is kept in --cache, so
only the first run of a molecule pays for it. After that, this script also runs under mpiexec.
"""

import argparse
import re
import time
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from timed_job import Job, in_own_process, resident

MOLECULES = {
    "phenol-dimer": ("S22", "22", "cc-pvdz"),
    "uracil-stack": ("S22", "13", "cc-pvdz"),
    "indole-benzene-stack": ("S22", "14", "cc-pvdz"),
    "pyrazine-stack": ("S22", "12", "cc-pvdz"),
    "adenine-thymine": ("S22", "7", "cc-pvdz"),
    "caffeine": ("BAKERJCC93", "caffeine", "cc-pvtz"),
    "histidine": ("BAKERJCC93", "histidine", "cc-pvdz"),
    "naphthalene": ("BAKERJCC93", "naphthalene", "cc-pvdz"),
    "phenol": ("S22", "22", "cc-pvdz"),
    "ethanol": ("BAKERJCC93", "ethanol", "cc-pvdz"),
    "methylamine": ("BAKERJCC93", "methylamine", "cc-pvdz"),
    "benzene": ("BAKERJCC93", "benzene", "cc-pvdz"),
}
"""The database of Psi4 that holds the geometry, its name there, and the basis."""
CACHE = Path(__file__).parents[1] / "build/scf"


@dataclass(frozen=True)
class SavedJob(Job):
    path: Path = Path()
    orbitals: str = "scf"


def geometry_of(molecule, reference):
    """For UHF, the cation."""
    import psi4

    database, name, _ = MOLECULES[molecule]
    text = Path(psi4.core.get_datadir(), "databases", f"{database}.py").read_text()
    body = re.search(rf"GEOS\['%s-%s-(?:dimer|reagent)' % \(dbse, '{name}'\)\].*?\n(.*?)\"\"\"", text, re.S)[
        1
    ]
    lines = [line for line in body.splitlines() if len(line.split()) == 4 or line.startswith("units")]
    if molecule == "phenol":
        lines = lines[:13] + lines[26:]
    return "\n".join(["1 2" if reference == "uhf" else "0 1", *lines, "symmetry c1"])


def start_psi4(job):
    import psi4

    psi4.core.be_quiet()
    psi4.set_memory(f"{job.gigabytes} GB")
    psi4.set_num_threads(job.threads)
    psi4.set_options({"basis": job.basis, "reference": job.reference, "freeze_core": True})
    psi4.set_options({"scf_type": "df", "d_convergence": 1e-8, "mp_type": job.mp_type})
    psi4.geometry(job.geometry)
    return psi4


def save_scf(job):
    start_psi4(job).energy(job.orbitals, return_wfn=True)[1].to_file(str(job.path))


def saved_job(molecule, basis=None, reference="rhf", cache=CACHE, **fields):
    """Runs its SCF, unless that is in the cache."""
    basis = basis or MOLECULES[molecule][2]
    functional = f"-{fields['orbitals']}" if "orbitals" in fields else ""
    path = cache.resolve() / f"{molecule}-{basis}-{reference}{functional}.npy"
    fields = {"mp_type": "df", "reference": reference, "path": path} | fields
    job = SavedJob(geometry_of(molecule, reference), basis, "", **fields)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        in_own_process(save_scf, job)
    return job


def psi4_mp3(job):
    psi4 = start_psi4(job)
    psi4.energy("mp3")
    second, both = (psi4.variable(f"MP{order} CORRELATION ENERGY") for order in (2, 3))
    return second, both - second


def dgemm_rate(threads):
    from diagmc_psi4._base import blas
    from diagmc_psi4._base.parallel import on_threads

    a, out, times = np.ones((2000, 2000)), np.zeros((2000, 2000)), []
    with on_threads(threads):
        for _ in range(6):
            start = time.perf_counter()
            blas.product(a, a, out)
            times.append(time.perf_counter() - start)
    return 2 * len(a) ** 3 / min(times)


def limit_flop(hamiltonian, wfn):
    from diagmc_psi4._readers.hamiltonian import system_of
    from diagmc_psi4._readers.psi4.basis import auxiliary_basis

    orbitals, q = system_of(hamiltonian).orbitals[0], auxiliary_basis(wfn).nbf()
    o, v = orbitals.nocc, orbitals.nvir
    return o**2 * v**4 / 2 + v**4 * q / 4 + 8 * (o * v) ** 3


def skip_exact_terms():
    """They all count as 0, so that the triples can be timed alone."""
    from diagmc_psi4._schemes import auto

    formulas = auto.exact_formulas
    auto.exact_formulas = lambda *arguments: dict.fromkeys(formulas(*arguments), float)


def thin_products():
    """Those in single precision sum only a few terms. All arrays are made, but the energies mean nothing."""
    from diagmc_psi4._base import blas

    products = blas._products  # noqa: SLF001
    thin = SimpleNamespace(
        general=lambda a, b, *rest: products(4).general(a[..., :8], b[:, :8], *rest),
        symmetric=lambda rows, *rest: products(4).symmetric(rows[:, :8], *rest),
    )
    blas._products = lambda itemsize=8: thin if itemsize == 4 else products(itemsize)  # noqa: SLF001


def run(job, order, target, precision):
    """The result, and the lines of its table."""
    psi4 = start_psi4(job)
    from diagmc_psi4 import Hamiltonian
    from diagmc_psi4._base.blas import description
    from diagmc_psi4._base.settings import parse_settings
    from diagmc_psi4._integrals.fitted import FittedIntegrals
    from diagmc_psi4._job.compute import run_job
    from diagmc_psi4._job.progress import ProgressPrinter
    from diagmc_psi4._readers.hamiltonian import system_of
    from diagmc_psi4._sampling.ranks import connect

    wfn, rate = psi4.core.Wavefunction.from_file(str(job.path)), dgemm_rate(job.threads)
    stages, prepare = {"integrals": 0.0}, FittedIntegrals.prepare

    def timed_prepare(*arguments):
        start = time.perf_counter()
        prepare(*arguments)
        stages["integrals"] += time.perf_counter() - start

    FittedIntegrals.prepare = timed_prepare
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start, cpu = resident("VmRSS"), time.perf_counter(), time.process_time()
    hamiltonian = Hamiltonian.from_psi4(wfn)
    settings = {"order": order, "target_error": target, "threads": job.threads, "seed": 1}
    settings |= {"precision": precision, "memory": psi4.get_memory()}
    with ProgressPrinter(partial(print, end="", flush=True)) as progress:
        result = run_job(system_of(hamiltonian), parse_settings(settings), progress)
    seconds, cpu, peak = time.perf_counter() - start, time.process_time() - cpu, resident("VmHWM")

    limit = limit_flop(hamiltonian, wfn) / (rate * connect().size)
    stages |= {f"{term.name} {term.order}": term.seconds for term in result.terms if not term.sampled}
    stages["sampling"] = result.sampling_seconds
    stages["tables and the rest"] = seconds - sum(stages.values())
    sampled = [term for term in result.terms if term.sampled]
    return result, [
        f"DGEMM at {rate / 1e9:.1f} GFlop/s with {description()}",
        *(f"{stage:28}{time_taken:9.1f} s" for stage, time_taken in stages.items()),
        f"{'all':28}{seconds:9.1f} s ({cpu:.1f} s of CPU)",
        f"{'the limit':28}{limit:9.1f} s: {seconds / limit:.2f} times",
        f"{'peak resident size':28}{peak / 1e9:9.2f} GB ({before / 1e9:.2f} GB before the job)",
        *(f"{term.name} {term.order}: {term.energy:.7f} ± {term.error:.1e} Eh" for term in sampled),
        f"{result.steps:,} steps",
        *(f"order {n}: {row.energy:.10f} ± {row.error:.1e} Eh" for n, row in result.orders.items()),
    ]


def least_memory(job):
    """For each order, what the refusal of a job with no memory at all asks for."""
    psi4 = start_psi4(job)
    from diagmc_psi4 import DiagMCError, Hamiltonian, compute

    wfn = psi4.core.Wavefunction.from_file(str(job.path))
    for kind, (order, target) in product(
        ("df", "conv"), ((3, 1e-4), (4, 1e-4), (4, 0), (5, 1e-4), (6, 1e-4))
    ):
        psi4.set_options({"mp_type": kind})
        try:
            compute(Hamiltonian.from_psi4(wfn), order, target_error=target, threads=job.threads, memory=1)
        except DiagMCError as refusal:
            print(f"{kind:<5} order {order} to {target:<7g} {re.search(r'needs (.*?B)', str(refusal))[1]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", choices=MOLECULES)
    parser.add_argument("--basis")
    parser.add_argument("--reference", choices=["rhf", "uhf"], default="rhf", help="uhf runs the cation")
    parser.add_argument("--order", type=int, default=4)
    parser.add_argument("--target", type=float, default=1e-4, help="in Eh")
    parser.add_argument("--memory", type=float, default=12, help="in GB")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--cache", type=Path, default=CACHE)
    parser.add_argument("--precision", choices=["auto", "double"], default="auto")
    parser.add_argument("--triples-only", action="store_true", help="skip the exact terms, which count as 0")
    parser.add_argument("--thin", action="store_true", help="for the peak memory alone, in much less time")
    parser.add_argument("--scf-only", action="store_true")
    parser.add_argument("--least-memory", action="store_true", help="of each order, in place of a run")
    parser.add_argument("--psi4", action="store_true", help="check orders 2 and 3 against Psi4's DF-MP3")
    asked = parser.parse_args()

    job = saved_job(
        asked.molecule,
        asked.basis,
        asked.reference,
        asked.cache,
        threads=asked.threads,
        gigabytes=asked.memory,
    )
    if asked.least_memory:
        least_memory(job)
    if asked.scf_only or asked.least_memory:
        return
    if asked.triples_only:
        skip_exact_terms()
    if asked.thin:
        thin_products()
    result, lines = run(job, asked.order, asked.target, asked.precision)
    from diagmc_psi4._sampling.ranks import connect

    if connect().leads:
        print("\n".join(lines), flush=True)
    if asked.psi4:
        for order, energy in zip((2, 3), in_own_process(psi4_mp3, job), strict=True):
            print(f"Psi4's order {order}: {energy:.10f}, ours {result.orders[order].energy - energy:+.1e} Eh")


if __name__ == "__main__":
    main()
