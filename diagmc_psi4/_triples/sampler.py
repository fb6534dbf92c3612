"""The Monte Carlo sampler of single triples, for MP4, (T) and order 5.

One sample picks the labels ijkabc with a known probability p (importance.py), computes that triple's share
of the energy, and divides it by p. Samples are independent, and their mean is the sum over all triples. The
shares are

    W (W + V) / D         for MP4, where V = 0, and for (T) (numerators.py)
    2 W (W₃ / D + S)      for the term of order 5 that is linear in the triples (fifth_order.py)

The probability p is that of the triple in any order of its labels, which accounts for the 1/36 of the
formulas in spin orbitals.

For an open shell the labels are spin orbitals. For a closed shell they are spatial orbitals, and a sample
sums over all their spins.

A chain picks all its labels first, and then computes their numerators in an order in which neighbours share
jka rows. So icb rows that are not in memory are built or read only twice for each chain: once to pick the
columns, and once for the numerators.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel, on_threads, spans
from .._contractions.direct_draws import blocks_of_values
from .._core.triples_samples import SampleKernel
from .._sampling.terms import Blocks, StopFlag, Term
from .importance import IcbImportance, JkaImportance, column_weights
from .numerators import TERM, Disconnected
from .rows import Keep, TriplesRows
from .sectors import ORDERS

Labels = NDArray[np.int16]
"""The orbitals i, j, k, a, b, c of some triples, as [triple, 6], in the labels of `System.spin_orbitals`."""
FIFTH_ORDER_TERM = Term("triples-others", 5)
UNIFORM_SHARE = 0.03
"""The share of the samples that ignore the importance, if W has a second numerator as its factor.

The importance bounds only W. A second numerator can be large where W nearly vanishes, as between distant
fragments, and without this floor such a triple would be a rare outlier."""
SAMPLES_IN_A_BATCH = 40_000
"""The most samples that order 5 holds at a time. One pass over its rows on disk serves this many."""
_SAMPLES_IN_A_TASK = 20_000
_BLOCKS_OF_A_PASS = 128
"""The number of blocks into which a long chain is cut, so that a single one gives an error bar."""
_DENOMINATOR_SIGNS = np.array([1.0, 1, 1, -1, -1, -1])

_BETA = np.array(
    [[0] * 6] + [[place in (p, 3 + q) for place in range(6)] for p in range(3) for q in range(3)]
)
"""Which of ijkabc are beta, in each of a closed shell's ten spin cases. Flipping all spins gives ten more."""
_SPIN_CASES = (_BETA[:, ORDERS] == _BETA[:, None, 3:]).all(axis=2) * np.repeat([1.0, -1.0], 3)
"""The matrix [spin case, order] that turns the six spin-free numerators into those of spin orbitals.

It is the antisymmetriser over ijk, in which only those orders survive that pair like spins."""
_SPIN_SUM = 2 * _SPIN_CASES.T @ _SPIN_CASES
"""The matrix M for which w M z is the product of two numerators, summed over all spins."""


@dataclass(frozen=True, eq=False)
class ThirdOrder:
    """What order 5 adds to a sample."""

    table: TriplesRows
    """The rows of the third order. W₃ has the dot products of W, with one row of each taken from here."""
    products: Disconnected
    """The tables of S = P(i/jk) P(a/bc) t₁⁽²⁾ t₂⁽¹⁾."""


