"""Check order 6: each of its parts against full CI, and its size extensivity for far-apart waters.

`speed.py 'mp6-*'` times it, `references.py --order 6 --target-error 1e-5` runs every
reference row, and the `auto6` cases of `error_bars.py` check the error bars.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from helpers.clusters import sixth_order_parts
from helpers.systems import random_model, run_scf, set_up_psi4
from helpers.ways import forced

from diagmc_psi4 import Hamiltonian, compute


def show(what, found, target=""):
    print(f"{what:<58} {found:<44} {target}", flush=True)


def parts(arguments):
    """Compare each term of order 6 with its value from full CI, for three random Hamiltonians."""
    worst = 0.0
    for model in (random_model(3, 7), random_model((4, 3), 7), random_model(3, 7, irreps=4, strength=0.3)):
        found = Counter()
        with forced("blocks"):
            for term in compute(model, 6).terms:
                found[term.name.split(",")[0]] += term.energy * (term.order == 6)
        worst = max(worst, *(abs(found[name] - value) for name, value in sixth_order_parts(model).items()))
    show("Largest miss of a part against full CI [Eh]", f"{worst:.0e}", "1e-10")


def copies(arguments):
    """Check that three far-apart waters have three times the E(6) of one."""
    count, results = 3, []
    for n in (1, count):
        waters = (
            f"O 0 0 {1000 * k}\nH 0.759 0.588 {1000 * k}\nH -0.759 0.588 {1000 * k}\n" for k in range(n)
        )
        set_up_psi4("".join(waters), "6-31g", freeze_core=True)
        target = 1e-9 if n == 1 else 2e-5
        hamiltonian = Hamiltonian.from_psi4(run_scf())
        results.append(
            compute(hamiltonian, 6, target_error=target, seed=1, threads=arguments.threads).orders[6]
        )
    one, many = results
    miss = (many.energy - count * one.energy) / many.error
    found = f"{many.energy:.6f} ± {many.error:.6f}, {miss:+.1f} σ off"
    show(f"E(6) of {count} far-apart waters/6-31G [Eh]", found, f"{count * one.energy:.6f} within 4 σ")


CASES = {case.__name__: case for case in (parts, copies)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    show("", "found", "target")
    for name in arguments.cases or CASES:
        CASES[name](arguments)


if __name__ == "__main__":
    main()
