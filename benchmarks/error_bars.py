"""Check that error bars are honest: over many seeds, the rms of (estimate - exact) / error must be near 1,
and the mean estimate within three of its standard errors of the exact value. Needs Psi4.

Every seed does its own warm-up. The stop rules are: `steps`, twice the fewest steps that are trusted;
`target`, a target error that takes about four times those; `loose`, a target that is met at once.
"""

import argparse
import sys
import time
from contextlib import nullcontext
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from helpers.calibration import RULES, scatter, system
from helpers.ways import with_drawn_rows

from diagmc_psi4._base.methods import METHODS

CASES = {
    "bare4": ("bh/6-31g", "bare", 4),
    "auto4": ("water/6-31g", "auto", 4),
    "auto4-uhf": ("oh/6-31g", "auto", 4),
    "auto4-stretched": ("stretched", "auto", 4),
    "auto4-bent": ("bent", "auto", 4),
    "auto4-rohf": ("nh2/6-31g/rohf", "auto", 4),
    "auto4-apart": ("apart", "auto", 4),
    "auto4-ethene": ("ethene", "auto", 4),
    "auto4-triplet": ("triplet", "auto", 4),
    "auto5": ("water/6-31g", "auto", 5),
    "auto5-uhf": ("oh/6-31g", "auto", 5),
    "auto5-rohf": ("nh2/6-31g/rohf", "auto", 5),
    "auto5-stretched": ("stretched", "auto", 5),
    "auto5-bent": ("bent", "auto", 5),
    "auto6": ("water/6-31g", "auto", 6),
    "auto6-uhf": ("oh/6-31g", "auto", 6),
    "auto6-stretched": ("stretched", "auto", 6),
    "mp3.5": ("water/6-31g", "auto", 3.5),
    "mp4.5": ("water/6-31g", "auto", 4.5),
    "mp4.5-rohf": ("nh2/6-31g/rohf", "auto", 4.5),
    "mp4.5-df": ("fitted", "auto", 4.5),
    "mp5.5": ("water/6-31g", "auto", 5.5),
    "topology4": ("bh/sto-3g", "topology", 4),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--cases", nargs="+", choices=CASES, default=CASES, metavar="CASE", help="\n".join(CASES)
    )
    parser.add_argument("--rules", nargs="+", choices=RULES, default=RULES)
    parser.add_argument("--seeds", type=int, default=200, help="how many (default 200)")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--streamed", action="store_true", help="order 4 holds no icb rows")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()

    print("case             rule    energy error [Eh]   rms  target     bias/σ  CPU [s]")
    misses, way = 0, "streamed draws" if arguments.streamed else "draws"
    for case in arguments.cases:
        name, scheme, order = CASES[case]
        method = METHODS[f"mp{order}"]
        for rule in arguments.rules:
            start, job = time.process_time(), {"scheme": scheme, "threads": arguments.threads}
            job |= {"order": method.order, "named_method": method}
            with with_drawn_rows() if name == "fitted" else nullcontext():
                rows = scatter(*system(name), rule, arguments.seeds, arguments.first_seed, way, **job)
            for energy, row in rows.items():
                misses += not row.honest
                print(
                    f"{case:<16} {rule:<7} {energy:<6} {row.errors.mean():10.1e} {row.rms:5.2f}  "
                    f"{1 - row.rms_tolerance:.2f}-{1 + row.rms_tolerance:.2f}  {row.bias:+6.1f}  "
                    f"{time.process_time() - start:7.0f}{'' if row.honest else '  MISS'}",
                    flush=True,
                )
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
