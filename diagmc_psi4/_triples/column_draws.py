"""Draws of the triples of order 4, by the importance of column_importance.py.

A draw is the labels ijkabc; for a closed shell six spatial orbitals, with all their spins. A chain draws all
its labels first, and then makes their amplitudes in an order in which they share left rows. Right rows that
are not held pass by twice for each chain: once for the columns, and once for the amplitudes.
"""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel, on_threads, spans
from .._contractions.direct_draws import blocks_of_values
from .._core.triples_columns import ColumnKernel
from .._sampling.terms import Blocks, StopFlag
from .blocks import TERM
from .column_importance import LeftImportance, RightImportance, column_weights
from .numerators import Disconnected
from .rows import Keep, TriplesRows

Labels = NDArray[np.int16]
"""[draw]: i, j, k, a, b, c, with the particles numbered on from the holes."""
_DRAWS_AT_ONCE = 20_000
_BLOCKS_OF_A_PASS = 128


class ColumnDraws:
    """A `Sampler`. With rows that are not held, its chains are long and each runs on all `threads`."""

    name, terms = TERM.name, (TERM,)
    updates: tuple[str, ...] = ()
    shortest_chain, trusted_steps = 2_000, 20_000

    def __init__(
        self,
        table: TriplesRows,
        threads: int,
        step_cost: float,
        disconnected: Disconnected | None = None,
        widest: int = 8,
    ) -> None:
        self._disconnected = disconnected
        self._table, self._threads, self.step_cost = table, threads, step_cost
        self._held, self._closed_shell = table.keep is Keep.MEMORY, table.system.restricted
        self._left = LeftImportance(table)
        self._right = RightImportance(table, self._left)
        self._kernel = ColumnKernel(table, column_weights(table), widest)
        self.vanishes = not self._right.total

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        values = np.zeros(steps)
        if not self.vanishes:
            with nullcontext() if self._held else on_threads(self._threads):
                values = np.divide(*self.shares(self.draw(np.random.default_rng(seed), steps, stop), stop))
        return blocks_of_values(values) if self._held else blocks_of_values(values, _BLOCKS_OF_A_PASS)

    def draw(self, rng: np.random.Generator, count: int, stop: StopFlag) -> Labels:
        draws, left, right = np.zeros((count, 6), np.int16), self._left, self._right
        draws[:, 0], draws[:, 5], draws[:, 4] = right.draw(rng, count)
        points, columns = rng.random(count), np.zeros(count, np.intp)

        def pick_columns(chosen: Ints, first: int, rows: NDArray[np.uint8]) -> None:
            self._kernel.pick_columns(draws, chosen, first, rows, right.column_weights, points, columns)

        self._over_right_rows(pick_columns, np.arange(count), draws[:, 0], stop)
        for span in spans(count, _DRAWS_AT_ONCE):
            if stop[0]:
                break
            sectors = np.bitwise_xor.reduce(self._table.sectors[draws[span].T[[0, 4, 5]]])
            groups = left.draw_groups(rng, sectors, columns[span])
            members = self._kernel.pick_left_rows(
                left.starts, left.weights, groups, columns[span], rng.random(len(groups))
            )
            draws[span, 1:4] = left.labels[groups, members]
        return draws

    def shares(self, draws: Labels, stop: StopFlag) -> tuple[Floats, Floats]:
        """Of each draw, the energy and the probability; for a closed shell, both times the number of orders
        of its labels that are the same."""
        sums, shares = np.zeros((len(draws), 3, 7 if self._closed_shell else 2)), np.ones((2, len(draws)))

        def add_products(entries: Ints, first: int, rows: NDArray[np.uint8]) -> None:
            self._kernel.add_products(draws, entries, first, rows, sums.reshape(3 * len(draws), -1), stop)

        def finish(span: slice) -> None:
            if not stop[0]:
                shares[:, span] = self._shares_from(draws[span], np.einsum("nhw->wn", sums[span]))

        if not stop[0]:
            self._over_right_rows(add_products, self._entries(draws), draws[:, :3].ravel(), stop)
        in_parallel(finish, spans(len(draws), _DRAWS_AT_ONCE))
        return shares[0], shares[1]

    def _entries(self, draws: Labels) -> Ints:
        """3 × draw + the place of a hole i, sorted by the other two holes, whose left rows it needs."""
        j, k = draws[:, [1, 2, 0]].astype(np.uint16), draws[:, [2, 0, 1]].astype(np.uint16)
        pairs = np.minimum(j, k) * np.uint16(self._table.nholes) + np.maximum(j, k)  # may wrap: it only sorts
        entries = np.argsort(pairs.ravel(), kind="stable")
        if self._closed_shell:
            return entries
        obeys_pauli = (draws != draws[:, [1, 2, 0, 4, 5, 3]]).all(axis=1)
        return entries[obeys_pauli[entries // 3]]

    def _shares_from(self, draws: Labels, sums: Floats) -> tuple[Floats, Floats]:
        importance, w = sums[0], sums[1:]
        z = (
            w + self._disconnected.at(draws[:, :3], draws[:, 3:] - self._table.nholes)
            if self._disconnected
            else w
        )
        squares = np.einsum("wn,wn->n", w, z)
        if self._closed_shell:  # as in cython_core/triples/block_energies.h
            even, odd = w[:3].sum(axis=0), w[3:].sum(axis=0)
            squares = 2 * (
                3 * squares + (even - 2 * odd) * z[:3].sum(axis=0) + (odd - 2 * even) * z[3:].sum(axis=0)
            )
        denominators = np.einsum("np,p->n", self._table.energies[draws], [1, 1, 1, -1, -1, -1])
        found = importance > 0
        return squares * found / denominators, np.where(found, importance / self._right.total, 1.0)

    def _over_right_rows(
        self, act: Callable[[Ints, int, NDArray[np.uint8]], None], items: Ints, holes: Labels, stop: StopFlag
    ) -> None:
        """Show each item, in their order, the right rows of holes[item]."""
        table = self._table
        if self._held:
            act(items, 0, table.rows.view(np.uint8))
            return
        own = holes[items]
        by_hole = np.split(
            items[np.argsort(own, kind="stable")], np.bincount(own, minlength=table.nholes).cumsum()
        )

        def of_hole(i: int) -> None:
            for window in table.right_rows(i) if len(by_hole[i]) and not stop[0] else ():
                act(by_hole[i], window.first, window.rows.view(np.uint8))
                if stop[0]:
                    return

        in_parallel(of_hole, table.holes)
