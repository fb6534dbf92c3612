"""The four ways to the triples of order 4, as steps of the cost model."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from .._base.cost import NOTHING, Cost, Step, copies, peak
from .._base.settings import Settings
from .._contractions.cost import Sizes
from .._integrals.system import System
from .block_tables import BlockLayout
from .blocks import block_count
from .column_importance import GROUP
from .costs import TABLES
from .numerators import Disconnected
from .row_layout import RowLayout
from .rows import windows_of
from .slices import DOUBLES_AT_ONCE, StoredSlices

SHORTEST_PASS = 250_000
"""Draws that there must be room for."""
_LONGEST_HELD_CHAIN = 100_000
_FINDING_A_BLOCK = Cost(lookups=10)


class Kind(Enum):
    STORED_DRAWS = "draws"
    STREAMED_DRAWS = "draws, streamed"
    STORED_BLOCKS = "blocks"
    FITTED_BLOCKS = "blocks, with slices made on demand"


@dataclass(frozen=True)
class Way:
    kind: Kind
    dtype: np.dtype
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

    @property
    def note(self) -> str:
        return self.kind.value + (", in single precision" if self.dtype == np.float32 else "")


class Ways:
    """`draws` and `blocks` list those that the goal can use, the quicker first."""

    def __init__(
        self, system: System, settings: Settings, single: bool = False, with_singles: bool = False
    ) -> None:
        """Blocks have the precision of the job, and so has the making of (ia|bc)."""
        n, threads = Sizes(system, single), settings.threads
        self.layout = BlockLayout(system, np.float32 if single else np.float64)
        self.draws: list[Way] = []
        self.blocks: list[Way] = []
        if settings.steps is not None or settings.target_error:
            # No number of draws could resolve the rounding.
            rows = RowLayout(system, np.float32 if settings.precision == "auto" else np.float64, compact=True)
            self.draws = [_draws(n, rows, threads, held) for held in (True, False)]
        if settings.steps is None:
            self.blocks = [_stored_blocks(n, self.layout, threads)]
            if n.nfit:
                self.blocks.append(_fitted_blocks(n, self.layout, threads))
        if with_singles:
            self.draws = [_with_disconnected(way, n, threads, Cost(lookups=9)) for way in self.draws]
            of_block = Cost(lookups=3, read=20 * n.o**3 / n.nirrep)
            self.blocks = [_with_disconnected(way, n, threads, of_block) for way in self.blocks]

    def within(self, memory: int) -> tuple[Way | None, Way | None]:
        """The quickest way to draw and the quickest to sum. With too little memory, only the smallest way."""
        memory = max(memory, min(way.memory for way in self.draws + self.blocks))
        draws, blocks = (
            next((way for way in ways if way.memory <= memory), None) for ways in (self.draws, self.blocks)
        )
        return draws, blocks


def _with_disconnected(way: Way, n: Sizes, threads: int, per_product: Cost) -> Way:
    """Add what the numerator V of (T) costs. `per_product` is the cost of one of its products in one step."""
    products = 2 if n.system.has_fov else 1
    size = products * Disconnected.table_bytes(BlockLayout(n.system, way.dtype))
    integrals = (1 if n.restricted else 3) * (n.o * n.v) ** 2 * (Cost(2 * n.nfit) + copies(products))
    tables = replace(
        way.tables,
        cost=way.tables.cost + integrals + Cost(written=size),
        keeps={**way.tables.keeps, "disconnected numerator": size},
        work=max(way.tables.work, threads * 32 * n.o * n.v**2),
    )
    return replace(way, tables=tables, per_step=way.per_step + products * per_product)


def _draws(n: Sizes, rows: RowLayout, threads: int, held: bool) -> Way:
    left, right = rows.size(rows.left), rows.size(rows.right)
    importance = rows.left.count * (22 + 12 * rows.width / GROUP) + 12 * rows.right.count
    keeps = {"rows": left + held * right, "importance": importance}
    step_bytes, row = 300 if n.restricted else 180, right / max(rows.right.count, 1)
    ooov = 8 * (1 if n.restricted else 4) * n.o**3 * n.v  # freed before the importance is made
    making = _making_rows(n, threads) + (not held) * threads * row * _window_rows(n)
    first = making + max(ooov - importance, importance / 2)
    reading = _reading_ovvv(n) + Cost(read=2 * right)
    tables = reading + Cost(written=sum(keeps.values()))
    draw = Cost(lookups=10, read=row * (28 if n.restricted else 16))
    if held:
        work = max(first, threads * step_bytes * min(_LONGEST_HELD_CHAIN, rows.right.count))
        return Way(Kind.STORED_DRAWS, rows.dtype, Step(TABLES, tables, keeps, work), draw)
    step = Step(TABLES, tables, keeps, max(first, making + SHORTEST_PASS * step_bytes))
    return Way(Kind.STREAMED_DRAWS, rows.dtype, step, draw, 2 * reading, step_bytes)


def _stored_blocks(n: Sizes, layout: BlockLayout, threads: int) -> Way:
    particles = layout.depths[:, 0].astype(np.int64)
    twice_the_pairs = np.outer(particles, particles) + np.diag(particles)
    slices = n.itemsize // 2 * int(np.sum(twice_the_pairs * layout.group_starts[..., -1]))
    starts = 40 * len(layout.sectors) ** 2
    return _blocks(Kind.STORED_BLOCKS, n, layout, threads, slices + starts, _reading_ovvv(n), NOTHING)


def _fitted_blocks(n: Sizes, layout: BlockLayout, threads: int) -> Way:
    nfit = n.nfit * n.nirrep
    factors = n.itemsize * (1 if n.restricted else 2) * (n.o + n.v) * n.v * nfit
    slices, making = factors + threads * 16 * DOUBLES_AT_ONCE, n.rounded(Cost(18 * n.o * n.v * nfit))
    return _blocks(Kind.FITTED_BLOCKS, n, layout, threads, slices, 3 * _reading_ovvv(n), making)


def _blocks(
    kind: Kind, n: Sizes, layout: BlockLayout, threads: int, slice_bytes: float, first: Cost, each: Cost
) -> Way:
    """`first` and `each` are what the slices cost: at the start, and for a block."""
    count, holes, particles = block_count(layout), len(layout.hole_sectors), len(layout.sectors)
    keeps = {
        "spin blocks": 8 * n.spin_blocks,
        "ooov": 8 * 3 * n.o**3 * n.v,
        "slices": slice_bytes,
        "panels": n.itemsize * int(layout.panel_sizes.sum()),
        "triples of holes": 200 * holes**3 // 6,
        "order of the blocks": 34 * count + 128 * particles**2,
        "products": threads * (48 * holes * layout.stride + 120 * min(count, StoredSlices.most // 3)),
    }
    cost = first + Cost(written=(keeps["slices"] + keeps["panels"] + keeps["order of the blocks"]) / 2)
    block = (
        _FINDING_A_BLOCK + n.rounded(Cost(layout.flop / max(count, 1), read=15 * n.o**3 / n.nirrep)) + each
    )
    work = _making_rows(n, threads) + (0 if n.restricted else 16) * (n.o * n.v) ** 2
    return Way(kind, layout.dtype, Step(TABLES, cost, keeps, work), block)


def _reading_ovvv(n: Sizes) -> Cost:
    """All of (ia|bc), once."""
    each = n.rounded(Cost(n.nfit / n.nirrep)) + copies(1.5)
    return (1 if n.restricted else 4) * n.o * n.v**3 * each


def _window_rows(n: Sizes) -> int:
    width = max((c.stop - c.start for c in windows_of(n.system, 0)), default=0)
    return (1 if n.restricted else 2) * n.v * width


def _making_rows(n: Sizes, threads: int) -> int:
    """The bytes of a window of (ia|bc), packed and unpacked, and of the amplitudes of a hole."""
    return threads * (2 * n.itemsize * _window_rows(n) * n.v + 8 * (1 if n.restricted else 3) * n.o * n.v**2)
