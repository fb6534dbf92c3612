"""Fit how the time and memory of MP4 to 1e-4 Eh grow with the basis of ethanol, and along the alkanes."""

import argparse
import time

import numpy as np
from jobs import Job, in_own_process, reset_peak_memory, resident, start_psi4
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter


def alkane(carbons):
    """Return an all-trans alkane, without symmetry so that odd and even chains are alike."""
    atoms = []
    for n in range(carbons):
        x, side = 1.26 * n, (-1) ** n
        atoms += [("C", x, 0.43 * side, 0), ("H", x, 1.07 * side, 0.88), ("H", x, 1.07 * side, -0.88)]
    atoms += [("H", -0.9, -0.19, 0), ("H", x + 0.9, -0.19 * side, 0)]
    return "\n".join("{} {:.4f} {:.4f} {:.4f}".format(*atom) for atom in atoms) + "\nsymmetry c1"


def mp4(molecule, basis):
    return Job(molecule, basis, "diagmc-mp4", "conv", gigabytes=12)


SERIES = {
    "Ethanol, 6-31G to cc-pVTZ": [
        mp4("ethanol", basis) for basis in ("6-31g", "cc-pvdz", "aug-cc-pvdz", "cc-pvtz")
    ],
    "Ethane to pentane, cc-pVDZ": [mp4(alkane(n), "cc-pvdz") for n in range(2, 6)],
}
QUANTITIES = ("whole job [s]", "sampling [s]", "memory [100 MB]")


def measure(job):
    """Return the number of basis functions, and then the `QUANTITIES` for the work after the SCF."""
    wfn = start_psi4(job).energy("scf", return_wfn=True)[1]
    from diagmc_psi4 import Hamiltonian, compute

    reset_peak_memory()
    before, start = resident("VmRSS"), time.perf_counter()
    result = compute(Hamiltonian.from_psi4(wfn), target_error=job.target_error, threads=job.threads, seed=1)
    return wfn.nso(), time.perf_counter() - start, result.sampling_seconds, (resident("VmHWM") - before) / 1e8


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="scaling.png")
    target = parser.parse_args().figure
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, (title, jobs) in zip(figure.subplots(1, 2, sharey=True), SERIES.items(), strict=True):
        sizes, *columns = zip(*(in_own_process(measure, job) for job in jobs), strict=True)
        print(title, "\n  basis functions", sizes)
        for name, values, marker in zip(QUANTITIES, columns, "os^", strict=True):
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
