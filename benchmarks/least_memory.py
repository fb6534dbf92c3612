"""Print the least memory that each method needs, for RHF with a frozen core, no symmetry and one thread.

The table is for fitted integrals. It follows from the numbers of orbitals alone, so no SCF is run.
With a molecule named, its SCF is run, and the figures are given for conventional integrals too.
memory.py compares such figures with real peaks.
"""

import argparse
import re
from itertools import product

import numpy as np
from jobs import saved_job, saved_wavefunction

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._integrals.fitted import FittedIntegrals, FittingBasis, OrbitalBasis
from diagmc_psi4._integrals.system import Orbitals, System
from diagmc_psi4._schemes.engine import scheme_for

SIZES = {  # basis functions, active occupied, virtual, fitting functions
    "benzene/cc-pVDZ": (114, 15, 93, 420),
    "naphthalene/cc-pVDZ": (180, 24, 146, 672),
    "phenol dimer/cc-pVDZ": (256, 36, 206, 952),
    "adenine-thymine/cc-pVDZ": (321, 49, 253, 1218),
    "caffeine/cc-pVTZ": (560, 37, 509, 1434),
    "adenine-thymine/cc-pVTZ": (724, 49, 656, 1869),
}
JOBS = {
    "MP3": ("mp3", 1e-4),
    "MP4": ("mp4", 1e-4),
    "Exact MP4": ("mp4", 0),
    "CCSD(T)": ("ccsd(t)", 1e-4),
    "MP5": ("mp5", 1e-4),
    "MP6": ("mp6", 1e-4),
}


def system_of_size(functions, o, v, fitting):
    energies = np.concatenate([np.linspace(-1, -0.3, o), np.linspace(0.1, 3, v)])
    orbitals, coefficients = (Orbitals(energies, np.zeros(o + v, int), o),) * 2, np.zeros((functions, o + v))
    bases = OrbitalBasis([], [np.eye(functions)]), FittingBasis([], [np.eye(fitting)])
    return System(0, orbitals, FittedIntegrals(orbitals, (coefficients,) * 2, *bases))


def print_refusals(molecule, basis):
    """Print the memory that each job asks for when it is refused for having none."""
    import psi4

    wfn = saved_wavefunction(saved_job(molecule, basis))
    for integrals, (name, (method, target)) in product(("df", "conv"), JOBS.items()):
        psi4.set_options({"mp_type": integrals})
        try:
            compute(Hamiltonian.from_psi4(wfn), method=method, target_error=target, threads=1, memory=1)
        except DiagMCError as refusal:
            print(f"{integrals:<6}{name:<11}{re.search(r'needs (.*?B)', str(refusal))[1]}")


def print_table():
    print("| Molecule | Functions |", " | ".join(JOBS), "|")
    for name, sizes in SIZES.items():
        system, cells = system_of_size(*sizes), []
        for method, target in JOBS.values():
            settings = parse_settings({"method": method, "target_error": target, "threads": 1})
            scheme = scheme_for(settings)
            gigabytes = (system.integrals.memory_needed(1, 1) + scheme.memory_needed(system, settings)) / 1e9
            cells.append(f"{gigabytes:.{gigabytes < 10:d}f}")
        print(f"| {name} | {sizes[0]} |", " | ".join(cells), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", nargs="?", help="a name in molecules.py, such as naphthalene")
    parser.add_argument("--basis", default="cc-pvdz")
    asked = parser.parse_args()
    if asked.molecule:
        print_refusals(asked.molecule, asked.basis)
    else:
        print_table()


if __name__ == "__main__":
    main()
