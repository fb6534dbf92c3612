"""Time MP4 at each target error, beside our exact sum and Psi4's. The core is frozen, and the SCF left out.

No target should take over 1.2 times as long as the exact sum, which should be 4 times (ethanol) and 8 times
(benzene) as fast as Psi4's. With --draw, the script writes docs/figures/time-against-error.png.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from jobs import Job, measure

TARGETS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
MOLECULES = ("ethanol/cc-pvdz", "benzene/cc-pvdz", "ethanol/cc-pvtz")
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "time-against-error.png"


def draw(rows, threads):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="Target error [Eh]", ylabel="Time [s]")
    exact = TARGETS[-1] / 10
    for name, (seconds, peer) in rows.items():
        label = name.replace("cc-pv", "cc-pV").replace("dz", "DZ").replace("tz", "TZ")
        [line] = axes.plot([*TARGETS, exact], seconds, "o-", markersize=4, label=label)
        axes.axhline(peer, color=line.get_color(), linestyle="--", linewidth=1)
    axes.plot([], "k--", linewidth=1, label="Psi4's MP4")
    axes.set_xticks([*TARGETS, exact], [*(f"{target:.0e}".replace("e-0", "e-") for target in TARGETS), "0"])
    axes.tick_params(axis="x", which="minor", bottom=False)
    axes.invert_xaxis()
    axes.set_title(f"MP4, frozen core, {threads} thread{'s' * (threads > 1)}")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(FIGURE, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=MOLECULES, help=", ".join(MOLECULES))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--draw", action="store_true")
    arguments = parser.parse_args()
    print(
        f"{'seconds':<16}",
        *(f"{target:7.0e}" for target in TARGETS),
        "  exact    Psi4  worst/exact  Psi4/exact",
    )
    rows = {}
    for name in arguments.molecules:
        peer = Job(*name.split("/"), "mp4", "conv", gigabytes=12, threads=arguments.threads)
        ours = [measure(replace(peer, method="diagmc-mp4", target_error=target)) for target in (*TARGETS, 0)]
        seconds, native = [timing.seconds for timing in ours], measure(peer)
        rows[name] = seconds, native.seconds
        ratios = f"{max(seconds[:-1]) / seconds[-1]:12.2f} {native.seconds / seconds[-1]:11.1f}"
        print(f"{name:<16}", *(f"{one:7.2f}" for one in (*seconds, native.seconds)), ratios)
        difference = ours[-1].correlation_energy - native.correlation_energy
        print(
            f"{'  error':<16}",
            *(f"{timing.error:7.0e}" for timing in ours),
            f"{difference:+7.0e}",
            flush=True,
        )
    if arguments.draw:
        draw(rows, arguments.threads)


if __name__ == "__main__":
    main()
