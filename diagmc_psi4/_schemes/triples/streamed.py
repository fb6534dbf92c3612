"""Single draws of the triples of order 4 that hold nothing of the size o v³.

All labels of a chain are drawn first. The right rows then pass by once, and each adds its dot products to the
draws that have its i and c. For a closed shell a draw is six spatial orbitals, with all their spins.

Rounding to single precision errs by under 1e-6 of the energy, which no number of draws could resolve.
"""

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats, Ints
from ..._base.parallel import in_parallel, on_threads, spans
from ..._base.team import Team
from ..._core.triples_stream import StreamKernel
from ..._sampling.terms import Blocks, StopFlag
from ..dressed.amplitudes import Amplitudes
from ..dressed.direct_draws import blocks_of_values
from .block_tables import BlockLayout
from .blocks import TERM
from .row_layout import SECTORS
from .samplers import SingleTriples
from .streamed_rows import Singles, StreamedRows

Labels = NDArray[np.int16]
_LABELS_AT_ONCE, _DRAWS_AT_ONCE = 1_000_000, 10_000
_BLOCKS = 128


class _Lottery:
    """The rows of each sector, by weight."""

    def __init__(self, weights: Singles, *sectors: NDArray[np.int32]) -> None:
        first, second, third = np.ix_(*(one.astype(np.uint8) for one in sectors))
        own, self._shape = np.where(weights > 0, first ^ second ^ third, SECTORS).ravel(), weights.shape
        self._rows = [np.flatnonzero(own == sector) for sector in range(SECTORS)]
        self._edges = [np.cumsum(weights.ravel()[rows], dtype=np.float64) for rows in self._rows]
        self.totals = np.array([edges[-1] if len(edges) else 0.0 for edges in self._edges])

    def draw(self, rng: np.random.Generator, sector: int, count: int) -> Labels:
        """In random order. The points are made in rising order, for which the search is quick."""
        points = np.cumsum(rng.standard_exponential(count + 1))
        places = np.searchsorted(self._edges[sector][:-1], points[:-1] * (self.totals[sector] / points[-1]))
        rows = self._rows[sector][places]
        rng.shuffle(rows)
        labels = np.empty((count, 3), np.int16)
        for axis in (2, 1, 0):
            rows, labels[:, axis] = np.divmod(rows, self._shape[axis])
        return labels


class StreamedTriples:
    """A `Sampler` whose chains are long, and each run on all threads."""

    name, terms = TERM.name, (TERM,)
    updates: tuple[str, ...] = ()
    trusted_steps = shortest_chain = SingleTriples.trusted_steps

    def __init__(
        self,
        amplitudes: Amplitudes,
        threads: int,
        step_cost: float,
        team: Team | None = None,
        widest: int = 8,
    ) -> None:
        self._layout = layout = BlockLayout(amplitudes.system)
        self._rows = rows = StreamedRows(
            layout, amplitudes.t2_1, amplitudes.integrals("ooov"), team or Team()
        )
        self._kernel, self._threads, self.step_cost = StreamKernel(rows, widest), threads, step_cost
        self._left = _Lottery(rows.left_weights, layout.hole_sectors, layout.hole_sectors, layout.sectors)
        self._right = _Lottery(rows.right_weights, layout.hole_sectors, layout.sectors, layout.sectors)
        self._totals = self._left.totals * self._right.totals

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        rng, values = np.random.default_rng(seed), np.zeros(steps)
        if self._totals.any():
            draws = np.zeros((steps, 6), np.int16)
            for span in spans(steps, _LABELS_AT_ONCE):
                if not stop[0]:
                    self._draw(rng, draws[span])
            with on_threads(self._threads):
                values = np.divide(*self.shares(draws, stop))
            for span in () if stop[0] else spans(steps, _LABELS_AT_ONCE):
                rng.shuffle(values[span])  # they came sector by sector
        return blocks_of_values(values, _BLOCKS)

    def _draw(self, rng: np.random.Generator, draws: Labels) -> None:
        """Fill [draw] with j, k, i, and a, c, b."""
        for sector, count in enumerate(rng.multinomial(len(draws), self._totals / self._totals.sum())):
            own, draws = draws[:count], draws[count:]
            own[:, [0, 1, 3]] = self._left.draw(rng, sector, count)
            own[:, [2, 4, 5]] = self._right.draw(rng, sector, count)

    def _entries(self, draws: Labels, places: Ints, i: int) -> tuple[NDArray[np.int32], Ints]:
        """9 draw + 3 (place of i) + place of c for one hole, and where each window of c starts among them.

        Within a window they run by j and k, so that the left rows stay in the cache.
        """
        count, own = len(self._layout.hole_sectors), draws[places // 3]
        j, k = (own[np.arange(len(own)), (places + turn) % 3].astype(np.int32) for turn in (1, 2))
        by_holes = np.argsort(
            ((np.minimum(j, k) * count + np.maximum(j, k)) % 2**16).astype(np.uint16), kind="stable"
        )
        windows = self._rows.windows(i)
        numbers = np.full(len(self._layout.sectors), -1, np.int16)  # a c of the other spin has no row
        for number, window in enumerate(windows):
            numbers[window] = number
        keys = numbers[own[by_holes, 3:]].ravel()
        order = np.argsort(keys, kind="stable")
        entries = (3 * places[by_holes, None] + np.arange(3)).astype(np.int32).ravel()[order]
        return entries, np.searchsorted(keys[order], np.arange(len(windows) + 1))

    def shares(self, draws: Labels, stop: StopFlag) -> tuple[Floats, Floats]:
        """Of each draw, the energy and the probability; for a closed shell, both times the number of orders
        of its labels that are the same."""
        layout = self._layout
        sums = np.zeros((len(draws), 3, 7 if layout.closed_shell else 2), np.float32)
        holes = draws[:, :3].copy()
        if not layout.closed_shell:
            holes[(draws == draws[:, [1, 2, 0, 4, 5, 3]]).any(axis=1)] = -1  # Pauli's principle

        def add_hole(i: int) -> None:
            entries, edges = self._entries(draws, np.flatnonzero(holes.ravel() == i), i)
            for n, (c, rows) in enumerate(self._rows.right_rows(i)):
                if stop[0]:
                    return
                self._kernel.add(draws, entries[edges[n] : edges[n + 1]], rows, c.start, sums)

        in_parallel(lambda i: None if stop[0] else add_hole(i), range(len(layout.hole_sectors)))
        energies, probabilities = np.ones((2, len(draws)))

        def finish(span: slice) -> None:
            weights, w = np.split(np.einsum("npw->wn", sums[span], dtype=np.float64), [1])
            squares = np.einsum("wn,wn->n", w, w)
            if layout.closed_shell:  # as in cython_core/triples/panel_products.h
                even, odd = w[:3].sum(axis=0), w[3:].sum(axis=0)
                squares = 2 * (3 * squares + even * even + odd * odd - 4 * even * odd)
            labels = draws[span].T
            denominators = layout.hole_energies[labels[:3]].sum(axis=0) - layout.energies[labels[3:]].sum(
                axis=0
            )
            energies[span] = squares / np.where(squares, denominators, 1.0)
            probabilities[span] = np.where(weights[0] > 0, weights[0] / self._totals.sum(), 1.0)

        in_parallel(lambda span: None if stop[0] else finish(span), spans(len(draws), _DRAWS_AT_ONCE))
        return energies, probabilities
