"""Sample the triples and quintuples of order 6, one triple excitation ijkabc at a time.

    E(triples)    = Σ t₃⁽³⁾ D (t₃⁽³⁾ + 2 t₁⁽²⁾ t₂⁽¹⁾)
    E(quintuples) = Σ t₃⁽²⁾ (D A + B) t₃⁽²⁾

The operators A and B are defined in channels.py. The two sums are sampled together because they read the same
elements of t₃⁽²⁾. contracted_triples.py has the other diagrams of the quintuples.

One sample is costly, so it is picked from many cheap candidates by its *merit*, which is a guess at its value
(resampled importance sampling). That is unbiased for any positive merit.
"""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.cost import Cost
from .._base.weighted_draw import WeightedDraw
from .._contractions.item_sums import ListedItems, with_floor
from .._sampling.terms import StopFlag, Term
from .._triples.sectors import TURNS
from .channels import channels_of
from .cost import batch_of_elements, element_cost
from .subsets import length
from .tables import Tables

_FLOOR = 0.02
_PRODUCTS_SHARE = 0.25
"""The weight of t₁⁽²⁾ t₂⁽¹⁾ in the candidates' distribution, relative to that of t₃⁽²⁾.

Between distant fragments t₃⁽²⁾ vanishes, but that product stays large.
"""
_LIKE_SECOND_ORDER = 0.03
"""The assumed square of the costly part of t₃⁽³⁾, which comes from V t₃⁽²⁾, in units of (t₃⁽²⁾)²."""
_MERIT_FLOOR = 0.05
"""The fraction of Σ |D| (t₃⁽²⁾)² that is spread over all merits, since t₃⁽³⁾ can be large where the guess is
0.
"""
_CANDIDATES_SHARE, _MOST_CANDIDATES = 0.15, 256
"""The cost of a sample's candidates relative to that of its value, and their greatest number."""


class ThirdOrderTriples(ListedItems):
    """The sum over items (i, j, k, a, b, c), with i < j < k and a < b < c."""

    name = "third-order triples"
    terms: tuple[Term, ...] = (Term("triples", 6), Term("quintuples", 6))
    trusted_steps = 1_000

    def __init__(self, tables: Tables, norms: Floats) -> None:
        self._tables, self._kernel = tables, tables.kernel
        self._channels = channels_of(tables)
        occupied, virtual = tables.occupied.triples, tables.virtual.triples
        self._kinds = [
            (span, virtual.spans[kind]) for kind, span in occupied.spans.items() if kind in virtual.spans
        ]
        count = sum(length(h) * length(p) for h, p in self._kinds) / (1 + tables.system.restricted)
        value_cost = sum(channel.cost.seconds for channel in self._channels)
        candidate = (Cost(lookups=5) + 4 * element_cost(tables.system)).seconds
        self._candidates = min(4 + int(_CANDIDATES_SHARE * value_cost / candidate), _MOST_CANDIDATES)
        cost, batch = value_cost + self._candidates * candidate, batch_of_elements(tables.virtual.count)
        super().__init__(len(occupied) * len(virtual) / 3, count, len(occupied), cost, batch)
        self._build_importance(norms)

    def _build_importance(self, norms: Floats) -> None:
        """Build the candidates' distribution: ijk by its norm, then an abc of the same kind by its own."""
        occupied_norms, virtual_norms = np.split(norms, [len(self._tables.occupied.triples)])
        self._mean_merit = _MERIT_FLOOR * float(occupied_norms.sum()) or 1.0
        occupied_norms, virtual_norms = (
            own + _PRODUCTS_SHARE * (own.sum() or 1.0) * of_products / (of_products.sum() or 1.0)
            for own, of_products in zip(
                (occupied_norms, virtual_norms), self._norms_of_products(), strict=True
            )
        )
        self._virtual_ranges = np.zeros((2, len(occupied_norms)), np.intp)
        self._given_occupied = np.zeros(len(virtual_norms))
        for occupied, virtual in self._kinds:
            self._virtual_ranges[:, occupied] = [[virtual.start], [virtual.stop]]
            self._given_occupied[virtual] = with_floor(virtual_norms[virtual], _FLOOR)
        possible = self._virtual_ranges[1] > 0
        self._of_occupied = np.zeros(len(occupied_norms))
        self._of_occupied[possible] = with_floor(occupied_norms[possible], _FLOOR)
        self._draws = WeightedDraw(self._of_occupied), WeightedDraw(self._given_occupied)

    def _norms_of_products(self) -> Iterator[Floats]:
        """Yield Σ (t₁⁽²⁾ t₂⁽¹⁾)², without cross terms, for each occupied triple and then for each virtual
        one.
        """
        tables, singles = self._tables, self._tables.amplitudes.t1_2.dense()
        for space, single, pair in ((tables.occupied, "i", "ij"), (tables.virtual, "a", "ab")):
            ones = np.einsum(f"ia,ia->{single}", singles, singles)
            pairs = np.einsum(f"abij,abij->{pair}", tables.t2_1, tables.t2_1)
            members = space.triples.members.T
            yield np.sum([ones[members[p]] * pairs[members[q], members[r]] for p, q, r in TURNS], axis=0)

    def _labels(self, occupied: Ints, virtual: Ints) -> Ints:
        """Return the items [n, 6] for these positions in the lists of occupied and of virtual triples."""
        tables = self._tables
        return np.hstack(
            [
                tables.occupied.triples.members[occupied],
                tables.virtual.triples.members[virtual] + tables.virtual.offset,
            ]
        )

    def piece(self, number: int) -> tuple[Ints, Floats]:
        """Return all items [n, 6] of the occupied triple with this number, and how often each counts."""
        virtual = np.arange(*self._virtual_ranges[:, number])
        items = self._labels(np.full(len(virtual), number), virtual)
        return items, self._tables.occupied.copies(items[:, :3], self._tables.system.restricted)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        """Return `count` items [n, 6] and their weights.

        A candidate with probability p and merit m is picked in proportion to m/p. Its weight is the
        candidates' mean of m/p, divided by its own m.
        """
        occupied = self._draws[0].draw(rng, count * self._candidates)
        virtual = self._draws[1].draw_within(rng, *self._virtual_ranges[:, occupied])
        labels, probabilities = (
            self._labels(occupied, virtual),
            self._of_occupied[occupied] * self._given_occupied[virtual],
        )
        t3_2, from_doubles, disconnected, denominators = self._kernel.amplitudes(labels)
        sizes = np.sqrt(from_doubles**2 + _LIKE_SECOND_ORDER * t3_2 * t3_2)
        merits = (
            np.abs(denominators) * sizes * (sizes + 2 * np.abs(disconnected))
            + self._mean_merit * probabilities
        )
        edges = np.cumsum((merits / probabilities).reshape(count, -1), axis=1)
        thresholds = rng.random((count, 1)) * edges[:, -1:]
        picked = (edges[:, :-1] < thresholds).sum(axis=1) + self._candidates * np.arange(count)
        return labels[picked], edges[:, -1] / (self._candidates * merits[picked])

    def values(self, items: Ints, stop: StopFlag) -> Floats:
        """Return each item's contribution to the triples and to the quintuples, as [n, 2]."""
        t3_2, from_doubles, disconnected, denominators = self._kernel.amplitudes(items)
        applied = np.zeros((3, len(items)))
        for channel in self._channels:
            if not stop[0]:
                applied += channel.applied(items)
        t3_3 = from_doubles + applied[0] / denominators
        return np.column_stack(
            [t3_3 * denominators * (t3_3 + 2 * disconnected), t3_2 * (denominators * applied[1] + applied[2])]
        )
