"""Time MP4 at each target error, beside our exact sum and Psi4's. The core is frozen, and the SCF left out.

No target should take over 1.2 times as long as the exact sum, which should be 4 times (ethanol) and 8 times
(benzene) as fast as Psi4's.
"""

import argparse
from dataclasses import replace

from jobs import Job, measure

TARGETS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
MOLECULES = ("ethanol/cc-pvdz", "benzene/cc-pvdz", "ethanol/cc-pvtz")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=MOLECULES, help=", ".join(MOLECULES))
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    print(
        f"{'seconds':<16}",
        *(f"{target:7.0e}" for target in TARGETS),
        "  exact    Psi4  worst/exact  Psi4/exact",
    )
    for name in arguments.molecules:
        peer = Job(*name.split("/"), "mp4", "conv", gigabytes=12, threads=arguments.threads)
        ours = [measure(replace(peer, method="diagmc-mp4", target_error=target)) for target in (*TARGETS, 0)]
        seconds, native = [timing.seconds for timing in ours], measure(peer)
        ratios = f"{max(seconds[:-1]) / seconds[-1]:12.2f} {native.seconds / seconds[-1]:11.1f}"
        print(f"{name:<16}", *(f"{one:7.2f}" for one in (*seconds, native.seconds)), ratios)
        difference = ours[-1].correlation_energy - native.correlation_energy
        print(
            f"{'  error':<16}",
            *(f"{timing.error:7.0e}" for timing in ours),
            f"{difference:+7.0e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
