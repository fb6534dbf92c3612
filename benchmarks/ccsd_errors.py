"""Check the two parts of the error bar of CCSD(T). Needs Psi4.

`iterations` stops the iterations at several targets, sums the triples exactly, and compares the energy with
the converged one. The leftover must stay under a tenth of the target. None of these molecules was used to
choose the constants of the estimate.

`seeds` samples the triples with many seeds. The rms of (estimate − exact) / error must be within 0.9 to 1.1.
"""

import argparse
import sys
import warnings
from unittest.mock import patch

import numpy as np
import psi4
from molecules import geometry_of

from diagmc_psi4 import Hamiltonian, compute
from diagmc_psi4._results.report import as_data
from diagmc_psi4._results.result import energy_of, methods_in
from diagmc_psi4._schemes import coupled_cluster

MOLECULES = {
    "CS": ("C\nS 1 1.535", "cc-pvdz", "rhf", "scf"),
    "Cl₂": ("Cl\nCl 1 1.988", "cc-pvdz", "rhf", "scf"),
    "H₂CO": ("C\nO 1 1.205\nH 1 1.1 2 122\nH 1 1.1 2 122 3 180", "cc-pvdz", "rhf", "scf"),
    "HNO": ("N\nO 1 1.212\nH 1 1.063 2 108.6", "cc-pvdz", "rhf", "scf"),
    "singlet CH₂": ("C\nH 1 1.107\nH 1 1.107 2 102.4", "cc-pvtz", "rhf", "scf"),
    "CN⁻": ("-1 1\nC\nN 1 1.177", "aug-cc-pvdz", "rhf", "scf"),
    "N₂O, PBE0 orbitals": ("N 0 0 -1.128\nN 0 0 0\nO 0 0 1.184", "cc-pvdz", "rhf", "pbe0"),
    "SO, UHF": ("0 3\nS\nO 1 1.481", "cc-pvdz", "uhf", "scf"),
    "CCH, UHF": ("0 2\nH 0 0 -1.064\nC 0 0 0\nC 0 0 1.21", "cc-pvdz", "uhf", "scf"),
    "HO₂, ROHF": ("0 2\nO\nO 1 1.33\nH 1 0.97 2 104.3", "cc-pvdz", "rohf", "scf"),
    "stretched water": ("O\nH 1 1.7\nH 1 1.7 2 104.5", "cc-pvdz", "rhf", "scf"),
    "MgO": ("Mg\nO 1 1.749", "cc-pvdz", "rhf", "scf"),
    "CuF": ("Cu\nF 1 1.745", "def2-svp", "rhf", "scf"),
}
TARGETS = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
SAMPLED = {"ethanol-c1": ("rhf", 1e-4), "hydroxyethyl": ("rohf", 1e-4)}
"""The molecules whose triples are sampled in cc-pVDZ, each with its reference and its target."""


def hamiltonian_of(geometry, basis, reference, orbitals="scf"):
    psi4.core.clean()
    psi4.core.be_quiet()
    psi4.geometry(geometry)
    psi4.set_options({"basis": basis, "reference": reference, "freeze_core": True})
    psi4.set_options({"mp_type": "df", "scf_type": "df", "d_convergence": 1e-8})
    wfn = psi4.energy(orbitals, return_wfn=True)[1]
    return Hamiltonian.from_psi4(wfn, orbitals="hf" if orbitals == "scf" else "given")


def check_iterations(arguments):
    print(f"{'molecule':<24}{'T1':>6}  iterations      worst leftover / target   / error bar")
    misses = 0
    for name, row in MOLECULES.items():
        hamiltonian = hamiltonian_of(*row)
        exact = compute(hamiltonian, method="ccsd(t)", target_error=0)
        results = [compute(hamiltonian, method="ccsd(t)", target_error=target) for target in TARGETS]
        assert not any(term.sampled for result in results for term in result.terms)
        methods = [method for method in methods_in(exact) if method.coupled_cluster]
        leftovers = np.array(
            [max(abs(energy_of(one, m)[0] - energy_of(exact, m)[0]) for m in methods) for one in results]
        )
        counts = " ".join(f"{as_data(result)['ccsd_iterations']:2}" for result in (*results, exact))
        worst = max(leftovers / TARGETS)
        misses += worst > 0.1
        print(
            f"{name:<24}{as_data(exact)['t1_diagnostic']:6.3f}  {counts}{worst:22.3f}"
            f"{max(leftovers / [result.error for result in results]):14.2f}{'  MISS' * int(worst > 0.1)}",
            flush=True,
        )
    return misses


def check_seeds(arguments):
    misses = 0
    for name, (reference, target) in SAMPLED.items():
        hamiltonian = hamiltonian_of(geometry_of(name), "cc-pvdz", reference)
        exact = compute(hamiltonian, method="ccsd(t)", target_error=0).correlation_energy
        solve, solved = coupled_cluster._solve, []  # noqa: SLF001

        def solve_once(*inputs, solve=solve, solved=solved):
            """The iterations do not depend on the seed."""
            solved[:] = solved or [solve(*inputs)]
            return solved[0]

        with patch.object(coupled_cluster, "_solve", solve_once):
            results = [
                compute(hamiltonian, method="ccsd(t)", target_error=target, seed=seed)
                for seed in range(1, arguments.seeds + 1)
            ]
        assert all(result.terms[-1].sampled for result in results)
        z = np.array([(result.correlation_energy - exact) / result.error for result in results])
        rms, error = np.sqrt(np.mean(z**2)), np.mean([result.error for result in results])
        misses += not 0.9 <= rms <= 1.1
        print(
            f"{name}, {reference}: mean error {error:.1e}, rms z {rms:.2f}, mean z {z.mean():+.2f}",
            flush=True,
        )
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=("iterations", "seeds"))
    parser.add_argument("--seeds", type=int, default=200, help="how many (default 200)")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The T1 diagnostic")
    return 1 if {"iterations": check_iterations, "seeds": check_seeds}[arguments.check](arguments) else 0


if __name__ == "__main__":
    sys.exit(main())
