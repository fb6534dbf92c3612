"""One exact pass over the second-order triples x, which costs N⁷ and stores none of them.

It contracts x over three lines with the integrals, t and g = D t, and takes its norms for the draws.
"""

from dataclasses import dataclass
from itertools import product as cartesian
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.tasks import own_tasks, shared_sum
from .._contractions.tensors import PairAmplitudes, Spins, Tensor, conserving
from .._integrals.orbitals import IRREPS
from .._triples.pair_interactions import TURNS
from .cost import pass_cost
from .subsets import length, without
from .tables import Tables


@dataclass(frozen=True, eq=False)
class Contracted:
    singles: Tensor
    """<ia|V|x>."""
    doubles: Tensor
    """<ijab|V|x>."""
    quintuples: float
    """The diagrams of <x t|D|x t> in which t† takes three or four lines from x."""
    norms: Floats
    """Σ |D| x² of each triple of holes, and then of each triple of particles."""


def contracted_triples(tables: Tables) -> Contracted:
    sums, restricted = _Sums(tables), tables.system.restricted
    with shared_sum(sums.buffers(), pass_cost(tables.system).flop):
        for kind, span in tables.holes.triples.spans.items():
            # A closed shell's other half follows by flipping all spins.
            if kind in tables.particles.triples.spans and not (restricted and kind // IRREPS > 1):
                layout = _Layout(tables, kind)
                for position in own_tasks(range(span.start, span.stop)):
                    sums.add(position, layout)
    return sums.finished()


class _Matrix(NamedTuple):
    """x[a, b < c] for one kind of a."""

    a: slice
    pair_kind: int
    places: Ints
    """Of its elements in (0, x, −x), where x is over a < b < c."""


class _Layout:
    """The triples of particles of one kind, as a list over a < b < c and as matrices."""

    def __init__(self, tables: Tables, kind: int) -> None:
        self._particles = particles = tables.particles
        self.span = particles.triples.spans[kind]
        members = particles.triples.members[self.span]
        self.energies = particles.energies[members].sum(axis=1)
        self.matrices = self._matrices(kind, np.arange(particles.count))
        mirror = (3 - kind // IRREPS) * IRREPS + kind % IRREPS
        self.flipped = self._matrices(mirror, particles.flipped) if tables.system.restricted else []

        self.edges = np.cumsum([0, *(matrix.places.size for matrix in self.matrices)])
        starts = np.zeros(particles.count, np.intp)
        for (a, pair_kind, places), edge in zip(self.matrices, self.edges, strict=False):
            starts[a] = (
                edge + places.shape[1] * np.arange(len(places)) - particles.pairs.spans[pair_kind].start
            )
        self.sources = [
            starts[members[:, n]] + particles.pairs.locate(np.delete(members, n, 1))[0] for n in range(3)
        ]
        """Where [a, bc], [b, ac] and [c, ab] lie when the matrices are laid end to end."""

    def _matrices(self, kind: int, relabelling: Ints) -> list[_Matrix]:
        particles, matrices = self._particles, []
        for single, a in particles.ones.spans.items():
            if pairs := particles.pairs.spans.get(pair_kind := without(kind, single)):
                labels = np.broadcast_arrays(particles.ones.members[a], *particles.pairs.members[pairs].T)
                positions, signs = particles.triples.locate(relabelling[np.stack(labels, axis=-1)])
                places = 1 + positions - self.span.start + (signs < 0) * len(self.energies)
                matrices.append(_Matrix(a, pair_kind, places * (signs != 0)))
        return matrices


class _Sums:
    """Each triple of holes is taken three ways, with one hole i apart from j and k. The factors are

        left[j, k] = (<jk||ma>, t_jkad, g_jkad) as [m or d, a]
        right[i] = (g_mibc, t_mibc, <di||bc>) as [m or d, b < c]

    In a closed shell, all spins are flipped where i is beta. So the sums over i are half of the whole.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables, self._restricted = tables, tables.system.restricted
        self._holes, self._particles = holes, particles = tables.holes, tables.particles
        o, v = holes.count, particles.count
        self._right = {
            (i, kind): self._right_factor(i, kind) for i in range(o) for kind in particles.pairs.spans
        }
        self._doubles = np.zeros((o, o, v, v))
        """Before P(ij) P(ab)."""
        self._with_hole = np.zeros((2, o, o, v, o))
        """[j, k, a, m]: x_jkiabc g_mibc, and the same with t."""
        self._with_pair = {
            (i, kind): np.zeros((sum(self._sizes(i, kind) * (1, 2)), right.shape[1]))
            for (i, kind), right in self._right.items()
            if not (self._restricted and holes.spins[i])
        }
        """For a hole i and a kind of b < c: left[j, k] x_ijk, summed over j < k."""
        self._hole_norms, self._particle_norms = (
            np.zeros(len(holes.triples)),
            np.zeros(len(particles.triples)),
        )

    def _partners(self, i: int, pair_kind: int) -> tuple[slice, slice]:
        """The holes m and particles d for which (i, m) and (i, d) are of this kind."""
        kind = without(pair_kind, int(self._holes.ones.kinds[i]))
        return self._holes.ones.span(kind), self._particles.ones.span(kind)

    def _sizes(self, i: int, pair_kind: int) -> Ints:
        return np.array([length(span) for span in self._partners(i, pair_kind)])

    def _right_factor(self, i: int, pair_kind: int) -> Floats:
        holes, particles, (m, _) = self._holes.energies, self._particles, self._partners(i, pair_kind)
        b, c = particles.pairs.members[particles.pairs.spans[pair_kind]].T
        t = self._tables.t2_1[b, c, m, i].T
        g = t * (holes[i] + holes[m, None] - particles.energies[b] - particles.energies[c])
        return np.ascontiguousarray(
            np.concatenate([g, t, self._tables.three_particles.of_hole(i, pair_kind)])
        )

    def _left_factor(self, i: int, j: int, k: int, matrix: _Matrix) -> Floats:
        (m, d), holes, particles = (
            self._partners(i, matrix.pair_kind),
            self._holes.energies,
            self._particles.energies,
        )
        t = self._tables.t2_1[matrix.a, d, j, k].T
        g = t * (holes[j] + holes[k] - particles[d, None] - particles[matrix.a])
        return np.concatenate([self._tables.three_holes[j, k, m, matrix.a], t, g])

    def add(self, position: int, layout: _Layout) -> None:
        """The triple of holes at this position."""
        holes = self._holes
        triple = holes.triples.members[position]
        turns = triple[TURNS]
        denominators = holes.energies[triple].sum() - layout.energies
        residual = self._residual(turns, layout)
        x = residual / denominators
        weights = np.abs(x * residual)
        self._hole_norms[position] = weights.sum()
        self._particle_norms[layout.span] += weights

        signed, flip = np.concatenate([[0.0], x, -x]), self._restricted & (holes.spins[triple] == 1)
        for matrices, own in ((layout.matrices, turns[~flip]), (layout.flipped, holes.flipped[turns[flip]])):
            for matrix in matrices if len(own) else ():
                block = signed.take(matrix.places)
                for i, j, k in own.tolist():
                    self._contract(block, i, j, k, matrix)

    def _residual(self, turns: Ints, layout: _Layout) -> Floats:
        """D x = P(i/jk) P(a/bc) (<jk||ma> t_mibc + t_jkad <di||bc>), over a < b < c."""
        joined = np.empty(layout.edges[-1])
        for matrix, out in zip(layout.matrices, np.split(joined, layout.edges[1:-1]), strict=True):
            for turn, (i, j, k) in enumerate(turns.tolist()):
                right = self._right[i, matrix.pair_kind][length(self._partners(i, matrix.pair_kind)[0]) :]
                left = self._left_factor(i, j, k, matrix)[: len(right)]
                product(left.T, right, out.reshape(matrix.places.shape), accumulate=turn > 0)
        first, second, third = layout.sources
        return np.asarray(joined.take(first) - joined.take(second) + joined.take(third))

    def _contract(self, x: Floats, i: int, j: int, k: int, matrix: _Matrix) -> None:
        key, (m, d) = (i, matrix.pair_kind), self._partners(i, matrix.pair_kind)
        closed, count = product(x, self._right[key].T), length(m)
        self._with_hole[0, j, k, matrix.a, m] += closed[:, :count]
        self._with_hole[1, j, k, matrix.a, m] += closed[:, count : 2 * count]
        self._doubles[j, k, matrix.a, d] += closed[:, 2 * count :]
        product(self._left_factor(i, j, k, matrix), x, self._with_pair[key], accumulate=True)

    def buffers(self) -> list[Floats]:
        """Return the arrays that `add` adds to."""
        norms = self._hole_norms, self._particle_norms
        return [self._doubles, self._with_hole, *self._with_pair.values(), *norms]

    def finished(self) -> Contracted:
        norms = [self._hole_norms, self._particle_norms]
        holes, particles, system = self._holes, self._particles, self._tables.system
        quintuples = self._close_pairs()

        z = self._with_hole - self._with_hole.swapaxes(1, 2)
        if self._restricted:
            z += z[np.ix_(np.arange(2), holes.flipped, holes.flipped, particles.flipped, holes.flipped)]
        denominators = np.subtract.outer(holes.energies, particles.energies)
        spectators = holes.energies[:, None, None, None] + denominators[:, :, None] - holes.energies
        quintuples -= _through_cut(z[1], z[0], spectators) / 2
        with_g, with_t = np.einsum("wjkak->wja", z) / 2
        quintuples += _through_cut(with_t, with_g, denominators)

        if self._restricted:
            for own, space in zip(norms, (holes, particles), strict=True):
                own += own[space.triples.locate(space.flipped[space.triples.members])[0]]
        blocks = [with_g[own] for own in zip(holes.halves, particles.halves, strict=True)]
        singles = Tensor(system, "ov", conserving(1), lambda key: blocks[key[0]])
        return Contracted(
            singles, PairAmplitudes(system, self._doubles_block), quintuples, np.concatenate(norms)
        )

    def _close_pairs(self) -> float:
        """Move the hole term to the doubles, and return the energy of the rest."""
        particles, energy = self._particles, 0.0
        for (i, pair_kind), sums in self._with_pair.items():
            m, d = self._partners(i, pair_kind)
            b, c = particles.pairs.members[particles.pairs.spans[pair_kind]].T
            self._doubles[i, m][:, b, c] -= sums[: length(m)]
            with_t, with_g = np.split(sums[length(m) :], 2)
            spectators = particles.energies[d, None] - particles.energies[b] - particles.energies[c]
            energy -= _through_cut(with_t, with_g, self._holes.energies[i] + spectators)
        return energy * (1 + self._restricted)

    def _doubles_block(self, spins: Spins) -> Floats:
        def part(order: tuple[int, ...], flip: int) -> Floats:
            spaces = self._holes, self._holes, self._particles, self._particles
            window = tuple(
                space.halves[spins[axis] ^ flip] for space, axis in zip(spaces, order, strict=True)
            )
            return self._doubles[window].transpose(order)

        orders = {(0, 1, 2, 3): 1, (1, 0, 2, 3): -1, (0, 1, 3, 2): -1, (1, 0, 3, 2): 1}
        terms = cartesian(orders.items(), range(1 + self._restricted))
        return np.asarray(sum(sign * part(order, flip) for (order, sign), flip in terms))


def _through_cut(with_t: Floats, with_g: Floats, rest: Floats) -> float:
    """Σ z D z, where D counts each line once: g brings those of its own t, and `rest` mends the others."""
    return float((with_t * (2 * with_g + rest * with_t)).sum())
