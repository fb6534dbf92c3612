"""Reproduce Table I and Figure 2 of arXiv:2203.12666 with the bare walk. This needs Psi4 and matplotlib.

Runs are set by steps and seeds, so the output does not depend on the machine. It takes three CPU minutes.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from helpers.systems import molecule, reference_series

from diagmc_psi4 import compute
from diagmc_psi4._analysis.canvas import BLUE, GREEN, RED, check_destination, new_figure, save
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.result import history_of

TABLE_I = {
    "bh/6-31g": {
        2: (-38.983338, 0.007937),
        3: (-13.297859, 0.004215),
        4: (-5.726406, 0.022243),
        5: (-2.664634, 0.050187),
    },
    "water/6-31g": {2: (-129.050784, 0.025138), 3: (-1.550238, 0.010480), 4: (-5.110730, 0.052355)},
}
"""The paper's values and errors, in mEh."""
MOLECULES = {"ch2": ("CH₂", GREEN), "water": ("H₂O", BLUE), "bh": ("BH", RED)}
BASES = ("sto-3g", "3-21g", "6-31g", "6-31g*", "6-31g**")
TABLE_STEPS, FIGURE_STEPS, SIGN_STEPS = 1e8, 1e7, 2e6
SIGN_ORDERS = range(2, 8)


def walk(name, order, steps, seed):
    return compute(molecule(name), order, scheme="bare", steps=round(steps), seed=seed)


def table(scale):
    print("| Molecule | Order | Paper, 10¹² steps | Here | Exact | Distance (σ) |\n|---|--:|--:|--:|--:|--:|")
    for name, paper in TABLE_I.items():
        for n, row in walk(name, max(paper), TABLE_STEPS * scale, seed=1).orders.items():
            exact, label = reference_series(name)[n], MOLECULES[name.split("/")[0]][0]
            print(
                f"| {label} | {n} | {paper[n][0]:.3f} ± {paper[n][1]:.3f} "
                f"| {1e3 * row.energy:.2f} ± {1e3 * row.error:.2f} | {1e3 * exact:.3f} "
                f"| {(row.energy - exact) / row.error:+.1f} |",
                flush=True,
            )


def draw_energies(axes, runs, order):
    for key, (label, colour) in MOLECULES.items():
        names = [f"{key}/{basis}" for basis in BASES]
        energies, errors = (
            1e3
            * np.array(
                [(runs[name].orders[order].energy, runs[name].orders[order].error) for name in names]
            ).T
        )
        axes.errorbar(
            range(len(BASES)), energies, errors, fmt="o", ms=4, capsize=3, color=colour, label=label
        )
        axes.plot([1e3 * reference_series(name)[order] for name in names], lw=0.8, color=colour)
    axes.set_xticks(range(len(BASES)), [basis.upper() for basis in BASES], fontsize=8)
    axes.set(ylabel=f"E({order}) / mEh", title=f"Order {order}; lines are exact")


def draw_convergence(axes, runs):
    for key, (_, colour) in MOLECULES.items():
        steps, errors = np.array([point for point in history_of(runs[f"{key}/6-31g"]) if point[0] > 1e5]).T
        axes.loglog(steps, 1e3 * errors, color=colour)
        axes.loglog(steps, 1e3 * errors[-1] * np.sqrt(steps[-1] / steps), "k--", lw=0.6)
    axes.set(xlabel="steps", ylabel="error through order 4 / mEh", title="6-31G; dashes are 1/√steps")


def draw_signs(axes, scale):
    """Plot the exact E(n) over the sampled Σ|w|. From order 5 on, a short run's own sign would be noise."""
    for key, (_, colour) in MOLECULES.items():
        name = f"{key}/6-31g"
        rows = walk(name, max(SIGN_ORDERS), SIGN_STEPS * scale, seed=1).orders
        signs = [abs(reference_series(name)[n] * rows[n].average_sign / rows[n].energy) for n in SIGN_ORDERS]
        axes.semilogy(SIGN_ORDERS, signs, "o-", ms=4, color=colour)
    axes.set(xlabel="order", ylabel="|average sign|", title="6-31G")


def draw_scaling(axes, runs, order):
    """Plot the error against the basis size N, and print k in steps ∝ N^k.

    k is fitted both for a fixed error in Eh and for a fixed relative error.
    """
    for key, (label, colour) in MOLECULES.items():
        names = [f"{key}/{basis}" for basis in BASES]
        sizes = [len(system_of(molecule(name)).orbitals[0].energies) for name in names]
        errors = np.array([runs[name].orders[order].error for name in names])
        relative = errors / np.abs([reference_series(name)[order] for name in names])
        absolute_fit, relative_fit = (np.polyfit(np.log(sizes), np.log(y), 1) for y in (errors, relative))
        axes.loglog(sizes, 100 * relative, "o", ms=4, color=colour)
        axes.loglog(sizes, 100 * np.exp(np.polyval(relative_fit, np.log(sizes))), lw=0.8, color=colour)
        print(f"| {label} | {order} | {2 * relative_fit[0]:.1f} | {2 * absolute_fit[0]:.1f} |")
    axes.set_xticks([6, 10, 15, 25], ["6", "10", "15", "25"])
    axes.set_xticks([], minor=True)
    axes.set(
        xlabel="basis functions", ylabel=f"error of E({order}) / %", title=f"Order {order}; lines are fits"
    )


def figure(path, scale):
    names = [f"{key}/{basis}" for key in MOLECULES for basis in BASES]
    runs = {name: walk(name, 4, FIGURE_STEPS * scale, seed) for seed, name in enumerate(names, 1)}
    picture = new_figure(10.5, 6)
    (third, fourth, convergence), (signs, *scaling) = picture.subplots(2, 3)
    draw_energies(third, runs, 3)
    draw_energies(fourth, runs, 4)
    third.legend(fontsize=8)
    draw_convergence(convergence, runs)
    draw_signs(signs, scale)
    print("\n| Molecule | Order | Exponent, fixed relative error | Fixed absolute error |\n|---|--:|--:|--:|")
    for axes, order in zip(scaling, (3, 4), strict=True):
        draw_scaling(axes, runs, order)
    save(picture, path)
    misses = [
        (runs[name].orders[n].energy - reference_series(name)[n]) / runs[name].orders[n].error
        for name in names
        for n in (3, 4)
    ]
    print(
        f"\nrms distance of the figure's {len(misses)} energies: {np.sqrt(np.mean(np.square(misses))):.2f} σ"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--figure", type=Path, default=Path("figure2.png"), help="where to save it")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the steps of every run")
    arguments = parser.parse_args()
    check_destination(arguments.figure)
    table(arguments.scale)
    figure(arguments.figure, arguments.scale)


if __name__ == "__main__":
    main()
