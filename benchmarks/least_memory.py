"""The least memory that each order asks for: RHF, frozen core, fitted integrals, no symmetry, one thread.

It follows from the sizes alone, so no SCF is run. memory.py compares such figures with real peaks.
"""

import numpy as np

from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._integrals.fitted import FittedIntegrals, FittingBasis, OrbitalBasis
from diagmc_psi4._integrals.system import Orbitals, System
from diagmc_psi4._schemes import auto

SIZES = {  # basis functions, active occupied, virtual, fitting functions
    "benzene/cc-pVDZ": (114, 15, 93, 420),
    "naphthalene/cc-pVDZ": (180, 24, 146, 672),
    "phenol dimer/cc-pVDZ": (256, 36, 206, 952),
    "adenine-thymine/cc-pVDZ": (321, 49, 253, 1218),
    "caffeine/cc-pVTZ": (560, 37, 509, 1434),
    "adenine-thymine/cc-pVTZ": (724, 49, 656, 1869),
}
JOBS = {"MP3": (3, 1e-4), "MP4": (4, 1e-4), "Exact MP4": (4, 0), "MP5": (5, 1e-4), "MP6": (6, 1e-4)}


def system_of_size(functions, o, v, fitting):
    energies = np.concatenate([np.linspace(-1, -0.3, o), np.linspace(0.1, 3, v)])
    orbitals, coefficients = (Orbitals(energies, np.zeros(o + v, int), o),) * 2, np.zeros((functions, o + v))
    bases = OrbitalBasis([], [np.eye(functions)]), FittingBasis([], [np.eye(fitting)])
    return System(0, orbitals, FittedIntegrals(orbitals, (coefficients,) * 2, *bases))


def main():
    print("| Molecule | Functions |", " | ".join(JOBS), "|")
    for name, sizes in SIZES.items():
        system, cells = system_of_size(*sizes), []
        for order, target in JOBS.values():
            settings = parse_settings({"order": order, "target_error": target, "threads": 1})
            gigabytes = (system.integrals.memory_needed(1, 1) + auto.memory_needed(system, settings)) / 1e9
            cells.append(f"{gigabytes:.{gigabytes < 10:d}f}")
        print(f"| {name} | {sizes[0]} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
