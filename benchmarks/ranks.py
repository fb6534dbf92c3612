"""Time the sampling of a walk on one rank, on two threads and on two MPI ranks.

The first rank's bookkeeping is timed too. Two separate jobs with half of the steps each show the most that
the machine can gain. This needs two idle cores, Psi4, mpi4py and mpiexec. `speed.py --ranks` times whole
jobs.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import psi4
from helpers.launching import mpiexec, python_environment
from helpers.systems import run_scf, set_up_reference

from diagmc_psi4._sampling.checkpoints.format import load
from diagmc_psi4._sampling.engine import SamplingEngine
from diagmc_psi4._sampling.goal import Goal
from diagmc_psi4._sampling.run import Outcome

TARGET = 1.8


class Instant:
    """Workers that answer at once with the same blocks, so that only the bookkeeping takes time."""

    def __init__(self, run):
        self.rows, self.done = [tally.rows[:8] for tally in run.tallies], []

    @property
    def room(self):
        return 16 - len(self.done)

    def submit(self, chain):
        rows = self.rows[chain.sampler]
        self.done.append(Outcome(chain, rows * (chain.steps / rows[:, 0].sum()), 0.0))

    def collect(self, timeout):
        done, self.done = self.done, []
        return done


def bookkeeping_seconds(checkpoint):
    run = load(checkpoint).run
    engine = SamplingEngine(run, Goal(target_error=1e-300, steps=None, max_time=2.0))
    start = time.process_time()
    engine.sample(Instant(run), lambda run: None)
    return (time.process_time() - start) / (engine.run.position - run.position)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15, help="of sampling on one core (default 15)")
    parser.add_argument("--scheme", default="bare")
    parser.add_argument("--order", type=int, default=4)
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        fcidump, checkpoint = Path(folder, "FCIDUMP"), Path(folder, "run.chk")
        set_up_reference("water/6-31g")
        psi4.fcidump(run_scf(), str(fcidump))
        job = {"scheme": arguments.scheme, "order": arguments.order, "seed": 1}

        def sample(launcher=(), **settings):
            flags = [f"--{name.replace('_', '-')}={value}" for name, value in (job | settings).items()]
            command = [*launcher, sys.executable, "-m", "diagmc_psi4", "run", fcidump, "--json", *flags]
            output = subprocess.run(command, env=python_environment(), capture_output=True, text=True)
            if output.returncode:
                sys.exit(output.stderr)
            return json.loads(output.stdout)

        one = sample(steps=10**18, max_time=arguments.seconds, threads=1, checkpoint=checkpoint)
        print(f"one thread   {one['sampling_seconds']:6.2f} s for {one['steps']:.3g} steps")
        for name, options in {
            "two threads": {"threads": 2},
            "two ranks": {"threads": 1, "launcher": (mpiexec(), "-n", "2")},
        }.items():
            two = sample(steps=one["steps"], **options)
            print(
                f"{name:<12} {two['sampling_seconds']:6.2f} s, "
                f"{one['sampling_seconds'] / two['sampling_seconds']:.2f} times as fast (target {TARGET}); "
                f"energy differs by {two['correlation_energy'] - one['correlation_energy']:.0e} Eh"
            )
        with ThreadPoolExecutor(2) as pool:
            halves = pool.map(lambda steps: sample(steps=steps, threads=1), [one["steps"] // 2] * 2)
            apart = max(half["sampling_seconds"] for half in halves)
        print(f"two jobs     {apart:6.2f} s, {one['sampling_seconds'] / apart:.2f} times as fast")
        print(f"bookkeeping  {1e3 * bookkeeping_seconds(checkpoint):6.2f} ms for each chain")


if __name__ == "__main__":
    main()
