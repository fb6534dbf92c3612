"""The four ways to the triples of order 4, as steps of the cost model."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..._base.cost import NOTHING, Cost, Step, copies, peak
from ..._base.settings import Settings
from ..._integrals.integrals import WINDOW_DOUBLES
from ..._integrals.system import System
from ..dressed.cost import Sizes
from .block_tables import BlockLayout
from .blocks import block_count
from .costs import DRAW_OVER_VISIT, TABLES, importance_bytes, row_bytes, visit_cost
from .slices import DOUBLES_AT_ONCE, StoredSlices
from .streamed_rows import WINDOW_ROWS, left_rows_exist, stride_of

SHORTEST_PASS = 500_000
"""Draws that there must be room for."""
_MOST_STORED = 1_000_000_000
"""Bytes of rows. Beyond it, and without symmetry, streaming them is quicker."""
_FINDING_A_BLOCK = Cost(lookups=10)


class Kind(Enum):
    STORED_DRAWS = "single draws"
    STREAMED_DRAWS = "single draws, streamed"
    STORED_BLOCKS = "blocks"
    FITTED_BLOCKS = "blocks, with slices made on demand"


@dataclass(frozen=True)
class Way:
    kind: Kind
    tables: Step
    """Its work space also serves the sampling."""
    per_step: Cost
    """A step is a draw, or a block."""
    per_pass: Cost = NOTHING
    """What each chain costs beside its steps."""
    step_bytes: int = 0
    """`tables` has room for a chain of `SHORTEST_PASS` steps."""

    @property
    def memory(self) -> int:
        """Bytes, beside t2_1."""
        return peak([self.tables])


class Ways:
    """`draws` and `blocks` list those that the goal can use, the quicker first."""

    def __init__(self, system: System, settings: Settings) -> None:
        self.layout, n, threads = BlockLayout(system), Sizes(system), settings.threads
        self.draws: list[Way] = []
        self.blocks: list[Way] = []
        if settings.steps is not None or settings.target_error:
            self.draws = [_stored_draws(n, threads), _streamed_draws(n, self.layout, threads)]
        if settings.steps is None:
            if n.nirrep == 1 and sum(row_bytes(system)) > _MOST_STORED:
                self.draws.reverse()
            self.blocks = [_stored_blocks(n, self.layout, threads)]
            if n.nfit:
                self.blocks.append(_fitted_blocks(n, self.layout, threads))

    def within(self, memory: int) -> tuple[Way | None, Way | None]:
        """The quickest way to draw and the quickest to sum. With too little memory, only the smallest way."""
        memory = max(memory, min(way.memory for way in self.draws + self.blocks))
        draws, blocks = (
            next((way for way in ways if way.memory <= memory), None) for ways in (self.draws, self.blocks)
        )
        return draws, blocks


def _stored_draws(n: Sizes, threads: int) -> Way:
    keeps = {"rows": sum(row_bytes(n.system)), "importance": importance_bytes(n.system)}
    cost = _reading_ovvv(n) + Cost(written=sum(keeps.values()))
    tables = Step(TABLES, cost, keeps | _unpacked(n), _in_reading(n, threads))
    return Way(Kind.STORED_DRAWS, tables, DRAW_OVER_VISIT * visit_cost(n.system))


def _streamed_draws(n: Sizes, layout: BlockLayout, threads: int) -> Way:
    o, v, spins = n.o, n.v, 1 if n.restricted else 2
    row = 4 * stride_of(layout)
    keeps = {
        "left rows": row * int(np.count_nonzero(left_rows_exist(layout))),
        "ooov": 8 * spins**2 * 3 * o**3 * v,
        "importance": 28 * spins**3 * o * v * (o + v),
    }
    # A thread holds a window of right rows, and the amplitudes and left rows of one hole.
    window = min(WINDOW_ROWS + spins * v, (spins * v) ** 2) * (3 * row + 16 * v)
    of_hole = spins * o * v * (16 * v + 3 * spins * row)
    sorting = int(400 * min(threads / max(spins * o, 1), 1))
    step_bytes = sorting + (130 if n.restricted else 70)
    work = threads * (window + of_hole) + SHORTEST_PASS * step_bytes

    tables = Step(TABLES, 1.3 * _reading_ovvv(n) + Cost(written=4 * keeps["left rows"]), keeps, work)
    draw = Cost(lookups=4, read=row * (36 if n.restricted else 12))
    return Way(Kind.STREAMED_DRAWS, tables, draw, _reading_ovvv(n), step_bytes)


def _stored_blocks(n: Sizes, layout: BlockLayout, threads: int) -> Way:
    particles = layout.depths[:, 0].astype(np.int64)
    twice_the_pairs = np.outer(particles, particles) + np.diag(particles)
    slices = 4 * int(np.sum(twice_the_pairs * layout.group_starts[..., -1]))
    starts = 40 * len(layout.sectors) ** 2
    return _blocks(Kind.STORED_BLOCKS, n, layout, threads, slices + starts, _reading_ovvv(n), NOTHING)


def _fitted_blocks(n: Sizes, layout: BlockLayout, threads: int) -> Way:
    nfit = n.nfit * n.nirrep
    factors = 8 * (1 if n.restricted else 2) * (n.o + n.v) * n.v * nfit
    slices, making = factors + threads * 16 * DOUBLES_AT_ONCE, Cost(18 * n.o * n.v * nfit)
    return _blocks(Kind.FITTED_BLOCKS, n, layout, threads, slices, 3 * _reading_ovvv(n), making)


def _blocks(
    kind: Kind, n: Sizes, layout: BlockLayout, threads: int, slice_bytes: float, first: Cost, each: Cost
) -> Way:
    """`first` and `each` are what the slices cost: at the start, and for a block."""
    count, holes, particles = block_count(layout), len(layout.hole_sectors), len(layout.sectors)
    keeps = {
        "slices": slice_bytes,
        "panels": 8 * int(layout.panel_sizes.sum()),
        "triples of holes": 80 * holes**3 // 6,
        "order of the blocks": 34 * count + 128 * particles**2,
        "products": threads * (48 * holes * layout.stride + 120 * min(count, StoredSlices.most // 3)),
    }
    cost = first + Cost(written=sum(keeps.values()) / 2)
    block = _FINDING_A_BLOCK + Cost(layout.flop / max(count, 1), read=15 * n.o**3 / n.nirrep) + each
    return Way(kind, Step(TABLES, cost, keeps | _unpacked(n), _in_reading(n, threads)), block)


def _reading_ovvv(n: Sizes) -> Cost:
    """All of (ia|bc), once."""
    return (1 if n.restricted else 4) * n.o * n.v**3 * (Cost(n.nfit / n.nirrep) + copies(1.5))


def _unpacked(n: Sizes) -> dict[str, float]:
    return {"spin blocks": 8 * n.spin_blocks, "ooov": 8 * 3 * n.o**3 * n.v}


def _in_reading(n: Sizes, threads: int) -> int:
    """Windows of (ia|bc); for an open shell, also the blocks of t2_1 in other orders."""
    windows = threads * 3 * min(n.v**3, max(WINDOW_DOUBLES, n.v**2))
    return 8 * (windows + (0 if n.restricted else 2) * (n.o * n.v) ** 2)
