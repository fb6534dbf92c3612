"""Measure the efficiency of the two walks, beside its targets. This needs Psi4, and takes a few minutes.

Efficiency is σ² × CPU seconds, in Eh² s: the time to an error is that over the error squared. It counts the
whole of `compute`, exact sums and warm-up too. It is itself uncertain by about 10 %.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from helpers.systems import molecule

from diagmc_psi4 import compute


def timed(name, order, **settings):
    """Return the result of a job, and its CPU and wall seconds."""
    hamiltonian = molecule(name)
    cpu, wall = time.process_time(), time.perf_counter()
    result = compute(hamiltonian, order, **({"seed": 1, "threads": 1} | settings))
    return result, time.process_time() - cpu, time.perf_counter() - wall


def efficiency(name, order, scheme, steps):
    """Return σ² × CPU seconds for the highest order, as the mean of two runs."""
    runs = [timed(name, order, scheme=scheme, steps=round(steps / 2), seed=seed) for seed in (1, 2)]
    return sum(result.orders[order].error ** 2 * cpu for result, cpu, _ in runs) / len(runs)


def show(what, found, target):
    print(f"{what:<64} {found:<24} {target}", flush=True)


def bare(scale):
    for name, order, target in (("water/6-31g", 4, 2.6e-6), ("bh/6-31g", 5, 6.2e-6)):
        found = efficiency(name, order, "bare", 4e7 * scale)
        show(f"bare, E({order}) of {name}: σ² × CPU s", f"{found:.1e}", f"at most {target:.1e}")


def memory(scale):
    peaks = []
    for steps in (3e5, 3e7):
        timed("water/6-31g", 4, scheme="bare", steps=round(steps * scale))
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    show("bare: growth of peak memory with 100 times the steps", f"{peaks[1] - peaks[0]:.1f} MB", "none")


def gain(scale):
    slow, fast = (efficiency("water/6-31g", 7, scheme, 3e7 * scale) for scheme in ("bare", "auto"))
    show("E(7) of water/6-31g: σ² × CPU s of bare, and of auto", f"{slow:.1e}, {fast:.1e}", "")
    show("E(7) of water/6-31g: auto's gain", f"{slow / fast:.0f}", "")


# Memory comes first, before any larger job has raised the peak.
PARTS = {part.__name__: part for part in (memory, bare, gain)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the steps of every run")
    arguments = parser.parse_args()
    show("", "found", "target")
    for name in arguments.parts:
        PARTS[name](arguments.scale)


if __name__ == "__main__":
    main()
