"""The time and memory that the cost model predicts for order 6."""

import numpy as np

from .._base.cost import Cost, Step, copies
from .._integrals.system import System
from .._sampling.terms import Term

SMALL_FLOP = Cost(flop=1, read=0.2)
"""The cost of one flop in a small matrix product, which also waits for its operands."""
BATCH_OF_BLOCKS = 32
"""The number of samples of the quadruples that are evaluated together."""


def batch_of_elements(nvirtual: int) -> int:
    """Return how many samples of t₃⁽³⁾ to evaluate together, so that they share the overhead of a call.

    That overhead is Python's, and one pass over the integrals.
    """
    return int(np.clip(500_000 // max(nvirtual, 1) ** 2, 32, 500))


def element_cost(system: System) -> Cost:
    """Return the cost of computing one element of t₃⁽²⁾ in the kernel."""
    return Cost(lookups=0.9, read=5 * len(system.spin_orbitals.irreps) / _irrep_count(system))


def pass_cost(system: System) -> Cost:
    """Return the cost of `contracted_triples`."""
    labels, nirrep = system.spin_orbitals, _irrep_count(system)
    o, v = labels.nholes / 2, (len(labels.irreps) - labels.nholes) / 2
    amplitudes = (1 if system.restricted else 2) * (o * v) ** 3 / nirrep
    return amplitudes * (Cost(18 * (o + v) / nirrep) + copies(10))


def _irrep_count(system: System) -> int:
    return len(np.unique(system.spin_orbitals.irreps))


def sixth_order_steps(system: System, threads: int) -> list[Step]:
    """Return the costs of the slow exact terms, and then of the sampling. o and v count spin orbitals."""
    labels = system.spin_orbitals
    o, v = labels.nholes, len(labels.energies) - labels.nholes
    n = (o + v) / 2
    ring = Cost((1 if system.restricted else 2) * (o * v / 4) ** 3 / _irrep_count(system))
    # `allowed` bounds the fraction of a four-index tensor that spin and point-group symmetry leave non-zero.
    alike = np.sum((np.bincount(labels.spins[:o]) / max(o, 1)) ** 2)
    allowed = alike * np.sum((np.bincount(labels.irreps[o:]) / max(v, 1)) ** 2)

    doubles, ovvv = o * o * v * v, allowed * o * v**3 / 2
    tables = doubles + o**3 * v + ovvv + 2 * v**3 + 2 * o**3
    sums = ovvv + allowed * doubles / 2
    in_pass = (2 if system.restricted else 3) * sums + 1.5 * (doubles + v**3) + 5 * o**3 * v
    # The fitted factors of <ab||cd> are counted with four functions for each orbital.
    factors = 2 * n * v * v * bool(system.integrals.ladder_cost().flop)
    samplers = (3 + 4 * allowed) * doubles + o**3 * v + 7 * o**4 + v**3 + factors
    elements = batch_of_elements(v) * (5 * v * v + 2 * o * v + 6 * o * o)
    blocks = BATCH_OF_BLOCKS * 24 * n * n + 4 * o**4 + 4 * o**3 * v
    return [
        Step(Term("quintuples, contracted", 6), pass_cost(system), {"order 6": 8 * tables}, 8 * in_pass),
        Step(Term("disconnected quadruples", 6), 200 * ring),
        Step(Term("hextuples", 6), 700 * ring),
        Step(None, keeps={"samplers of order 6": 8 * samplers}, work=8 * threads * max(elements, blocks)),
    ]
