"""Apply two-index operators to t₃⁽²⁾ in its three channels: the particle ladder, the hole ladder and the
ring.

A channel sums over a pair of indices of t₃⁽²⁾: two virtual ones, two occupied ones, or one of each. Gathering
those amplitudes is the costly part, so three operators are applied to them at once:

- V, the integrals <ab||ef>, <mn||ij> or <ma||ei>, which gives a part of t₃⁽³⁾;
- A = ± Σ t₂⁽¹⁾ t₂⁽¹⁾, summed over the other two indices, for the quintuples;
- B = ± Σ t₂⁽¹⁾ g, likewise, where g = D t₂⁽¹⁾.

The quintuples' diagrams are then Σ t₃⁽²⁾ (D A + B) t₃⁽²⁾; see docs/internals/sixth-order.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._integrals.orbitals import IRREPS
from .._triples.pair_interactions import PairInteraction, StoredInteraction
from .._triples.sectors import grouped
from .cost import SMALL_FLOP, element_cost
from .tables import Tables

Rows = Callable[[int, Ints], Floats]
"""A function from a kind of pair, and the positions of such pairs, to [operator, pair, summed pair]."""


class Channel(ABC):
    def __init__(self, tables: Tables, interaction: PairInteraction) -> None:
        self._kernel, self._interaction = tables.kernel, interaction
        self.cost = len(interaction.orders) * interaction.slab_size * element_cost(tables.system)
        """The cost of `applied` for one triple excitation."""

    def applied(self, triples: Ints) -> Floats:
        """Return the elements of V t₃⁽²⁾, A t₃⁽²⁾ and B t₃⁽²⁾ as [operator, n], for triples[n] = (i, j, k, a,
        b, c).
        """
        interaction = self._interaction
        labels = np.ascontiguousarray(triples[:, interaction.orders].reshape(-1, 6))
        pairs = labels[:, interaction.slots]
        rows, out = self._rows(pairs), np.zeros((3, len(labels)))
        for kind, own in grouped(interaction.kinds(pairs)).items():
            slices = self._kernel.slabs(labels[own], interaction.slots, interaction.pairs[kind])
            out[:, own] = np.einsum("onp,np->on", rows(kind, own), slices)
        out *= np.sign(pairs[:, 1] - pairs[:, 0])
        return np.asarray(out.reshape(3, len(triples), -1).sum(axis=2))

    @abstractmethod
    def _rows(self, pairs: Ints) -> Rows:
        """Return the function that gives the operators' rows for pairs[n, 2], each taken in rising order."""


class _StoredChannel(Channel):
    """A channel whose three operators are small enough to be stored: the hole ladder or the ring."""

    def __init__(
        self, tables: Tables, interaction: StoredInteraction, exchanges: Callable[[int], Floats]
    ) -> None:
        """Store the operators. `exchanges(kind)` must return A and B as [operator, pair, summed pair]."""
        super().__init__(tables, interaction)
        self._matrices = {
            kind: np.stack([interaction.matrix(kind), *exchanges(kind)]) for kind in interaction.pairs
        }

    def _rows(self, pairs: Ints) -> Rows:
        places = self._interaction.places[pairs[:, 0], pairs[:, 1]]
        return lambda kind, own: self._matrices[kind][:, places[own]]


