"""The three pair interactions of a triple, each with three operators at once.

Those are V; A, which exchanges the pair's lines with t in <x t|x t>; and B, the same with g = D t for t†.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._integrals.orbitals import IRREPS
from .._triples.pair_interactions import PairInteraction, StoredInteraction, grouped
from .cost import SMALL_FLOP, element_cost
from .tables import Tables

Rows = Callable[[int, Ints], Floats]
"""For a kind, and those of the pairs asked for that are of it: the rows [operator, pair, filling]."""


class Channel(ABC):
    def __init__(self, tables: Tables, interaction: PairInteraction) -> None:
        self._kernel, self._interaction = tables.kernel, interaction
        self.cost = len(interaction.orders) * interaction.slab_size * element_cost(tables.system)
        """For one triple."""

    def applied(self, triples: Ints) -> Floats:
        """[operator, triple]: the elements of each operator times x."""
        interaction = self._interaction
        labels = np.ascontiguousarray(triples[:, interaction.orders].reshape(-1, 6))
        pairs = labels[:, interaction.slots]
        rows, out = self._rows(pairs), np.zeros((3, len(labels)))
        for kind, own in grouped(interaction.kinds(pairs)).items():
            slabs = self._kernel.slabs(labels[own], interaction.slots, interaction.pairs[kind])
            out[:, own] = np.einsum("onp,np->on", rows(kind, own), slabs)
        out *= np.sign(pairs[:, 1] - pairs[:, 0])
        return np.asarray(out.reshape(3, len(triples), -1).sum(axis=2))

    @abstractmethod
    def _rows(self, pairs: Ints) -> Rows:
        """Of the pairs in rising order."""


class _StoredChannel(Channel):
    def __init__(
        self, tables: Tables, interaction: StoredInteraction, exchanges: Callable[[int], Floats]
    ) -> None:
        """`exchanges` gives A and B of a kind."""
        super().__init__(tables, interaction)
        self._matrices = {
            kind: np.stack([interaction.matrix(kind), *exchanges(kind)]) for kind in interaction.pairs
        }

    def _rows(self, pairs: Ints) -> Rows:
        places = self._interaction.places[pairs[:, 0], pairs[:, 1]]
        return lambda kind, own: self._matrices[kind][:, places[own]]


def channels_of(tables: Tables) -> list[Channel]:
    particle_ladder, hole_ladder, ring = tables.triples.interactions
    holes, particles = tables.holes, tables.particles
    one_hole, one_particle = _single_exchanges(tables)

    def of_holes(kind: int) -> Floats:
        (i, j), (a, b) = hole_ladder.pairs[kind].T, particles.pairs.members.T[:, :, None]
        t = tables.t2_1[a, b, i, j]
        g = t * (holes.energies[i] + holes.energies[j] - particles.energies[a] - particles.energies[b])
        return np.stack([product(t.T, t), product(t.T, g)])

    def of_ring(kind: int) -> Floats:
        """They also carry the exchange of a single line, a third of it in each of that line's three pairs."""
        opposite = ring.pairs.get((2 - kind // IRREPS) * IRREPS + kind % IRREPS, np.zeros((0, 2), np.intp))
        (i, a), (m, e) = ((pairs - [0, particles.offset]).T for pairs in (ring.pairs[kind], opposite))
        t = tables.t2_1[a[:, None], e, i[:, None], m]
        g = t * (
            (holes.energies[i] - particles.energies[a])[:, None] + holes.energies[m] - particles.energies[e]
        )
        singles = one_hole[:, i[:, None], i] * (a[:, None] == a) + one_particle[:, a[:, None], a] * (
            i[:, None] == i
        )
        return np.asarray(np.stack([product(t, t.T), product(t, g.T)]) - singles / 3)

    stored = _StoredChannel(tables, hole_ladder, of_holes), _StoredChannel(tables, ring, of_ring)
    return [*stored, _ParticleChannel(tables, particle_ladder)]


def _single_exchanges(tables: Tables) -> tuple[Floats, Floats]:
    """½ t_inef t_mnef as [i, m] and ½ t_mnaf t_mnef as [a, e]; each also with g on the right."""
    t, holes, particles = tables.t2_1, tables.holes.energies, tables.particles.energies
    o, v = len(holes), len(particles)
    one_hole, one_particle = np.zeros((2, o, o)), np.zeros((2, v, v))
    for f in range(v):
        denominators = np.add.outer(holes, holes) - (particles + particles[f])[:, None, None]
        for which, right in enumerate((t[f], t[f] * denominators)):
            product(t[f].reshape(-1, o).T, right.reshape(-1, o), one_hole[which], 0.5, accumulate=True)
            product(t[f].reshape(v, -1), right.reshape(v, -1).T, one_particle[which], 0.5, accumulate=True)
    return one_hole, one_particle


class _ParticleChannel(Channel):
    """Its matrices would hold four particles, so their rows are made as they are needed."""

    def __init__(self, tables: Tables, interaction: PairInteraction) -> None:
        super().__init__(tables, interaction)
        particles, self._particles, self._integrals = (
            tables.particles,
            tables.particles,
            tables.four_particles,
        )
        t, denominators = tables.by_pairs(), tables.pair_denominators()
        windows = {
            kind: (span, tables.holes.pairs.span(kind)) for kind, span in particles.pairs.spans.items()
        }
        self._doubles = {
            kind: np.stack([t[own], t[own] * denominators[own]]) for kind, own in windows.items()
        }
        inner = max(doubles.shape[2] for doubles in self._doubles.values())
        self.cost += 3 * (self._integrals.flop + 4 * interaction.slab_size * inner) * SMALL_FLOP

    def _rows(self, pairs: Ints) -> Rows:
        particles, places = self._particles, self._interaction.places[pairs[:, 0], pairs[:, 1]]
        integrals = self._integrals.of_pairs(particles.pairs.locate(pairs - particles.offset)[0])

        def rows(kind: int, own: Ints) -> Floats:
            e, f = particles.spatial[self._interaction.pairs[kind] - particles.offset].T
            doubles, out = self._doubles[kind], np.empty((3, len(own), len(e)))
            out[0] = np.stack([integrals[place] for place in own])[:, e, f]
            product(doubles[0, places[own]], doubles.swapaxes(1, 2), out[1:])
            return out

        return rows
