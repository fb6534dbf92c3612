"""Draw docs/figures/ccsd-t-times.png: the whole-job times of CCSD(T), by this program and by others.

The times are the rows that `speed.py --json benchmarks/data/ccsd-t-times.jsonl` has written.
"""

import json
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]
TIMES, FIGURE = ROOT / "benchmarks/data/ccsd-t-times.jsonl", ROOT / "docs/figures/ccsd-t-times.png"
TITLES = {
    "phenol": "Phenol/cc-pVDZ, density fitting, no symmetry",
    "published-benzene": "Benzene/cc-pVDZ, exact integrals, D2h",
}
PROGRAMS = {
    "diagmc-ccsd(t)": "diagmc-ccsd(t), ±0.2 mEh",
    "ccsd(t)": "Psi4",
    "dlpno-ccsd(t)": "Psi4, DLPNO approximation",
    "pyscf-df-ccsd(t)": "PySCF",
}


def main():
    rows = [json.loads(line) for line in TIMES.read_text().splitlines()]
    panels = {
        title: {
            PROGRAMS[row["job"]["method"]]: row["whole_seconds"]
            for row in rows
            if row["job"]["molecule"] == molecule
        }
        for molecule, title in TITLES.items()
    }
    figure = Figure(figsize=(6.8, 3.3), layout="constrained")
    all_axes = figure.subplots(len(panels), height_ratios=[len(times) for times in panels.values()])
    for axes, (title, times) in zip(all_axes, panels.items(), strict=True):
        names = sorted(times, key=times.get)
        colours = ["C0" if name.startswith("diagmc") else "0.65" for name in names]
        axes.bar_label(
            axes.barh(names, [times[name] for name in names], color=colours), fmt="%.0f s", padding=3
        )
        axes.set_title(title, loc="left", fontsize=10)
        axes.set(xticks=[], xlim=(0, 1.12 * max(times.values())))
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle("CCSD(T): time of the whole job on two cores, SCF included", fontsize=11)
    figure.savefig(FIGURE, dpi=130)


if __name__ == "__main__":
    main()