class TriplesSampler:
    """A `Sampler` of the triples of order 4, or of (T), or of the triples of orders 4 and 5 together."""

    name = TERM.name
    updates: tuple[str, ...] = ()
    shortest_chain, trusted_steps = 2_000, 20_000

    def __init__(
        self,
        table: TriplesRows,
        threads: int,
        step_cost: float,
        second: Disconnected | ThirdOrder | None = None,
        widest: int = 8,
    ) -> None:
        """`second` is the numerator beside W: none for MP4, V for (T), and W₃ with S for order 5.

        If the icb rows are built anew, chains are long and each runs on all `threads`.
        """
        self._table, self._threads, self.step_cost, self._second = table, threads, step_cost, second
        self._closed_shell = table.system.restricted
        self._tables = [table, second.table] if isinstance(second, ThirdOrder) else [table]
        self.terms = (TERM, FIFTH_ORDER_TERM)[: len(self._tables)]
        self._jka = JkaImportance(table)
        self._icb = IcbImportance(table, self._jka)
        self._kernel = SampleKernel(table, column_weights(table), widest)
        self.vanishes = not self._icb.total
        """Whether W is 0 for every triple."""
        self._uniform_share = UNIFORM_SHARE if second else 0.0
        self._counts = [space.count // (1 + self._closed_shell) for space in (table.occupied, table.virtual)]
        if any(one.keep is Keep.DISK for one in self._tables):
            self.shortest_chain = SAMPLES_IN_A_BATCH

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        rng, values = np.random.default_rng(seed), np.zeros((steps, len(self.terms)))
        batch = SAMPLES_IN_A_BATCH if isinstance(self._second, ThirdOrder) else max(steps, 1)
        with on_threads(self._threads) if self._table.keep is Keep.NOTHING else nullcontext():
            for span in () if self.vanishes else spans(steps, batch):
                shares, probabilities = self.shares(self.pick(rng, span.stop - span.start, stop), stop)
                values[span] = shares / probabilities[:, None]
        return (
            blocks_of_values(values)
            if _are_held(self._tables)
            else blocks_of_values(values, _BLOCKS_OF_A_PASS)
        )

    def pick(self, rng: np.random.Generator, count: int, stop: StopFlag) -> Labels:
        """Return so many independent triples. Some may be forbidden by Pauli, spin or symmetry."""
        triples = self._pick_by_importance(rng, count, stop)
        if self._uniform_share:
            uniform = np.flatnonzero(rng.random(count) < self._uniform_share)
            firsts = np.repeat([0, self._table.virtual.offset], 3)
            triples[uniform] = firsts + rng.integers(np.repeat(self._counts, 3), size=(len(uniform), 6))
        return triples

    def shares(self, triples: Labels, stop: StopFlag) -> tuple[Floats, Floats]:
        """Return the energies [triple, term], and the probability that `pick` gives each triple in any order.

        Where a closed shell's labels repeat, both are multiplied by the number of orders that coincide. A
        triple that is never picked has no energy, and is given a probability of 1.
        """
        sums = self._dot_products(triples, self._tables, stop)
        energies, probabilities = np.zeros((len(triples), len(self.terms))), np.ones(len(triples))
        uniform = len(ORDERS) ** 2 / float(self._counts[0] * self._counts[1]) ** 3

        def finish(span: slice) -> None:
            if stop[0]:
                return
            by_table = np.einsum("nptw->twn", sums[span])
            importance, numerators = by_table[0, 0], by_table[:, 1:]
            found = importance > 0
            energies[span] = (self._energies(triples[span], numerators) * found).T
            mixed = (1 - self._uniform_share) * importance / self._icb.total + self._uniform_share * uniform
            probabilities[span] = np.where(mixed > 0, mixed, 1.0)

        in_parallel(finish, spans(len(triples), _SAMPLES_IN_A_TASK))
        return energies, probabilities

    def pick_by_amplitude(
        self, rng: np.random.Generator, count: int, candidates: int, stop: StopFlag
    ) -> tuple[Ints, Floats]:
        """Return triples of spin orbitals [count, 6] and weights: the mean of weight × f(triple) is Σ t² f.

        Here t = W/D, and f is any function. Each triple is chosen among so many `candidates` in proportion
        to t²/p, and its weight is their mean t²/p. Its occupied and its virtual labels come in random order.
        """
        triples, weights = np.zeros((count, 6), np.intp), np.zeros(count)
        for span in () if self.vanishes else spans(count, SAMPLES_IN_A_BATCH // candidates + 1):
            size = span.stop - span.start
            offered = self._pick_by_importance(rng, size * candidates, stop)
            merits = self._squares_over_probabilities(offered, stop)
            running = merits.reshape(size, -1).cumsum(axis=1)
            picks = (running[:, :-1] <= rng.random((size, 1)) * running[:, -1:]).sum(axis=1)
            candidate, case = np.divmod(picks, merits.shape[1])
            picked = offered.reshape(size, candidates, 6)[np.arange(size), candidate].astype(np.intp)
            if self._closed_shell:
                picked += np.repeat(self._counts, 3) * (_BETA[case] ^ rng.integers(2, size=(size, 1)))
            triples[span] = rng.permuted(picked.reshape(size, 2, 3), axis=2).reshape(size, 6)
            weights[span] = running[:, -1] / candidates
        return triples, weights

    def _pick_by_importance(self, rng: np.random.Generator, count: int, stop: StopFlag) -> Labels:
        """Return triples from the three stages of importance.py."""
        triples, jka, icb = np.zeros((count, 6), np.int16), self._jka, self._icb
        triples[:, 0], triples[:, 5], triples[:, 4] = icb.pick_rows(rng, count)
        points, columns = rng.random(count), np.zeros(count, np.intp)

        def pick_columns(chosen: Ints, first: int, rows: Sequence[NDArray[np.uint8]]) -> None:
            self._kernel.pick_columns(triples, chosen, first, rows[0], icb.column_weights, points, columns)

        _with_icb_rows([self._table], pick_columns, np.arange(count), triples[:, 0], stop)
        for span in spans(count, _SAMPLES_IN_A_TASK):
            if stop[0]:
                break
            i, b, c = (self._table.sectors[triples[span, place]] for place in (0, 4, 5))
            groups = jka.pick_groups(rng, i ^ b ^ c, columns[span])
            members = self._kernel.pick_jka_rows(
                jka.starts, jka.weights, groups, columns[span], rng.random(len(groups))
            )
            triples[span, 1:4] = jka.labels[groups, members]
        return triples

    def _dot_products(self, triples: Labels, tables: Sequence[TriplesRows], stop: StopFlag) -> Floats:
        """Return what the icb rows of each occupied label contribute, as [triple, 3, table, 1 + orders].

        The last axis has the importance and then the numerator, for which a closed shell has six `ORDERS`.
        The first table gives W, and the second W₃.
        """
        sums = np.zeros((len(triples), 3, len(tables), 1 + (len(ORDERS) if self._closed_shell else 1)))
        third_jka = tables[1].rows.view(np.uint8) if len(tables) > 1 else None

        def add_products(entries: Ints, first: int, rows: Sequence[NDArray[np.uint8]]) -> None:
            third_icb = rows[1] if len(rows) > 1 else None
            by_entry = sums.reshape(-1, *sums.shape[2:])
            self._kernel.add_products(triples, entries, first, rows[0], third_jka, third_icb, by_entry, stop)

        if not stop[0]:
            _with_icb_rows(tables, add_products, self._entries(triples), triples[:, :3].ravel(), stop)
        return sums

    def _entries(self, triples: Labels) -> Ints:
        """Return 3 × triple + place, for each occupied label of each triple.

        They are sorted by the other two occupied labels, whose jka rows then stay in the cache.
        """
        j, k = triples[:, [1, 2, 0]].astype(np.uint16), triples[:, [2, 0, 1]].astype(np.uint16)
        pairs = np.minimum(j, k) * np.uint16(self._counts[0]) + np.maximum(j, k)  # Wrapping does no harm.
        return np.argsort(pairs.ravel(), kind="stable")

    def _energies(self, triples: Labels, numerators: Floats) -> Floats:
        """Return the shares [term, triple], from W and perhaps W₃ as [table, order, triple]."""
        w, denominators = numerators[0], self._denominators(triples)
        summed = np.einsum("mw,wn->mn", _SPIN_SUM, w) if self._closed_shell else w

        def times_w(other: Floats) -> Floats:
            return np.asarray(np.einsum("wn,wn->n", summed, other))

        if isinstance(self._second, ThirdOrder):
            fifth = 2 * times_w(numerators[1] / denominators + self._second.products.at(triples))
            return np.array([times_w(w) / denominators, fifth])
        return times_w(w + self._second.at(triples) if self._second else w)[None] / denominators

    def _squares_over_probabilities(self, triples: Labels, stop: StopFlag) -> Floats:
        """Return t²/p as [triple, spin case], for triples that were picked by their importance alone."""
        sums = self._dot_products(triples, [self._table], stop)[:, :, 0].sum(axis=1)
        importance, w = sums[:, 0], sums[:, 1:]
        squares = w * w
        if self._closed_shell:
            # What Pauli forbids would otherwise keep a weight of rounding noise.
            following = [1, 2, 0, 4, 5, 3]
            clashes = np.einsum("np,cp->nc", triples == triples[:, following], _BETA[:, following] == _BETA)
            squares = 2 * np.einsum("nw,cw->nc", w, _SPIN_CASES) ** 2 * ~clashes
        inverses = self._icb.total / np.where(importance > 0, importance, np.inf)
        return np.asarray(squares * (inverses / self._denominators(triples) ** 2)[:, None])

    def _denominators(self, triples: Labels) -> Floats:
        denominators = np.einsum("np,p->n", self._table.energies[triples], _DENOMINATOR_SIGNS)
        return np.where(denominators, denominators, 1.0)  # Only a forbidden triple can have 0.


def _are_held(tables: Sequence[TriplesRows]) -> bool:
    return all(table.keep is Keep.MEMORY for table in tables)


def _with_icb_rows(
    tables: Sequence[TriplesRows],
    act: Callable[[Ints, int, Sequence[NDArray[np.uint8]]], None],
    items: Ints,
    owners: Labels,
    stop: StopFlag,
) -> None:
    """Call `act` until each item has been shown the icb rows of the orbital owners[item].

    It gets some of the items in their order, the line at which the rows start, and their bytes in each table.
    """
    if _are_held(tables):
        act(items, 0, [table.rows.view(np.uint8) for table in tables])
        return
    own = owners[items]
    ends = np.bincount(own, minlength=tables[0].occupied.count).cumsum()
    by_owner = np.split(items[np.argsort(own, kind="stable")], ends)

    def windows(i: int) -> Iterator[tuple[int, list[NDArray[np.uint8]]]]:
        for same in zip(*(table.icb_rows(i) for table in tables), strict=True):
            yield same[0].first, [window.rows.view(np.uint8) for window in same]

    def visit(i: int) -> None:
        for first, rows in windows(i) if len(by_owner[i]) and not stop[0] else ():
            act(by_owner[i], first, rows)
            if stop[0]:
                return

    in_parallel(visit, tables[0].owners)
