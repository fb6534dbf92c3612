"""The time and the memory of the four algorithms for the triples of MP4 and for (T).

Single triples (sampler.py) and blocks (blocks.py) can each store the icb rows, which grow as o v³, or build
them again when they are needed. _schemes/triples_choice.py chooses among the four.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from .._base.cost import NOTHING, Cost, Step, copies, peak
from .._base.settings import Settings
from .._contractions.cost import Sizes
from .._integrals.system import System
from .block_tables import BlockLayout
from .blocks import block_count
from .costs import DISCONNECTED_SAMPLE, TABLES, sample_bytes, sample_cost
from .importance import importance_bytes
from .numerators import Disconnected
from .row_layout import RowLayout
from .rows import windows_of
from .slices import DOUBLES_AT_ONCE, StoredSlices

SHORTEST_PASS = 250_000
"""The fewest samples for which there must be room, if each chain builds the icb rows again."""
_LONGEST_HELD_CHAIN = 100_000
_FINDING_A_BLOCK = Cost(lookups=10)


class Kind(Enum):
    """The names of the algorithms, as the report gives them."""

    STORED_SAMPLES = "draws"
    STREAMED_SAMPLES = "draws, streamed"
    STORED_BLOCKS = "blocks"
    FITTED_BLOCKS = "blocks, with slices made on demand"


@dataclass(frozen=True)
class Algorithm:
    """The costs of one algorithm. A step is one sample: a single triple, or a block."""

    kind: Kind
    dtype: np.dtype
    tables: Step
    """The building of the tables. Its work space also serves the sampling."""
    per_step: Cost
    per_pass: Cost = NOTHING
    """The fixed cost of each chain, which is that of building the icb rows twice if they are streamed."""
    step_bytes: int = 0
    """The memory for each step of a streamed chain. `tables` includes that of `SHORTEST_PASS` steps."""

    @property
    def memory(self) -> int:
        """Return the bytes that are needed beside the doubles amplitudes."""
        return peak([self.tables])

    @property
    def note(self) -> str:
        return self.kind.value + (", in single precision" if self.dtype == np.float32 else "")


class Algorithms:
    """`samples` and `blocks` list the algorithms that the settings allow, each with the quicker one first."""

    def __init__(
        self, system: System, settings: Settings, single: bool = False, with_singles: bool = False
    ) -> None:
        """`single` is the precision of the job, which the blocks follow. `with_singles` is for (T)."""
        n, threads = Sizes(system, single), settings.threads
        self.layout = BlockLayout(system, np.float32 if single else np.float64)
        self.samples: list[Algorithm] = []
        self.blocks: list[Algorithm] = []
        if settings.steps is not None or settings.target_error:
            # No feasible number of samples could resolve the rounding of single precision.
            rows = RowLayout(system, np.float32 if settings.precision == "auto" else np.float64, compact=True)
            self.samples = [_single_triples(n, rows, threads, held) for held in (True, False)]
        if settings.steps is None:
            self.blocks = [_stored_blocks(n, self.layout, threads)]
            if n.nfit:
                self.blocks.append(_fitted_blocks(n, self.layout, threads))
        if with_singles:
            of_block = Cost(lookups=3, read=20 * n.o**3 / n.nirrep)
            self.samples = [_with_disconnected(one, n, threads, DISCONNECTED_SAMPLE) for one in self.samples]
            self.blocks = [_with_disconnected(one, n, threads, of_block) for one in self.blocks]

    def within(self, memory: int) -> tuple[Algorithm | None, Algorithm | None]:
        """Return the quickest of `samples` and of `blocks` that fit, or else the smallest of all."""
        memory = max(memory, min(one.memory for one in self.samples + self.blocks))
        samples, blocks = (
            next((one for one in listed if one.memory <= memory), None)
            for listed in (self.samples, self.blocks)
        )
        return samples, blocks


def _with_disconnected(algorithm: Algorithm, n: Sizes, threads: int, per_product: Cost) -> Algorithm:
    """Add what the numerator V of (T) costs. `per_product` is the cost of one of its products in one step."""
    products, before = 2 if n.system.has_fov else 1, algorithm.tables
    size = products * Disconnected.table_bytes(BlockLayout(n.system, algorithm.dtype))
    integrals = (1 if n.restricted else 3) * (n.o * n.v) ** 2 * (Cost(2 * n.nfit) + copies(products))
    tables = replace(
        before,
        cost=before.cost + integrals + Cost(written=size),
        keeps={**before.keeps, "disconnected numerator": size},
        work=max(before.work, threads * 32 * n.o * n.v**2),
    )
    return replace(algorithm, tables=tables, per_step=algorithm.per_step + products * per_product)


def _single_triples(n: Sizes, rows: RowLayout, threads: int, held: bool) -> Algorithm:
    icb, importance = rows.icb.nbytes, importance_bytes(rows)
    keeps = {"rows": rows.jka.nbytes + held * icb, "importance": importance}
    step_bytes, one_row = sample_bytes(n.system), icb / max(rows.icb.count, 1)
    ooov = 8 * (1 if n.restricted else 4) * n.o**3 * n.v  # It is freed before the importance is built.
    building = _bytes_to_build_rows(n, threads) + (not held) * threads * one_row * _window_rows(n)
    set_up = building + max(ooov - importance, importance / 2)
    one_pass = _reading_ovvv(n) + Cost(read=2 * icb)
    tables = one_pass + Cost(written=sum(keeps.values()))
    if held:
        work = max(set_up, threads * step_bytes * min(_LONGEST_HELD_CHAIN, rows.icb.count))
        return Algorithm(
            Kind.STORED_SAMPLES, rows.dtype, Step(TABLES, tables, keeps, work), sample_cost(rows)
        )
    step = Step(TABLES, tables, keeps, max(set_up, building + SHORTEST_PASS * step_bytes))
    return Algorithm(Kind.STREAMED_SAMPLES, rows.dtype, step, sample_cost(rows), 2 * one_pass, step_bytes)


def _stored_blocks(n: Sizes, layout: BlockLayout, threads: int) -> Algorithm:
    slices = n.itemsize * layout.sum_over_virtual_pairs(layout.group_starts[..., -1])
    starts = 40 * layout.virtual.count**2
    return _blocks(Kind.STORED_BLOCKS, n, layout, threads, slices + starts, _reading_ovvv(n), NOTHING)


def _fitted_blocks(n: Sizes, layout: BlockLayout, threads: int) -> Algorithm:
    nfit = n.nfit * n.nirrep
    factors = n.itemsize * (1 if n.restricted else 2) * (n.o + n.v) * n.v * nfit
    slices, building = factors + threads * 16 * DOUBLES_AT_ONCE, n.rounded(Cost(18 * n.o * n.v * nfit))
    return _blocks(Kind.FITTED_BLOCKS, n, layout, threads, slices, 3 * _reading_ovvv(n), building)


def _blocks(
    kind: Kind, n: Sizes, layout: BlockLayout, threads: int, slice_bytes: float, first: Cost, each: Cost
) -> Algorithm:
    """Return the costs of blocks whose slices cost `first` at the start, and `each` for every block."""
    count, o, v = block_count(layout), layout.occupied.count, layout.virtual.count
    keeps = {
        "spin blocks": 8 * n.spin_blocks,
        "ooov": 8 * 3 * n.o**3 * n.v,
        "slices": slice_bytes,
        "panels": n.itemsize * int(layout.panel_sizes.sum()),
        "occupied triples": 200 * o**3 // 6,
        "order of the blocks": 34 * count + 128 * v**2,
        "products": threads * (48 * o * layout.stride + 120 * min(count, StoredSlices.most // 3)),
    }
    cost = first + Cost(written=(keeps["slices"] + keeps["panels"] + keeps["order of the blocks"]) / 2)
    products = n.rounded(Cost(layout.flop / max(count, 1), read=15 * n.o**3 / n.nirrep))
    work = _bytes_to_build_rows(n, threads) + (0 if n.restricted else 16) * (n.o * n.v) ** 2
    return Algorithm(kind, layout.dtype, Step(TABLES, cost, keeps, work), _FINDING_A_BLOCK + products + each)


def _reading_ovvv(n: Sizes) -> Cost:
    """Return the cost of reading or building all of (ia|bc) once."""
    each = n.rounded(Cost(n.nfit / n.nirrep)) + copies(1.5)
    return (1 if n.restricted else 4) * n.o * n.v**3 * each


def _window_rows(n: Sizes) -> int:
    """Return the most icb rows that one thread builds at a time."""
    width = max((c.stop - c.start for c in windows_of(n.system, 0)), default=0)
    return (1 if n.restricted else 2) * n.v * width


def _bytes_to_build_rows(n: Sizes, threads: int) -> int:
    """Return the size of a window of (ia|bc), packed and unpacked, and of t_im^cb, on all threads."""
    return threads * (2 * n.itemsize * _window_rows(n) * n.v + 8 * (1 if n.restricted else 3) * n.o * n.v**2)
