"""The third-order triples y, element by element, and the diagrams of <x t|D|x t> that read the same slabs."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.cost import Cost
from .._base.weighted_draw import WeightedDraw
from .._contractions.item_sums import ListedItems, with_floor
from .._sampling.terms import StopFlag, Term
from .._triples.pair_interactions import TURNS
from .channels import channels_of
from .cost import batch_of_elements, element_cost
from .subsets import length
from .tables import Tables

_FLOOR = 0.02
_PRODUCTS_SHARE = 0.25
"""Of the candidates follow s t. Between fragments that are far apart it stays large where x vanishes."""
_LIKE_SECOND_ORDER = 0.03
"""The part of y² that comes from x, over x². The importance takes this in the place of that costly part."""
_BLIND = 0.05
"""Of Σ |D| x², shared among all candidates: y can be large where x and the part from the doubles vanish."""
_CANDIDATES_SHARE, _MOST_CANDIDATES = 0.15, 256


class ThirdOrderTriples(ListedItems):
    """An item is a triple i < j < k, a < b < c."""

    name = "third-order triples"
    terms: tuple[Term, ...] = (Term("triples", 6), Term("quintuples", 6))
    trusted_steps = 1_000

    def __init__(self, tables: Tables, norms: Floats) -> None:
        self._tables, self._kernel = tables, tables.kernel
        self._channels = channels_of(tables)
        holes, particles = tables.holes.triples, tables.particles.triples
        self._kinds = [
            (span, particles.spans[kind]) for kind, span in holes.spans.items() if kind in particles.spans
        ]
        count = sum(length(h) * length(p) for h, p in self._kinds) / (1 + tables.system.restricted)
        slabs = sum(channel.cost.seconds for channel in self._channels)
        candidate = (Cost(lookups=5) + 4 * element_cost(tables.system)).seconds
        self._candidates = min(4 + int(_CANDIDATES_SHARE * slabs / candidate), _MOST_CANDIDATES)
        cost, batch = slabs + self._candidates * candidate, batch_of_elements(tables.particles.count)
        super().__init__(len(holes) * len(particles) / 3, count, len(holes), cost, batch)
        self._make_importance(norms)

    def _make_importance(self, norms: Floats) -> None:
        """Candidates are drawn by the norm of their holes, and then by that of particles of the same kind."""
        hole_norms, particle_norms = np.split(norms, [len(self._tables.holes.triples)])
        self._mean_merit = _BLIND * float(hole_norms.sum()) or 1.0
        hole_norms, particle_norms = (
            own + _PRODUCTS_SHARE * (own.sum() or 1.0) * of_products / (of_products.sum() or 1.0)
            for own, of_products in zip((hole_norms, particle_norms), self._norms_of_products(), strict=True)
        )
        self._stretches = np.zeros((2, len(hole_norms)), np.intp)
        self._given_holes = np.zeros(len(particle_norms))
        for holes, particles in self._kinds:
            self._stretches[:, holes] = [[particles.start], [particles.stop]]
            self._given_holes[particles] = with_floor(particle_norms[particles], _FLOOR)
        possible = self._stretches[1] > 0
        self._of_holes = np.zeros(len(hole_norms))
        self._of_holes[possible] = with_floor(hole_norms[possible], _FLOOR)
        self._draws = WeightedDraw(self._of_holes), WeightedDraw(self._given_holes)

    def _norms_of_products(self) -> Iterator[Floats]:
        """Σ (s t)², without the products of unlike terms, for each triple of holes and then of particles."""
        tables, singles = self._tables, self._tables.amplitudes.t1_2.dense()
        for space, single, pair in ((tables.holes, "i", "ij"), (tables.particles, "a", "ab")):
            ones = np.einsum(f"ia,ia->{single}", singles, singles)
            pairs = np.einsum(f"abij,abij->{pair}", tables.t2_1, tables.t2_1)
            members = space.triples.members.T
            yield np.sum([ones[members[p]] * pairs[members[q], members[r]] for p, q, r in TURNS], axis=0)

    def _labels(self, holes: Ints, particles: Ints) -> Ints:
        tables = self._tables
        return np.hstack(
            [
                tables.holes.triples.members[holes],
                tables.particles.triples.members[particles] + tables.particles.offset,
            ]
        )

    def piece(self, number: int) -> tuple[Ints, Floats]:
        """One triple of holes."""
        particles = np.arange(*self._stretches[:, number])
        items = self._labels(np.full(len(particles), number), particles)
        return items, self._tables.holes.copies(items[:, :3], self._tables.system.restricted)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        """Each is picked from cheap candidates, in proportion to its merit, a guess at its value."""
        holes = self._draws[0].draw(rng, count * self._candidates)
        particles = self._draws[1].draw_within(rng, *self._stretches[:, holes])
        labels, probabilities = (
            self._labels(holes, particles),
            self._of_holes[holes] * self._given_holes[particles],
        )
        x, from_doubles, disconnected, denominators = self._kernel.amplitudes(labels)
        sizes = np.sqrt(from_doubles**2 + _LIKE_SECOND_ORDER * x * x)
        merits = (
            np.abs(denominators) * sizes * (sizes + 2 * np.abs(disconnected))
            + self._mean_merit * probabilities
        )
        edges = np.cumsum((merits / probabilities).reshape(count, -1), axis=1)
        picked = (edges[:, :-1] < rng.random((count, 1)) * edges[:, -1:]).sum(
            axis=1
        ) + self._candidates * np.arange(count)
        return labels[picked], edges[:, -1] / (self._candidates * merits[picked])

    def values(self, items: Ints, stop: StopFlag) -> Floats:
        x, from_doubles, disconnected, denominators = self._kernel.amplitudes(items)
        applied = np.zeros((3, len(items)))
        for channel in self._channels:
            if not stop[0]:
                applied += channel.applied(items)
        y = from_doubles + applied[0] / denominators
        return np.column_stack(
            [y * denominators * (y + 2 * disconnected), x * (denominators * applied[1] + applied[2])]
        )
