"""The time and the memory of the stored rows, which orders 4 to 6 share."""

import numpy as np

from .._base.cost import Cost
from .._core.triples_draws import LANES
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .row_layout import RowLayout

TABLES = "tables of the triples"
DRAW_OVER_VISIT = 4
"""A draw finds its rows in main memory; triples visited in order find most of theirs in the cache."""
_TERMS = 12
"""Of an amplitude, on average."""


def visit_cost(system: System) -> Cost:
    """Of one amplitude: finding its rows, and each of their cache lines."""
    labels = system.spin_orbitals
    lines = RowLayout(system).lengths[labels.spins * IRREPS + labels.irreps]
    return Cost(lookups=1.2 + 0.2 * float(lines.mean()))


def amplitude_cost(system: System) -> float:
    return visit_cost(system).seconds


def grid_cost(table: RowLayout, block_size: float) -> Cost:
    """Of one amplitude of a slab that is made in grids of this size.

    Such thin products run at half speed, and about two of its rows come from main memory.
    """
    doubles = LANES * float(table.lengths[table.sectors].mean())
    return Cost(_TERMS * 4 * doubles, 60 + 2 * 8 * doubles, lookups=15 * _TERMS / max(block_size, 1))


def row_bytes(system: System) -> tuple[int, int]:
    """Of the left rows and of the right ones, with the tables that find them."""
    o, v = _sizes(system)
    lengths = RowLayout(system).lengths
    width = 8 * LANES * lengths.sum() / max(int(np.count_nonzero(lengths)), 1)
    lefts, rights = (3, 1) if system.restricted else (6, 4)
    return int((lefts * width + 32) * o * o * v), int((rights * width + 32) * o * v * v)


def importance_bytes(system: System) -> int:
    o, v = _sizes(system)
    return 150 * o * v * (o + v)


def _sizes(system: System) -> tuple[int, int]:
    return max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)
