"""The time and the memory of the CCSD iterations, as a step of the cost model."""

from .._base.cost import Cost, Step, copies
from .._contractions.cost import Sizes, exact_steps, quadruples_cost
from .diis import HISTORY

STAGE = "CCSD iterations"
_SLICES = 7
"""The most arrays of o v² numbers that a thread holds in dressing.py."""


def iteration_cost(n: Sizes) -> Cost:
    """Return the cost of one residual.

    It has the products of t₂⁽²⁾, a product T K T that costs what the quadruples of MP4 do, and the pass over
    (ia|bc).
    """
    three_virtual = (1 if n.restricted else 4) * n.o * n.v**3
    products = n.nfit / n.nirrep + 4 * n.o + (1 if n.restricted else 1.25) * n.o**2 / n.nirrep
    dressing = three_virtual * (Cost(products) + copies(2)) + copies(60 * n.spin_blocks)
    return _third_order(n, 1, 0).cost + n.rounded(quadruples_cost(n) + dressing)


def amplitude_bytes(n: Sizes) -> int:
    return int(n.itemsize * (n.t2_2 + 2 * n.o * n.v))


def history_bytes(n: Sizes) -> int:
    """Return the size of the whole DIIS history."""
    return 2 * HISTORY * amplitude_bytes(n)


def iteration_step(n: Sizes, count: int, threads: int, ladder_memory: int, history_in_memory: bool) -> Step:
    """Return `count` iterations, which leave the amplitudes behind."""
    o, v, spin_pairs = n.o, n.v, 1 if n.restricted else 4
    integrals = n.itemsize * (n.oovv * (1 if n.restricted else 2) + spin_pairs * o**3 * (v + 2 * o))
    rings = n.itemsize * (2 if n.restricted else 6) * (o * v) ** 2 / n.nirrep
    in_thread = 2 * v**3 + _SLICES * o * v * v
    in_dressing = n.itemsize * (min(threads, o) * in_thread + o**3 * v)
    third_order = _third_order(n, threads, ladder_memory)
    in_residual = 2 * amplitude_bytes(n) + rings + max(third_order.work, in_dressing)
    work = integrals + in_residual + history_in_memory * history_bytes(n)
    keeps = {"amplitudes": amplitude_bytes(n)}
    return Step(STAGE, count * iteration_cost(n), keeps, work, passes=count * third_order.passes)


def _third_order(n: Sizes, threads: int, ladder_memory: int) -> Step:
    return exact_steps(n, 3, threads, ladder_memory)[-1]
