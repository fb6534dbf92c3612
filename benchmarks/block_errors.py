"""Check the error bars of sums of triples blocks that stop on a target after about 3, 30 and 90 % of them.

Each molecule's blocks are computed once. The seeds then run the real order, stop rule and estimator on them.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from helpers.calibration import Scatter
from helpers.synthetic import scheme_of
from helpers.systems import random_model, run_scf, set_up_psi4
from molecules import RADICAL, REFERENCES

from diagmc_psi4 import Hamiltonian, compute
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.partial_sum import PartialSum
from diagmc_psi4._sampling.strata import order_of
from diagmc_psi4._sampling.terms import ExactTerm, Plan, Term
from diagmc_psi4._triples.blocks import TriplesBlocks
from diagmc_psi4._triples.numerators import TERM, SinglesAndDoubles

MOLECULES = {
    "ethanol": (REFERENCES["ethanol/cc-pvdz/fc"]["geometry"], "rhf"),
    "benzene": (REFERENCES["benzene/cc-pvdz/fc"]["geometry"], "rhf"),
    "hydroxyethyl": (RADICAL, "uhf"),
}
LOWER_ORDERS = tuple(ExactTerm(Term("none", order), 0.0, 0.0) for order in (2, 3))


@dataclass(frozen=True)
class Stored:
    energies: np.ndarray
    sizes: np.ndarray
    count: int
    name, terms, piece_cost, batch = TERM.name, (TERM,), 2e-5, 1

    def importance(self):
        return self.sizes

    def fingerprint(self):
        return np.ones(1)

    def values(self, pieces, stop):
        return self.energies[pieces]


def stored_blocks(geometry, reference):
    set_up_psi4(geometry, "cc-pvdz", reference=reference, freeze_core=True, scf_type="df", mp_type="df")
    system = system_of(Hamiltonian.from_psi4(run_scf()))
    system.integrals.prepare(Access.FEW_LADDERS, 0)
    blocks = TriplesBlocks(SinglesAndDoubles(Amplitudes(system).t2_1), True, 1.0, True)
    return Stored(
        blocks.values(np.arange(blocks.count), np.zeros(1, np.uint8)), blocks.importance(), blocks.count
    )


def error_at(whole, share):
    empty = PartialSum.empty(whole)
    pieces = order_of(empty.labels, 0, 0)[: int(share * np.count_nonzero(whole.sizes))]
    return empty.plus(pieces, whole.energies[pieces], 0.0).estimate.known_variance ** 0.5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=list(MOLECULES), help=", ".join(MOLECULES))
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    model, misses, first = random_model(1, 2), 0, 1
    print("molecule      summed  error [Eh]   rms  bias/σ")
    for name in arguments.molecules:
        whole = stored_blocks(*MOLECULES[name])
        plan = Plan(LOWER_ORDERS, sums=(whole,))
        sys.modules["diagmc_psi4._schemes.auto"] = scheme_of(plan=lambda job, plan=plan: plan)
        for share in (0.03, 0.3, 0.9):
            seeds, target = range(first, first + arguments.seeds), error_at(whole, share)
            results, first = (
                [compute(model, target_error=target, seed=k, threads=1) for k in seeds],
                seeds.stop,
            )
            energies, errors, steps = np.array([(r.correlation_energy, r.error, r.steps) for r in results]).T
            row = Scatter(energies - whole.energies.sum(), errors)
            summed = steps.mean() / np.count_nonzero(whole.sizes)
            misses += not row.honest
            print(
                f"{name:<13} {summed:6.0%}  {errors.mean():10.1e} {row.rms:5.2f}"
                f"  {row.bias:+6.1f}{'' if row.honest else '  MISS'}",
                flush=True,
            )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