def channels_of(tables: Tables) -> list[Channel]:
    """Return the hole ladder, the ring and the particle ladder."""
    particle_ladder, hole_ladder, ring = tables.triples.interactions
    occupied, virtual = tables.occupied, tables.virtual
    one_occupied, one_virtual = _single_exchanges(tables)

    def of_hole_ladder(kind: int) -> Floats:
        (i, j), (a, b) = hole_ladder.pairs[kind].T, virtual.pairs.members.T[:, :, None]
        t2_1 = tables.t2_1[a, b, i, j]
        g = t2_1 * (occupied.energies[i] + occupied.energies[j] - virtual.energies[a] - virtual.energies[b])
        return np.stack([product(t2_1.T, t2_1), product(t2_1.T, g)])

    def of_ring(kind: int) -> Floats:
        """Return the ring's A and B, which also carry the operators that act on a single index.

        Each index is in three of the ring's pairs, so each pair gets a third of them.
        """
        opposite = ring.pairs.get((2 - kind // IRREPS) * IRREPS + kind % IRREPS, np.zeros((0, 2), np.intp))
        (i, a), (m, e) = ((pairs - [0, virtual.offset]).T for pairs in (ring.pairs[kind], opposite))
        t2_1 = tables.t2_1[a[:, None], e, i[:, None], m]
        g = t2_1 * (
            (occupied.energies[i] - virtual.energies[a])[:, None] + occupied.energies[m] - virtual.energies[e]
        )
        singles = one_occupied[:, i[:, None], i] * (a[:, None] == a) + one_virtual[:, a[:, None], a] * (
            i[:, None] == i
        )
        return np.asarray(np.stack([product(t2_1, t2_1.T), product(t2_1, g.T)]) - singles / 3)

    stored = _StoredChannel(tables, hole_ladder, of_hole_ladder), _StoredChannel(tables, ring, of_ring)
    return [*stored, _ParticleChannel(tables, particle_ladder)]


def _single_exchanges(tables: Tables) -> tuple[Floats, Floats]:
    """Return the one-index operators ½ t_inef t_mnef as [2, i, m], and ½ t_mnaf t_mnef as [2, a, e].

    Here t is t₂⁽¹⁾. The first index is 0 for A, and 1 for B, which has g in place of the second t.
    """
    t2_1, occupied, virtual = tables.t2_1, tables.occupied.energies, tables.virtual.energies
    o, v = len(occupied), len(virtual)
    one_occupied, one_virtual = np.zeros((2, o, o)), np.zeros((2, v, v))
    for f in range(v):
        denominators = np.add.outer(occupied, occupied) - (virtual + virtual[f])[:, None, None]
        for which, right in enumerate((t2_1[f], t2_1[f] * denominators)):
            product(t2_1[f].reshape(-1, o).T, right.reshape(-1, o), one_occupied[which], 0.5, accumulate=True)
            product(t2_1[f].reshape(v, -1), right.reshape(v, -1).T, one_virtual[which], 0.5, accumulate=True)
    return one_occupied, one_virtual


class _ParticleChannel(Channel):
    """The particle ladder. Its operators have v⁴ elements, so their rows are computed when needed."""

    def __init__(self, tables: Tables, interaction: PairInteraction) -> None:
        super().__init__(tables, interaction)
        self._virtual = virtual = tables.virtual
        self._integrals = tables.vvvv
        t2_1, denominators = tables.by_pairs(), tables.pair_denominators()
        windows = {
            kind: (span, tables.occupied.pairs.span(kind)) for kind, span in virtual.pairs.spans.items()
        }
        self._doubles = {
            kind: np.stack([t2_1[own], t2_1[own] * denominators[own]]) for kind, own in windows.items()
        }
        inner = max(doubles.shape[2] for doubles in self._doubles.values())
        self.cost += 3 * (self._integrals.flop + 4 * interaction.slab_size * inner) * SMALL_FLOP

    def _rows(self, pairs: Ints) -> Rows:
        virtual, places = self._virtual, self._interaction.places[pairs[:, 0], pairs[:, 1]]
        integrals = self._integrals.of_pairs(virtual.pairs.locate(pairs - virtual.offset)[0])

        def rows(kind: int, own: Ints) -> Floats:
            e, f = virtual.spatial[self._interaction.pairs[kind] - virtual.offset].T
            doubles, out = self._doubles[kind], np.empty((3, len(own), len(e)))
            out[0] = np.stack([integrals[place] for place in own])[:, e, f]
            product(doubles[0, places[own]], doubles.swapaxes(1, 2), out[1:])
            return out

        return rows
