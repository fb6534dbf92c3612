"""The time to compute triples amplitudes from the rows, and the memory of the rows, for orders 4 to 6."""

import numpy as np

from .._base.cost import Cost
from .._integrals.system import System
from .block_tables import BlockLayout
from .importance import importance_bytes
from .numerators import Disconnected
from .row_layout import LINE_BYTES, RowLayout

TABLES = "tables of the triples"
"""The name of the stage in which the rows and the importance are built."""
FAR_SLOWER, LONG_SECONDS = 10.0, 600.0
"""A job is warned if its sampling takes this many times as long as the exact sum, and at least this long."""
DISCONNECTED_SAMPLE = Cost(lookups=9)
"""The cost of one disconnected product of singles and doubles, in one sample."""
_DOT_PRODUCTS = 12
"""The mean number of dot products in one amplitude."""


def sample_cost(layout: RowLayout, fifth_order: bool = False) -> Cost:
    """Return the cost of one sample of sampler.py, which mostly waits for rows from main memory."""
    row = layout.icb.nbytes / max(layout.icb.count, 1)
    fourth = Cost(lookups=10, read=row * (28 if layout.system.restricted else 16))
    return fourth + Cost(read=2 * fourth.read) + DISCONNECTED_SAMPLE if fifth_order else fourth


def sample_bytes(system: System, fifth_order: bool = False) -> int:
    """Return the memory that a chain needs for each sample that it holds."""
    return (300 if system.restricted else 180) * (2 if fifth_order else 1)


def amplitude_seconds(system: System) -> float:
    """Return the time for one amplitude in an ordered sum, which finds most of its rows in the cache."""
    layout = RowLayout(system)
    return Cost(lookups=1.2 + 0.2 * float(layout.lengths[layout.sectors].mean())).seconds


def grid_cost(table: RowLayout, block_size: float) -> Cost:
    """Return the cost of one amplitude of a slab that is built in grids of this size (slabs.py).

    Such thin products run at half speed, and about two of an amplitude's rows come from main memory.
    """
    doubles = LINE_BYTES // 8 * float(table.lengths[table.sectors].mean())
    finding = 15 * _DOT_PRODUCTS / max(block_size, 1)
    return Cost(_DOT_PRODUCTS * 4 * doubles, 60 + 2 * 8 * doubles, lookups=finding)


def row_bytes(system: System) -> tuple[int, int]:
    """Return the sizes of the jka and the icb rows of order 5 in double precision, with their indices."""
    o, v = max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)
    lengths = RowLayout(system).lengths
    width = LINE_BYTES * lengths.sum() / max(int(np.count_nonzero(lengths)), 1)
    jka_spins, icb_spins = (3, 1) if system.restricted else (6, 4)
    return int((jka_spins * width + 32) * o * o * v), int((icb_spins * width + 32) * o * v * v)


def sampler_bytes(system: System) -> int:
    """Return the size of the tables that the sampler of order 5 keeps beside the rows."""
    importance = importance_bytes(RowLayout(system, compact=True))
    return int(importance) + Disconnected.table_bytes(BlockLayout(system))
