"""Check the energy differences of `reaction_energies`. Needs Psi4.

`errors` runs a reaction with many seeds. The rms of (estimate - exact) / error must lie between 0.9 and 1.1.
`scan` asks for a torsion scan of hydrogen peroxide to 0.005 kcal/mol, which must find the exact minimum.
Molecules this small may be summed exactly, so `errors` and `scan --sampled` force them to be sampled.
"""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psi4

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from helpers.calibration import Scatter
from helpers.systems import set_up_psi4
from helpers.ways import forced

from diagmc_psi4 import reaction_energies
from diagmc_psi4._plugin import reference

METHOD = "diagmc-mp4"
PEROXIDE = "O\nO 1 1.452\nH 1 0.965 2 100.0\nH 2 0.965 1 100.0 3 {}"
MOLECULES = {"H2O2": PEROXIDE.format(114), "OH": "O\nH 1 0.97"}
REACTION = "H2O2 + OH -> OH + 2 OH"
"""The dissociation of hydrogen peroxide, written with OH on both sides, and twice on one."""


def with_scfs_kept():
    """Return a context manager in which each molecule's SCF is run only once."""
    scf, kept = reference.proc.scf_helper, {}

    def once(name, **keywords):
        geometry = psi4.core.get_active_molecule().geometry().np.tobytes()
        if geometry not in kept:
            kept[geometry] = scf(name, **keywords)
        return kept[geometry]

    return patch.object(reference.proc, "scf_helper", once)


def errors(seeds):
    set_up_psi4("He", "6-31g", freeze_core=True)
    molecules = {name: psi4.geometry(geometry) for name, geometry in MOLECULES.items()}
    exact = reaction_energies(METHOD, molecules, REACTION, 0)[REACTION].energy
    with forced("draws"):
        rows = [
            reaction_energies(METHOD, molecules, REACTION, "0.05 kcal/mol", diagmc_seed=seed)[REACTION]
            for seed in seeds
        ]
    scatter = Scatter(*np.array([(row.energy - exact, row.error) for row in rows]).T)
    print(f"Mean error {scatter.errors.mean():.1e} Eh, rms {scatter.rms:.2f}, bias {scatter.bias:+.1f}")
    return abs(scatter.rms - 1) <= 0.1


def scan(must_sample):
    set_up_psi4("He", "cc-pvdz", freeze_core=True)
    molecules = {angle: PEROXIDE.format(angle) for angle in range(108, 121, 3)}
    exact = reaction_energies(METHOD, molecules, combined_error=0)
    with forced("draws") if must_sample else nullcontext():
        found = reaction_energies(METHOD, molecules, combined_error="0.005 kcal/mol", diagmc_seed=1)
    minima = [min(table.items(), key=lambda item: item[1].energy)[0] for table in (exact, found)]
    print(f"Exact:\n{exact}\n\nWith the target:\n{found}\n")
    print(f"The lowest points are at {minima[0]} and {minima[1]} degrees.")
    return minima[0] == minima[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=("errors", "scan"))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--sampled", action="store_true", help="force the scan to sample its triples")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with with_scfs_kept():
        sys.exit(not (errors(seeds) if arguments.check == "errors" else scan(arguments.sampled)))
