"""Time the cases of speed_cases.py, each in a process of its own. Leave the machine idle.

    python benchmarks/speed.py --list
    python benchmarks/speed.py ccsd-t-phenol --threads 2 --peer
    python benchmarks/speed.py ccsd-t-phenol --peer 'pyscf-df-ccsd(t)' 'psi4-dlpno-ccsd(t)'
    python benchmarks/speed.py 'quick-*' --against ../older-checkout --repeats 3
    python benchmarks/speed.py 'ranks-*' --ranks 1 2 --saved-scf

A row gives the wall seconds of the whole job and after its SCF, the CPU seconds after the SCF, the peak
memory of the whole job and after its SCF, and the correlation energy. 'Limits' is the time after the SCF
divided by the limit, which is the time of o²v⁴/2 + v⁴Q/4 + 8 o³v³ flop at the rate of a large matrix product.
The exit status is 1 if a job fails or a target is missed.
"""

import argparse
import json
import sys
from dataclasses import asdict, replace
from datetime import datetime
from fnmatch import fnmatchcase
from functools import cache
from itertools import product
from pathlib import Path

from jobs import Job, JobError, in_own_process, measure, product_rate
from speed_cases import CASES, PEERS

ALLOWED_SLOWDOWN = 1.1
"""The greatest ratio of our time after the SCF to that of the checkout named by --against."""
HEADER = (
    f"{'':30}{'threads':>8}{'ranks':>6}{'whole s':>9}{'after s':>9}{'CPU s':>9}{'whole GB':>9}{'after GB':>9}"
    f"{'limits':>9}{'correlation Eh':>16}{'error':>9}"
)


@cache
def rate_on(threads):
    """Return the flop/s of a large matrix product, which is measured once in a run."""
    return in_own_process(product_rate, Job("", "", "", threads=threads))


def multiple_of_limit(job, timing):
    return timing.limit_flop and timing.seconds * job.ranks * rate_on(job.threads) / timing.limit_flop


def show(label, job, timing, asked):
    """Print a job's row, and append it to the file named by --json."""
    limits = multiple_of_limit(job, timing)
    print(
        f"{label:30}{job.threads:8}{job.ranks:6}{timing.whole_seconds:9.2f}{timing.seconds:9.2f}"
        f"{timing.cpu_seconds:9.2f}{timing.whole_peak_bytes / 1e9:9.2f}{timing.peak_bytes / 1e9:9.2f}"
        f"{f'{limits:.3g}' if limits else '':>9}{timing.correlation_energy:16.8f}{timing.error:9.1e}",
        flush=True,
    )
    if asked.report and timing.report:
        print(timing.report, flush=True)
    if asked.json:
        row = {"label": label, "date": datetime.now().astimezone().isoformat(timespec="seconds")}
        row |= {"job": asdict(job), **asdict(timing), "limits": limits, "flop_rate": rate_on(job.threads)}
        del row["report"], row["package"]
        with asked.json.open("a") as file:
            print(json.dumps(row), file=file)


def verdict(text, is_met):
    print(f"    {'met' if is_met else 'MISSED'}: {text}", flush=True)
    return is_met


def compare(name, own, other):
    """Print our speed relative to another job's, and the difference of the energies."""
    text = f"    {other.seconds / own.seconds:.2f} times the speed of {name} after the SCF"
    text += f", {other.whole_seconds / own.whole_seconds:.2f} in all"
    if other.total_energy is not None:
        text += f"; our energy less its: {own.total_energy - other.total_energy:+.2e} Eh"
    print(text, flush=True)


def own_targets(case, job, timing):
    """Check the targets that need no peer, and yield whether each is met."""
    if case.limits:
        yield verdict(f"at most {case.limits} times the limit", multiple_of_limit(job, timing) <= case.limits)
    if case.peak_gigabytes:
        is_met = timing.whole_peak_bytes <= case.peak_gigabytes * 1e9
        yield verdict(f"at most {case.peak_gigabytes} GB", is_met)
    if case.published:
        miss = timing.correlation_energy - case.published
        # An exact result has no error bar, and is held to the target error instead.
        is_met = abs(miss) <= (3 * timing.error or case.job.target_error)
        yield verdict(f"the published energy within 3 errors (off by {miss:+.1e} Eh)", is_met)


def peer_targets(case, job, timing, asked, peer_timings):
    """Run the peers that were asked for, and yield whether the case's speed-up is met.

    `peer_timings` holds the peers' jobs of this run, so that cases with the same peer pay for it once.
    """
    for name in asked.peer or filter(None, [case.peer]):
        peer = replace(PEERS[name](job), patience=asked.patience)
        key = repr(peer if peer.is_ours else replace(peer, target_error=0))
        if key not in peer_timings:
            peer_timings[key] = measure(peer)
        if (other := peer_timings[key]) is None:
            print(
                f"    over {asked.patience / timing.seconds:.2f} times the speed of {name}, which was stopped"
            )
            continue
        show(f"  {name}", peer, other, asked)
        compare(name, timing, other)
        if case.speedup and name == case.peer:
            ratio = (
                other.whole_seconds / timing.whole_seconds
                if case.with_scf
                else other.seconds / timing.seconds
            )
            span = "in all" if case.with_scf else "after the SCF"
            yield verdict(f"at least {case.speedup:.3g} times its speed {span}", ratio >= case.speedup)


