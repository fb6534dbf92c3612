"""How the time and memory of MP4 to 1e-4 Eh grow: with the basis of ethanol, and along a chain of alkanes."""

import argparse

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from timed_job import REFERENCES, Job, measure


def alkane(carbons):
    """All-trans, run without symmetry so that odd and even chains are alike."""
    atoms = []
    for n in range(carbons):
        x, side = 1.26 * n, (-1) ** n
        atoms += [("C", x, 0.43 * side, 0), ("H", x, 1.07 * side, 0.88), ("H", x, 1.07 * side, -0.88)]
    atoms += [("H", -0.9, -0.19, 0), ("H", x + 0.9, -0.19 * side, 0)]
    return "\n".join("{} {:.4f} {:.4f} {:.4f}".format(*atom) for atom in atoms) + "\nsymmetry c1"


ETHANOL = REFERENCES["ethanol/cc-pvdz/fc"]["geometry"]
SERIES = {
    "Ethanol, 6-31G to cc-pVTZ": [
        Job(ETHANOL, basis, "diagmc-mp4") for basis in ("6-31g", "cc-pvdz", "aug-cc-pvdz", "cc-pvtz")
    ],
    "Ethane to pentane, cc-pVDZ": [Job(alkane(n), "cc-pvdz", "diagmc-mp4") for n in range(2, 6)],
}
QUANTITIES = {
    "whole job [s]": lambda timing: timing.seconds,
    "sampling [s]": lambda timing: timing.sampling_seconds,
    "memory [100 MB]": lambda timing: timing.added_bytes / 1e8,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="scaling.png")
    target = parser.parse_args().figure
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, (title, jobs) in zip(figure.subplots(1, 2, sharey=True), SERIES.items(), strict=True):
        timings = [measure(job) for job in jobs]
        sizes = [timing.functions for timing in timings]
        print(title, "\n  basis functions", sizes)
        for (name, read), marker in zip(QUANTITIES.items(), "os^", strict=True):
            values = [read(timing) for timing in timings]
            exponent, offset = np.polyfit(np.log(sizes), np.log(values), 1)
            print(f"  {name}: {np.round(values, 2).tolist()}, exponent {exponent:.1f}", flush=True)
            [points] = axes.loglog(sizes, values, marker, label=f"{name} ∝ $N^{{{exponent:.1f}}}$")
            axes.plot(sizes, np.exp(offset) * np.power(sizes, exponent), color=points.get_color(), lw=1)
        axes.set(title=title, xlabel="basis functions N")
        axes.set_xticks(sizes, map(str, sizes))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend()
    figure.savefig(target, dpi=90)


if __name__ == "__main__":
    main()
