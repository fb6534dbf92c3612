"""The three ways in which a two-body operator acts on two of the six lines of a triple.

Each acts with three operators at once: V; A, which exchanges those lines with t in <x t|x t>; and B, the same
with g = D t in the place of t†.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.blas import product
from ..._integrals.orbitals import IRREPS
from .cost import SECONDS_PER_SMALL_FLOP, element_cost
from .subsets import TURNS, grouped
from .tables import Tables

Rows = Callable[[int, Ints], Floats]
"""For a kind, and those of the pairs asked for that are of it: the rows [operator, pair, filling]."""


class Channel(ABC):
    slots: tuple[int, int]
    turns: list[tuple[int, int]]
    """The cyclic orders of the holes and of the particles that bring each pair of lines to the slots."""

    def __init__(self, tables: Tables, pairs: Ints, kinds: Ints) -> None:
        """`pairs` lists all that the two slots can hold, by the labels of `SpinOrbitals`."""
        self._kernel = tables.kernel
        self._members = grouped(kinds)
        self._fillings = {kind: np.ascontiguousarray(pairs[own]) for kind, own in self._members.items()}
        self._kinds, self._places = kinds, np.zeros(len(kinds), np.intp)
        for own in self._members.values():
            self._places[own] = np.arange(len(own))
        self.slab_size = float(np.sum(np.bincount(kinds) ** 2) / len(kinds))
        self.cost = len(self.turns) * self.slab_size * element_cost(tables.system)
        """Modelled seconds for one triple."""

    def applied(self, triples: Ints) -> Floats:
        """[operator, triple]: the elements of each operator times x."""
        orders = [[*TURNS[holes], *(3 + TURNS[particles])] for holes, particles in self.turns]
        labels = np.ascontiguousarray(triples[:, orders].reshape(-1, 6))
        positions, signs = self._locate(labels[:, self.slots])
        rows, out = self._rows(positions), np.zeros((3, len(labels)))
        for kind, own in grouped(self._kinds[positions]).items():
            slabs = self._kernel.slabs(labels[own], self.slots, self._fillings[kind])
            out[:, own] = np.einsum("onp,np->on", rows(kind, own), slabs)
        return np.asarray((out * signs).reshape(3, len(triples), -1).sum(axis=2))

    @abstractmethod
    def _locate(self, pairs: Ints) -> tuple[Ints, Floats]:
        """Their positions in the list of all pairs, and signs."""

    @abstractmethod
    def _rows(self, positions: Ints) -> Rows: ...


class _StoredChannel(Channel):
    _matrices: dict[int, Floats]
    """[operator, pair, pair] for each kind."""

    def _rows(self, positions: Ints) -> Rows:
        return lambda kind, own: self._matrices[kind][:, self._places[positions[own]]]


class HoleLadder(_StoredChannel):
    slots, turns = (0, 1), [(turn, 0) for turn in range(3)]

    def __init__(self, tables: Tables) -> None:
        self._pairs = pairs = tables.holes.pairs
        super().__init__(tables, pairs.members, pairs.kinds)
        (i, j), t = pairs.members.T, tables.by_pairs()
        integrals = tables.amplitudes.integrals("oooo").dense()[i[:, None], j[:, None], i, j]
        whole = np.stack([integrals, product(t.T, t), product(t.T, t * tables.pair_denominators())])
        self._matrices = {kind: whole[:, span, span] for kind, span in pairs.spans.items()}

    def _locate(self, pairs: Ints) -> tuple[Ints, Floats]:
        return self._pairs.locate(pairs)


class Ring(_StoredChannel):
    """It also carries the exchange of a single line, a third of it in each of that line's three pairs."""

    slots, turns = (0, 3), [(holes, particles) for holes in range(3) for particles in range(3)]

    def __init__(self, tables: Tables) -> None:
        holes, particles = tables.holes, tables.particles
        self._particles = particles
        i, a = np.indices((holes.count, particles.count)).reshape(2, -1)
        kinds = (1 + particles.spins[a] - holes.spins[i]) * IRREPS + (holes.irreps[i] ^ particles.irreps[a])
        super().__init__(tables, np.column_stack([i, a + particles.offset]), kinds)
        denominators, integrals = holes.energies[i] - particles.energies[a], tables.rings
        self._matrices = {}
        one_hole, one_particle = _single_exchanges(tables)
        for kind, own in self._members.items():
            others = np.flatnonzero(kinds == (2 - kind // IRREPS) * IRREPS + kind % IRREPS)
            t = tables.t2_1[a[own, None], a[others], i[own, None], i[others]]
            g = t * (denominators[own, None] + denominators[others])
            m, e = i[own], a[own]
            matrices = np.stack([integrals[e[:, None], m, e, m[:, None]], product(t, t.T), product(t, g.T)])
            matrices[1:] -= (
                one_hole[:, m[:, None], m] * (e[:, None] == e)
                + one_particle[:, e[:, None], e] * (m[:, None] == m)
            ) / 3
            self._matrices[kind] = matrices

    def _locate(self, pairs: Ints) -> tuple[Ints, Floats]:
        return pairs[:, 0] * self._particles.count + pairs[:, 1] - self._particles.offset, np.ones(len(pairs))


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


class ParticleLadder(Channel):
    """Its matrices would hold four particles, so their rows are made as they are needed."""

    slots, turns = (3, 4), [(0, turn) for turn in range(3)]

    def __init__(self, tables: Tables) -> None:
        particles = self._particles = tables.particles
        self._integrals = tables.four_particles
        super().__init__(tables, particles.pairs.members + particles.offset, particles.pairs.kinds)
        t, denominators = tables.by_pairs(), tables.pair_denominators()
        windows = {
            kind: (span, tables.holes.pairs.span(kind)) for kind, span in particles.pairs.spans.items()
        }
        self._doubles = {
            kind: np.stack([t[own], t[own] * denominators[own]]) for kind, own in windows.items()
        }
        inner = max(doubles.shape[2] for doubles in self._doubles.values())
        self.cost += 3 * SECONDS_PER_SMALL_FLOP * (self._integrals.flop + 4 * self.slab_size * inner)

    def _locate(self, pairs: Ints) -> tuple[Ints, Floats]:
        return self._particles.pairs.locate(pairs - self._particles.offset)

    def _rows(self, positions: Ints) -> Rows:
        integrals = self._integrals.of_pairs(positions)

        def rows(kind: int, own: Ints) -> Floats:
            e, f = self._particles.spatial[self._fillings[kind] - self._particles.offset].T
            doubles, out = self._doubles[kind], np.empty((3, len(own), len(e)))
            out[0] = np.stack([integrals[place] for place in own])[:, e, f]
            product(doubles[0, self._places[positions[own]]], doubles.swapaxes(1, 2), out[1:])
            return out

        return rows
