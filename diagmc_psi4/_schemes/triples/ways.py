"""The four ways to the triples of order 4, each with a model of its memory and its time on one core."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..._base.settings import Settings
from ..._integrals.fitted import FittedIntegrals
from ..._integrals.integrals import WINDOW_DOUBLES
from ..._integrals.orbitals import IRREPS
from ..._integrals.system import System
from ..._sampling.terms import SECONDS_PER_FLOP
from ..dressed import cost
from .block_tables import BlockLayout
from .blocks import block_count
from .costs import DRAW_OVER_VISIT, amplitude_cost, importance_bytes, row_bytes
from .slices import DOUBLES_AT_ONCE, StoredSlices
from .streamed_rows import WINDOW_ROWS, left_rows_exist, stride_of

SHORTEST_PASS = 500_000
"""Draws that there must be room for."""
_MOST_STORED = 1_000_000_000
"""Bytes of rows. Beyond it, and without symmetry, streaming them is quicker."""
_SECONDS_PER_BLOCK, _SECONDS_PER_AMPLITUDE = 1e-6, 1.5e-9
_SECONDS_PER_BYTE, _SECONDS_PER_BYTE_READ = 1e-9, 1e-10
_BYTES_PER_BLOCK = 34
"""Its importance, and then the arrays that put the blocks in order."""


class Kind(Enum):
    STORED_DRAWS = "single draws"
    STREAMED_DRAWS = "single draws, streamed"
    STORED_BLOCKS = "blocks"
    FITTED_BLOCKS = "blocks, with slices made on demand"


@dataclass(frozen=True)
class Way:
    kind: Kind
    memory: int
    """Bytes, with the amplitudes t."""
    tables_cost: float
    step_cost: float
    pass_cost: float = 0.0
    """Of each chain."""
    step_bytes: int = 0
    """`memory` has room for a chain of `SHORTEST_PASS` steps."""


class Ways:
    def __init__(self, system: System, settings: Settings) -> None:
        self.layout, self._system, self._settings = BlockLayout(system), system, settings
        self._o, self._v = max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)
        self._spins, self._nirrep = (
            1 if system.restricted else 2,
            len(np.unique(self.layout.sectors % IRREPS)) or 1,
        )
        self._nfit = system.integrals.nfit if isinstance(system.integrals, FittedIntegrals) else 0
        self._reading = (
            self._spins**2
            * self._o
            * self._v**3
            * (SECONDS_PER_FLOP * self._nfit / self._nirrep**2 + 3 * _SECONDS_PER_BYTE)
        )
        """All of (ia|bc), once."""

        self.draws = [self._stored_draws(), self._streamed_draws()]
        """The quicker first, as with `blocks`. A goal that cannot use them has none."""
        if settings.steps is None and self._nirrep == 1 and sum(row_bytes(system)) > _MOST_STORED:
            self.draws.reverse()
        if settings.steps is None and not settings.target_error:
            self.draws = []
        self.blocks = [self._blocks(stored) for stored in (True, False) if stored or self._nfit]
        if settings.steps is not None:
            self.blocks = []

    def within(self, memory: int) -> tuple[Way | None, Way | None]:
        """The quickest way to draw and the quickest to sum. With too little memory, only the smallest way."""
        memory = max(memory, min(way.memory for way in self.draws + self.blocks))
        draws, blocks = (
            next((way for way in ways if way.memory <= memory), None) for ways in (self.draws, self.blocks)
        )
        return draws, blocks

    def _unpacked(self) -> int:
        """Bytes of t, with the blocks of it and of <jk||ma> that are made on the way."""
        system, o, v = self._system, self._o, self._v
        on_the_way = (0 if system.restricted else 2) * (o * v) ** 2 + 3 * o**3 * v
        reading = self._settings.threads * 3 * min(v**3, max(WINDOW_DOUBLES, v * v))
        return cost.kept_bytes(system) + cost.block_bytes(system) + 8 * (on_the_way + reading)

    def _stored_draws(self) -> Way:
        system, rows = self._system, sum(row_bytes(self._system))
        memory = self._unpacked() + rows + max(importance_bytes(system), 16 * (self._o * self._v) ** 2)
        step = DRAW_OVER_VISIT * amplitude_cost(system)
        return Way(
            Kind.STORED_DRAWS,
            memory,
            self._reading + _SECONDS_PER_BYTE * (rows + importance_bytes(system)),
            step,
        )

    def _streamed_draws(self) -> Way:
        layout, o, v, spins = self.layout, self._o, self._v, self._spins
        row, sorting = 4 * stride_of(layout), 400 * min(self._settings.threads / max(spins * o, 1), 1)
        step_bytes = int(sorting) + (130 if layout.closed_shell else 70)
        left = row * int(np.count_nonzero(left_rows_exist(layout)))
        window = min(WINDOW_ROWS + spins * v, (spins * v) ** 2) * (3 * row + 16 * v)
        in_hand = self._settings.threads * (window + spins * o * v * (16 * v + 3 * spins * row))
        tables = 8 * spins**2 * 3 * o**3 * v + 28 * spins**3 * o * v * (o + v)
        memory = cost.kept_bytes(self._system) + left + in_hand + tables + SHORTEST_PASS * step_bytes
        step = 4e-7 + _SECONDS_PER_BYTE_READ * row * (36 if layout.closed_shell else 12)
        first = 1.3 * self._reading + 4 * _SECONDS_PER_BYTE * left
        return Way(Kind.STREAMED_DRAWS, memory, first, step, self._reading, step_bytes)

    def _blocks(self, stored: bool) -> Way:
        layout, o, v, spins, threads = self.layout, self._o, self._v, self._spins, self._settings.threads
        count = block_count(layout)
        flop = layout.flop / max(count, 1)
        if stored:
            counts = layout.depths[:, 0].astype(np.int64)
            slices = int(
                4 * np.sum((np.outer(counts, counts) + np.diag(counts)) * layout.group_starts[..., -1])
            )
            slices += 40 * (spins * v) ** 2
        else:
            slices = 8 * spins * (o + v) * v * self._nfit + threads * 16 * DOUBLES_AT_ONCE
            flop += 18 * o * v * self._nfit
        products = threads * 8 * 6 * spins * o * layout.stride + 80 * (spins * o) ** 3 // 6
        order = (
            _BYTES_PER_BLOCK * count
            + threads * 120 * min(count, StoredSlices.most // 3)
            + 8 * 16 * (spins * v) ** 2
        )
        held = slices + 8 * int(layout.panel_sizes.sum()) + products + order
        amplitudes = (spins * o) ** 3 / self._nirrep / spins**3
        step = _SECONDS_PER_BLOCK + _SECONDS_PER_AMPLITUDE * amplitudes + SECONDS_PER_FLOP * flop
        kind, tables = (
            Kind.STORED_BLOCKS if stored else Kind.FITTED_BLOCKS,
            self._reading * (1 if stored else 3),
        )
        return Way(kind, self._unpacked() + held, tables + _SECONDS_PER_BYTE * held / 2, step)