def quickest(job, checkouts, repeats):
    """Return the best timing with each checkout. They take turns, so that a drifting machine favours none."""
    rounds = [[measure(job, checkout) for checkout in checkouts] for _ in range(repeats)]
    return [min(timings, key=lambda timing: timing.seconds) for timings in zip(*rounds, strict=True)]


def run_case(name, asked, peer_timings):
    """Run a case with each choice of threads and ranks, and yield whether each target is met."""
    case, first = CASES[name], None
    changes = {key: getattr(asked, key) for key in ("basis", "method", "target_error", "gigabytes")}
    changes = {key: value for key, value in changes.items() if value is not None}
    if changes.keys() & {"basis", "method"} or asked.set:
        case = replace(case, published=None)
    changes |= {"options": case.job.options | dict(asked.set), "saved_scf": asked.saved_scf}
    for threads, ranks in product(asked.threads, asked.ranks):
        job = replace(case.job, threads=threads, ranks=ranks, **changes)
        rate_on(threads)
        timing, *older = quickest(job, [None, *filter(None, [asked.against])], asked.repeats)
        show(name, job, timing, asked)
        if first:
            compare("its first row", timing, first)
        first = first or timing
        yield from own_targets(case, job, timing)
        for other in older:
            show(f"  {asked.against}", job, other, asked)
            compare(asked.against, timing, other)
            is_met = timing.seconds <= ALLOWED_SLOWDOWN * other.seconds
            yield verdict(f"at most {ALLOWED_SLOWDOWN} times its time", is_met)
        if asked.peer is not None:
            yield from peer_targets(case, job, timing, asked, peer_timings)


def option(text):
    """Return the name and value of a Psi4 option written as NAME=VALUE."""
    name, value = text.split("=", 1)
    try:
        return name.lower(), json.loads(value)
    except json.JSONDecodeError:
        return name.lower(), value


def make_parser():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("cases", nargs="*", default=["quick-*"], metavar="CASE", help="names or patterns; by default quick-*")
    add("--list", action="store_true", help="print the table of cases, and run none")
    add("--threads", type=int, nargs="+", default=[1], help="the threads of each rank")
    add("--ranks", type=int, nargs="+", default=[1], help="the MPI ranks, which mpiexec starts")
    add("--peer", nargs="*", choices=PEERS, help="also run these, or without a name the case's own peer")
    add("--patience", type=int, default=0, help="stop a peer so many seconds after its SCF")
    add("--against", type=Path, metavar="DIR", help="also run with the checkout in DIR, which must be built")
    add("--repeats", type=int, default=1, help="run our jobs so many times, and keep the quickest")
    add("--saved-scf", action="store_true", help="keep our SCF in build/scf, and leave it out of all figures")
    add("--report", action="store_true", help="print each job's report, with the time of each term")
    add("--json", type=Path, metavar="FILE", help="append each row to this JSON-lines file")
    add = parser.add_argument_group("changes to the cases").add_argument
    add("--basis")
    add("--method", help="a name for psi4.energy, such as diagmc-mp3")
    add("--target-error", type=float, help="in Eh")
    add("--memory", type=float, dest="gigabytes", help="in GB")
    add("--set", type=option, action="append", default=[], metavar="NAME=VALUE", help="an option of Psi4")
    return parser


def main():
    parser = make_parser()
    asked = parser.parse_args()
    if asked.list:
        for name, case in CASES.items():
            job = case.job
            system = f"{job.molecule}/{job.basis}, {job.reference}, {job.integrals}"
            print(f"{name:29}{job.method:16}{system:44}{job.target_error:<8g}{case.peer or ''}")
        return 0
    names = []
    for pattern in asked.cases:
        if not (matches := [name for name in CASES if fnmatchcase(name, pattern)]):
            parser.error(f"No case matches {pattern}. See --list.")
        names += matches
    if asked.against and not (asked.against / "diagmc_psi4").is_dir():
        parser.error(f"{asked.against} holds no folder diagmc_psi4.")
    if asked.saved_scf and asked.peer is not None and any(CASES[name].with_scf for name in names):
        parser.error("These cases are compared as whole jobs. Leave out --saved-scf.")
    print(HEADER, flush=True)
    verdicts, peer_timings = [], {}
    for name in names:
        try:
            verdicts.extend(run_case(name, asked, peer_timings))
        except JobError as error:
            print(f"{name}: {error}", flush=True)
            verdicts.append(False)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
