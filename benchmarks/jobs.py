"""Run one energy in a process of its own, and measure its time and memory.

Only the public interface of diagmc_psi4 is used here, so that an older checkout can be measured too.
Memory is read from Linux's /proc.
"""

import hashlib
import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from molecules import IN_DATABASES, ROOT, geometry_of

SCF_CACHE = ROOT / "build/scf"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Job:
    """One energy with a frozen core, and the resources that it may use."""

    molecule: str
    """A name that `molecules.geometry_of` knows, or a geometry of several lines."""
    basis: str
    method: str
    """A name for `psi4.energy`, or 'pyscf-df-ccsd(t)', or 'pyscf-(t)' for PySCF's triples step alone."""
    integrals: str = "df"
    """The value of both `mp_type` and `cc_type`."""
    target_error: float = 1e-4
    reference: str = "rhf"
    orbitals: str = "hf"
    """The value of `diagmc_orbitals`: 'hf', or a density functional."""
    options: dict = field(default_factory=dict)
    """Further options of Psi4, which win over all of the above."""
    gigabytes: float = 6
    threads: int = 1
    ranks: int = 1
    saved_scf: bool = False
    """Whether the SCF is read from `SCF_CACHE`, so that only the first run pays for it."""
    patience: int = 0
    """The seconds after the SCF at which the job is stopped, or 0 for never."""

    @property
    def geometry(self):
        return self.molecule if "\n" in self.molecule else geometry_of(self.molecule)

    @property
    def is_ours(self):
        return self.method.startswith("diagmc")


@dataclass(frozen=True)
class Timing:
    """What a job took and found. With several ranks, times and memory are the greatest of any rank."""

    whole_seconds: float
    """The wall time of the SCF and the method together."""
    seconds: float
    """The wall time after the SCF."""
    cpu_seconds: float
    """The CPU time of all threads after the SCF."""
    whole_peak_bytes: int
    """The greatest resident memory of the process."""
    peak_bytes: int
    """The greatest resident memory after the SCF."""
    total_energy: float | None
    correlation_energy: float
    error: float = 0.0
    limit_flop: float | None = None
    """The operation count F that defines the limit; see `limit_flop`."""
    package: str = ""
    """The folder from which diagmc_psi4 was imported."""
    report: str = ""
    """What diagmc_psi4 wrote to Psi4's output file, with the time of each term."""


class JobError(Exception):
    """A job's process failed. The message is the end of what it printed."""


