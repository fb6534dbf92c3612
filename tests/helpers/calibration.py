"""Many seeds against an exact answer, for the tests and for benchmarks/error_bars.py."""

import functools
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from diagmc_psi4 import Hamiltonian, compute
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._contractions import item_sums
from diagmc_psi4._job.compute import run_job
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.result import method_of
from diagmc_psi4._schemes.job import Job
from helpers.systems import DATA, REFERENCES, molecule, reference_series, run_scf, set_up_psi4
from helpers.ways import forced

STRAINED = {
    # Both bonds at 1.9 times their length.
    "stretched": "O\nH 1 1.82\nH 1 1.82 2 104.5",
    # Borane within 0.01 Å of D3h, but with no symmetry left: many terms almost vanish.
    "bent": "B 0 0 0.01\nH 1.19 0 0\nH -0.6 1.033 0\nH -0.59 -1.027 0\nsymmetry c1",
}
UNSYMMETRIC = {
    # Many products of rows vanish, and no label says so. Their series is our own exact sum, to order 4.
    "apart": "O 0 0 0\nH 0.96 0 0\nH -0.24 0.93 0\nF 0 3 20\nH 0.3 3.5 20.7",
    "ethene": "C 0 0 0.667\nC 0 0 -0.667\nH 0 0.92 1.23\nH 0 -0.92 1.23\nH 0 0.92 -1.23\nH 0 -0.92 -1.23",
    "triplet": "0 3\nO 0 0 0\nO 0 0 1.21",
}
RULES = ("steps", "target", "loose")


@functools.cache
def system(name):
    """A Hamiltonian and its exact series."""
    if name in REFERENCES:
        return molecule(name), reference_series(name)
    if name in UNSYMMETRIC:
        reference = "uhf" if name == "triplet" else "rhf"
        set_up_psi4(UNSYMMETRIC[name] + "\nsymmetry c1", "6-31g", freeze_core=True, reference=reference)
        hamiltonian = Hamiltonian.from_psi4(run_scf())
        return hamiltonian, {n: row.energy for n, row in compute(hamiltonian, target_error=0).orders.items()}
    if name == "fitted":
        set_up_psi4("O\nH 1 0.96\nH 1 0.96 2 104.5\nsymmetry c1", "6-31g", freeze_core=True, mp_type="df")
        hamiltonian = Hamiltonian.from_psi4(run_scf())
        return hamiltonian, {
            n: row.energy for n, row in compute(hamiltonian, 5, target_error=0).orders.items()
        }
    for row in json.loads((DATA / "any-orbitals.json").read_text()) if name.endswith("/rohf") else ():
        if row["id"] == name:
            set_up_psi4(row["geometry"], row["basis"], reference="rohf")
            return Hamiltonian.from_psi4(run_scf()), {int(n): energy for n, energy in row["orders"].items()}
    # Psi4 1.3 cannot run its determinant code on two systems in one process.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        series = pool.submit(psi4_series, name).result()
    return Hamiltonian.from_psi4(strained_scf(name)), series


def strained_scf(name):
    set_up_psi4(STRAINED[name], "6-31g", freeze_core=True)
    return run_scf()


def psi4_series(name):
    import psi4

    wfn = strained_scf(name)
    psi4.energy("mp6", ref_wfn=wfn)
    totals = [wfn.energy(), *(psi4.variable(f"MP{n} TOTAL ENERGY") for n in range(2, 7))]
    psi4.core.clean()
    return dict(enumerate(np.diff(totals), start=2))


@dataclass(frozen=True)
class Scatter:
    """Of one quantity over many seeds."""

    misses: np.ndarray
    errors: np.ndarray

    @property
    def rms(self):
        """Of (estimate - exact) / error."""
        return float(np.sqrt(np.mean((self.misses / self.errors) ** 2)))

    @property
    def bias(self):
        """The mean miss, in units of its own standard error."""
        return float(self.misses.sum() / np.sqrt(np.sum(self.errors**2)))

    @property
    def rms_tolerance(self):
        """Three standard deviations of the rms of normal numbers: 0.15 for 200 seeds."""
        return 3 / np.sqrt(2 * len(self.misses))

    @property
    def honest(self):
        return abs(self.rms - 1) <= self.rms_tolerance and abs(self.bias) <= 3


@contextmanager
def exact_terms_kept():
    """For runs that differ only in their seeds."""
    exact, kept = Job.exact, {}

    def once(job, term, formula):
        if term not in kept:
            kept[term] = exact(job, term, formula)
        return kept[term]

    with patch.object(Job, "exact", once):
        yield


@patch.object(item_sums, "FEW_ITEMS", 0)
@exact_terms_kept()
def scatter(hamiltonian, series, rule, seeds, first_seed=1, way="draws", **job):
    """{name: Scatter} for the correlation energy, and for each sampled order where there are several."""
    run = forced(way)(lambda **goal: run_job(system_of(hamiltonian), Settings(**goal, **job)))
    pilot = run(target_error=1e9, seed=0)
    goal = {
        "steps": {"steps": 2 * pilot.steps},
        "target": {"target_error": pilot.error / 2},
        "loose": {"target_error": 1e9},
    }[rule]
    start = first_seed + RULES.index(rule) * 10**6
    results = [run(seed=start + k, **goal) for k in range(seeds)]
    exact = sum(method_of(pilot).weight(n) * series[n] for n in pilot.orders)
    rows = {"total": [(result.correlation_energy - exact, result.error) for result in results]}
    sampled = [n for n, row in pilot.orders.items() if row.error > 1e-12]
    for n in sampled if len(sampled) > 1 else ():
        rows[f"E({n})"] = [(r.orders[n].energy - series[n], r.orders[n].error) for r in results]
    return {name: Scatter(*np.array(pairs).T) for name, pairs in rows.items()}
