"""Run every row of tests/data through order 5, exactly or to a target, and compare order by order."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import psi4
from helpers.systems import REFERENCES, reference_misses, run_scf, set_up_reference

from diagmc_psi4 import Hamiltonian, compute


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(REFERENCES), metavar="ROW")
    parser.add_argument("--order", type=int, default=5, help="the highest order to run, where a row has it")
    parser.add_argument("--target-error", type=float, default=0.0)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    psi4.set_memory("8 GB")
    psi4.set_num_threads(arguments.threads)

    print(f"{'row':<32} error [Eh]  distance of each order, in units of its error and the row's precision")
    worst = 0.0
    for name in arguments.rows:
        row = REFERENCES[name]
        # The same exact SCF as with pk, which for this one would fill ten gigabytes of disk.
        set_up_reference(name, **({"scf_type": "out_of_core"} if name == "benzene/cc-pvtz/fc" else {}))
        order = min(arguments.order, max(map(int, row["orders"])))
        settings = {"target_error": arguments.target_error, "threads": arguments.threads}
        result = compute(
            Hamiltonian.from_psi4(run_scf()), order, seed=list(REFERENCES).index(name), **settings
        )
        misses = reference_misses(name, result)
        worst = max(worst, *map(abs, misses.values()))
        print(
            f"{name:<32} {result.error:10.1e}",
            *(f" {key}: {miss:+.1f}" for key, miss in misses.items()),
            flush=True,
        )
    psi4.core.clean()
    print(f"The largest distance is {worst:.1f}; 4 would be a fault.")
    return int(worst >= 4)


if __name__ == "__main__":
    sys.exit(main())