def measure(job, checkout=None):
    """Return the job's `Timing`, or None if it ran out of patience.

    `checkout` is a folder that holds another diagmc_psi4, with its kernels built.
    """
    if job.saved_scf:
        save_scf(job)
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(job.threads))
    if checkout:
        paths = [str(checkout.resolve()), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment["PYTHONPATH"] = os.pathsep.join(paths)
    launcher = ["mpiexec", "-n", str(job.ranks)] if job.ranks > 1 else []
    with tempfile.TemporaryDirectory(dir=os.environ.get("PSI_SCRATCH")) as folder:
        done = subprocess.run(
            [*launcher, sys.executable, Path(__file__).resolve(), json.dumps(asdict(job))],
            cwd=folder,
            env=environment | {"PSI_SCRATCH": folder, "PYSCF_TMPDIR": folder},
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode == -signal.SIGALRM:
            return None
        if done.returncode:
            last_lines = (done.stdout + done.stderr).strip().splitlines()[-12:]
            raise JobError("\n".join([f"{job.method} ended with status {done.returncode}:", *last_lines]))
        by_rank = [Timing(**json.loads(path.read_text())) for path in Path(folder).glob("timing-*.json")]
    costs = ("whole_seconds", "seconds", "cpu_seconds", "whole_peak_bytes", "peak_bytes")
    leader = max(by_rank, key=lambda timing: len(timing.report))
    if checkout and not Path(leader.package).is_relative_to(checkout.resolve()):
        raise JobError(f"The package was imported from {leader.package}, not from {checkout}.")
    return replace(leader, **{name: max(getattr(timing, name) for timing in by_rank) for name in costs})


def in_own_process(function, job):
    """Return `function(job)`, called in a new process with the job's threads and an empty working folder."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(job.threads)))
    with (
        tempfile.TemporaryDirectory(dir=os.environ.get("PSI_SCRATCH")) as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _move_to, (folder,)) as pool,
    ):
        return pool.submit(function, job).result()


def _move_to(folder):
    os.chdir(folder)
    os.environ["PSI_SCRATCH"] = folder


def resident(name):
    """Return this process's resident memory in bytes: 'VmRSS' for now, or 'VmHWM' for its peak."""
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def reset_peak_memory():
    Path("/proc/self/clear_refs").write_text("5")


def product_rate(job):
    """Return the flop/s of a large matrix product in double precision, on the job's threads.

    Call this through `in_own_process`: once Psi4 is loaded, SciPy may get a slower BLAS than our products do.
    """
    import numpy as np
    from scipy.linalg.blas import dgemm

    matrix, out = np.ones((2000, 2000), order="F"), np.zeros((2000, 2000), order="F")
    times = timeit.repeat(lambda: dgemm(1.0, matrix, matrix, c=out, overwrite_c=True), number=1, repeat=5)
    return 2 * len(matrix) ** 3 / min(times)


def limit_flop(psi4, job, wfn):
    """Return F = o²v⁴/2 + v⁴Q/4 + 8 o³v³, about the least work that MP4 without its triples needs.

    Here o and v count the active occupied and virtual alpha orbitals, and Q the fitting functions.
    The limit is the time that F takes at `product_rate`.
    """
    o, v = wfn.nalpha() - wfn.basisset().n_frozen_core(), wfn.nmo() - wfn.nalpha()
    fitting_basis = job.options.get("df_basis_mp2", "")
    q = psi4.core.BasisSet.build(wfn.molecule(), "DF_BASIS_MP2", fitting_basis, "RIFIT", job.basis).nbf()
    return o**2 * v**4 / 2 + v**4 * q / 4 + 8 * (o * v) ** 3


def start_psi4(job):
    """Import Psi4, give it the job's molecule, options and resources, and return it."""
    import psi4

    psi4.core.be_quiet()
    psi4.set_memory(f"{job.gigabytes} GB")
    psi4.set_num_threads(job.threads)
    psi4.geometry(job.geometry)
    options = {"basis": job.basis, "reference": job.reference, "freeze_core": True, "scf_type": "df"}
    options |= {"mp_type": job.integrals, "cc_type": job.integrals}
    if job.is_ours:
        import diagmc_psi4  # noqa: F401  Importing it declares its options.

        options |= {
            "diagmc_target_error": job.target_error,
            "diagmc_orbitals": job.orbitals,
            "diagmc_seed": 1,
        }
    psi4.set_options(options | job.options)
    return psi4


def scf_path(job):
    """Return the file of the job's SCF. Its name depends on every input that could change the orbitals."""
    options = {key: value for key, value in job.options.items() if not key.startswith(("diagmc", "occ_"))}
    inputs = json.dumps([job.geometry, job.basis, job.reference, job.orbitals, options], sort_keys=True)
    return SCF_CACHE / f"{hashlib.sha256(inputs.encode()).hexdigest()[:16]}.npy"


def save_scf(job):
    """Run the job's SCF and save it at `scf_path`, unless it is there already."""
    if not scf_path(job).exists():
        SCF_CACHE.mkdir(parents=True, exist_ok=True)
        in_own_process(_run_and_save_scf, job)


def _run_and_save_scf(job):
    psi4 = start_psi4(job)
    psi4.set_options({"d_convergence": 1e-8})
    wfn = psi4.energy("scf" if job.orbitals == "hf" else job.orbitals, return_wfn=True)[1]
    wfn.to_file(str(scf_path(job)))


def saved_job(molecule, basis, reference="rhf", **fields):
    """Return a job whose SCF is saved. It has no symmetry, and for UHF it is the molecule's cation."""
    name = (molecule if molecule in IN_DATABASES else f"{molecule}-c1") + "+" * (reference == "uhf")
    job = Job(name, basis, "scf", reference=reference, saved_scf=True, **{"gigabytes": 12} | fields)
    save_scf(job)
    return job


def saved_wavefunction(job):
    """Start Psi4 for the job, and return the wavefunction that `save_scf` has saved."""
    return start_psi4(job).core.Wavefunction.from_file(str(scf_path(job)))


class _Stopwatch:
    """Measures a job from its creation, and separately from the end of its SCF."""

    def __init__(self, patience):
        self._patience, self._start, self._scf_peak = patience, time.perf_counter(), 0
        self._scf_end, self._cpu_at_scf_end = self._start, time.process_time()

    def end_scf(self):
        self._scf_peak = max(self._scf_peak, resident("VmHWM"))
        reset_peak_memory()
        signal.alarm(self._patience)
        self._scf_end, self._cpu_at_scf_end = time.perf_counter(), time.process_time()

    def stop(self):
        """Return the times and peaks, in the order of the first fields of `Timing`."""
        end, cpu, peak = time.perf_counter(), time.process_time(), resident("VmHWM")
        signal.alarm(0)
        return (
            end - self._start,
            end - self._scf_end,
            cpu - self._cpu_at_scf_end,
            max(peak, self._scf_peak),
            peak,
        )


def _run_psi4(job):
    """Time the one call of `psi4.energy` that a user would make, so that the method runs its own SCF."""
    psi4 = start_psi4(job)
    from psi4.driver.procrouting import proc

    output, run_scf, keywords = Path(f"output-{os.getpid()}.dat"), proc.scf_helper, {}
    psi4.core.set_output_file(str(output), False)
    if job.saved_scf:
        keywords["ref_wfn"] = psi4.core.Wavefunction.from_file(str(scf_path(job)))
        if job.is_ours and job.orbitals != "hf":  # a wavefunction from a file has forgotten its functional
            keywords["diagmc_orbitals"] = "given"
    if job.ranks > 1:
        from mpi4py import MPI

        MPI.COMM_WORLD.Barrier()

    def timed_scf(*arguments, **scf_keywords):
        wfn = run_scf(*arguments, **scf_keywords)
        stopwatch.end_scf()
        return wfn

    proc.scf_helper, stopwatch = timed_scf, _Stopwatch(job.patience)
    energy, wfn = psi4.energy(job.method, return_wfn=True, **keywords)
    timing = Timing(*stopwatch.stop(), energy, energy - psi4.variable("SCF TOTAL ENERGY"))
    if not job.is_ours:
        return timing
    psi4.core.flush_outfile()
    _, start, report = output.read_text().partition("Starting DiagMC")
    return replace(
        timing,
        error=psi4.variable(f"{job.method} correlation error"),
        limit_flop=limit_flop(psi4, job, wfn),
        package=str(Path(sys.modules["diagmc_psi4"].__file__).resolve().parent),
        report=start + report,
    )


def _run_pyscf(job):
    from pyscf import cc, df, gto, scf
    from pyscf.data.elements import chemcore

    text = job.geometry
    first_line, *lines = text.splitlines()
    charge, multiplicity = map(int, first_line.split())
    molecule = gto.M(
        atom="\n".join(line for line in lines if not line.startswith(("units", "symmetry"))),
        unit="bohr" if re.search(r"^units (bohr|au)", text, re.MULTILINE) else "angstrom",
        basis=job.basis,
        charge=charge,
        spin=multiplicity - 1,
        symmetry="symmetry c1" not in text,
        max_memory=job.gigabytes * 1000,
        verbose=0,
    )
    stopwatch = _Stopwatch(job.patience)
    mean_field = scf.HF(molecule).density_fit(job.options.get("df_basis_scf")).run()
    if job.method == "pyscf-(t)":
        solver = cc.CCSD(mean_field.undo_df(), frozen=chemcore(molecule))
        solver.direct = True  # (T) needs no four-virtual integrals
        integrals = solver.ao2mo()
        _, singles, doubles = solver.init_amps(integrals)
        stopwatch.end_scf()
        # With first-order doubles and no singles, (T) is the triples term of MP4.
        triples = solver.ccsd_t(0 * singles, doubles, integrals)
        return Timing(*stopwatch.stop(), None, triples)
    stopwatch.end_scf()
    solver = cc.CCSD(mean_field, frozen=chemcore(molecule))
    # PySCF would keep the SCF's fitting basis, where Psi4 and we change to the RI one.
    solver.with_df = df.DF(
        molecule, job.options.get("df_basis_cc") or df.make_auxbasis(molecule, mp2fit=True)
    )
    integrals = solver.ao2mo()
    correlation = solver.kernel(eris=integrals)[0] + solver.ccsd_t(eris=integrals)
    return Timing(*stopwatch.stop(), mean_field.e_tot + correlation, correlation)


if __name__ == "__main__":  # the process that `measure` starts
    asked = Job(**json.loads(sys.argv[1]))
    measured = _run_pyscf(asked) if asked.method.startswith("pyscf") else _run_psi4(asked)
    Path(f"timing-{os.getpid()}.json").write_text(json.dumps(asdict(measured)))
