"""Print how far exact MPn series and their Padé and Feenberg sums lie from Psi4's full CI, in mEh."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from diagmc_psi4._results.resummation import resum

SERIES = Path(__file__).parents[1] / "tests" / "data" / "mpn.json"
SYSTEMS = ["bh/sto-3g", "bh/6-31g", "water/sto-3g", "water/6-31g"]


def full_ci(row):
    """Return the full CI energy from a process of its own, because Psi4 1.3 can run DETCI only once."""
    options = {
        "basis": row["basis"],
        "scf_type": "pk",
        "freeze_core": row["freeze_core"],
        "e_convergence": 1e-8,
    }
    script = (
        f"import psi4; psi4.core.be_quiet(); psi4.geometry({row['geometry']!r}); "
        f"psi4.set_options({options!r}); print(psi4.energy('fci'))"
    )
    with tempfile.TemporaryDirectory() as folder:
        return float(subprocess.check_output([sys.executable, "-c", script], cwd=folder).split()[-1])


def print_rows(row):
    series, target = np.array(list(row["orders"].values())), full_ci(row) - row["hf"]
    estimates = resum(series)
    lines = {"MPn": list(np.cumsum(series)[1:])}
    for label, method in (("Padé", "pade"), ("Feenberg", "feenberg")):
        lines[label] = [None if e.problem else e.correlation_energy for e in estimates if e.method == method]
    for label, energies in lines.items():
        cells = ["pole" if energy is None else f"{1e3 * (energy - target):.3f}" for energy in energies]
        print(f"| {row['id'] if label == 'MPn' else ''} | {label} | {' | '.join(cells)} |", flush=True)


def main():
    rows = {row["id"]: row for row in json.loads(SERIES.read_text())}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=SYSTEMS, help="RHF rows of tests/data/mpn.json")
    systems = parser.parse_args().systems
    print("| System | Sum | n = 3 | 4 | 5 | 6 | 7 |\n|---|---|--:|--:|--:|--:|--:|")
    for name in systems:
        print_rows(rows[name])


if __name__ == "__main__":
    main()
