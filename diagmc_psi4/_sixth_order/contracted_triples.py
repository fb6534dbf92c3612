"""One exact pass over the second-order triples t₃⁽²⁾, which costs N⁷ and never stores them whole.

For one i < j < k at a time it builds, with t = t₂⁽¹⁾,

    D t₃⁽²⁾_ijkabc = P(i/jk) P(a/bc) (<jk||ma> t_mibc + t_jkad <di||bc>),

and contracts it over three indices with the integrals, with t₂⁽¹⁾ and with g = D t₂⁽¹⁾. That gives the
triples' part of t₁⁽³⁾ and t₂⁽³⁾, and some diagrams of the quintuples. The pass also sums the norms that the
samplers use as their importance. subsets.py defines the *kind* of a set of orbitals.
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
from .._triples.sectors import TURNS, without
from .cost import pass_cost
from .subsets import length
from .tables import Tables


@dataclass(frozen=True, eq=False)
class Contracted:
    singles: Tensor
    """The residual <ia|V|t₃⁽²⁾> as [i, a], which is part of D t₁⁽³⁾."""
    doubles: Tensor
    """The residual <ijab|V|t₃⁽²⁾> as [i, j, a, b], which is part of D t₂⁽³⁾."""
    quintuples: float
    """The energy of the quintuples' diagrams in which three or four lines join t₃⁽²⁾ to the bra's t₂⁽¹⁾."""
    norms: Floats
    """The sum of |D| (t₃⁽²⁾)² for each occupied triple i < j < k, followed by that for each a < b < c."""


def contracted_triples(tables: Tables) -> Contracted:
    """Run the pass. Ranks share it by occupied triples."""
    sums, restricted = _Sums(tables), tables.system.restricted
    with shared_sum(sums.buffers(), pass_cost(tables.system).flop):
        for kind, span in tables.occupied.triples.spans.items():
            # A closed shell's other half follows by flipping all spins.
            if kind in tables.virtual.triples.spans and not (restricted and kind // IRREPS > 1):
                layout = _Layout(tables, kind)
                for position in own_tasks(range(span.start, span.stop)):
                    sums.add(position, layout)
    return sums.finished()


class _Matrix(NamedTuple):
    """The layout of the matrix t₃⁽²⁾[a, b < c], for fixed ijk and one kind of a."""

    a: slice
    pair_kind: int
    places: Ints
    """The position of each element [a, b < c] in the vector (0, t₃⁽²⁾[a < b < c], −t₃⁽²⁾[a < b < c])."""


class _Layout:
    """The maps between the list of virtual triples a < b < c of one kind and the matrices [a, b < c].

    `flipped` holds the matrices of the same amplitudes with all spins reversed, which a closed shell needs.
    """

    def __init__(self, tables: Tables, kind: int) -> None:
        self._virtual = virtual = tables.virtual
        self.span = virtual.triples.spans[kind]
        members = virtual.triples.members[self.span]
        self.energies = virtual.energies[members].sum(axis=1)
        self.matrices = self._matrices(kind, np.arange(virtual.count))
        mirror = (3 - kind // IRREPS) * IRREPS + kind % IRREPS
        self.flipped = self._matrices(mirror, virtual.flipped) if tables.system.restricted else []

        self.edges = np.cumsum([0, *(matrix.places.size for matrix in self.matrices)])
        starts = np.zeros(virtual.count, np.intp)
        for (a, pair_kind, places), edge in zip(self.matrices, self.edges, strict=False):
            starts[a] = edge + places.shape[1] * np.arange(len(places)) - virtual.pairs.spans[pair_kind].start
        self.sources = [
            starts[members[:, n]] + virtual.pairs.locate(np.delete(members, n, 1))[0] for n in range(3)
        ]
        """The positions of [a, bc], [b, ac] and [c, ab] when the matrices are laid end to end."""

    def _matrices(self, kind: int, relabelling: Ints) -> list[_Matrix]:
        virtual, matrices = self._virtual, []
        for single, a in virtual.ones.spans.items():
            if pairs := virtual.pairs.spans.get(pair_kind := without(kind, single)):
                labels = np.broadcast_arrays(virtual.ones.members[a], *virtual.pairs.members[pairs].T)
                positions, signs = virtual.triples.locate(relabelling[np.stack(labels, axis=-1)])
                places = 1 + positions - self.span.start + (signs < 0) * len(self.energies)
                matrices.append(_Matrix(a, pair_kind, places * (signs != 0)))
        return matrices


class _Sums:
    """The running sums of the pass.

    Each occupied triple is taken in its three cyclic orders, which set one index i apart from j and k. Both
    building t₃⁽²⁾ and contracting it are then matrix products with these stacked factors, where t = t₂⁽¹⁾:

        left[j, k] = (<jk||ma>, t_jkad, g_jkad) as [m or d, a]
        right[i] = (g_mibc, t_mibc, <di||bc>) as [m or d, b < c]

    In a closed shell, all spins are flipped where i is beta. So the sums over i are half of the whole.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables, self._restricted = tables, tables.system.restricted
        self._occupied, self._virtual = occupied, virtual = tables.occupied, tables.virtual
        o, v = occupied.count, virtual.count
        self._right = {
            (i, kind): self._right_factor(i, kind) for i in range(o) for kind in virtual.pairs.spans
        }
        self._doubles = np.zeros((o, o, v, v))
        """The doubles residual [i, j, a, b], before it is antisymmetrised."""
        self._with_occupied = np.zeros((2, o, o, v, o))
        """The sums over i and b < c of t₃⁽²⁾_jkiabc g_mibc and of t₃⁽²⁾_jkiabc t_mibc, as [2, j, k, a, m]."""
        self._with_pair = {
            (i, kind): np.zeros((sum(self._sizes(i, kind) * (1, 2)), right.shape[1]))
            for (i, kind), right in self._right.items()
            if not (self._restricted and occupied.spins[i])
        }
        """The sum over j < k and a of left[j, k] t₃⁽²⁾_ijkabc, as [m or d, b < c] for each i and kind."""
        self._occupied_norms, self._virtual_norms = (
            np.zeros(len(occupied.triples)),
            np.zeros(len(virtual.triples)),
        )

    def _partners(self, i: int, pair_kind: int) -> tuple[slice, slice]:
        """Return the ranges of occupied m and of virtual d for which (i, m) and (i, d) are of this kind."""
        kind = without(pair_kind, int(self._occupied.ones.kinds[i]))
        return self._occupied.ones.span(kind), self._virtual.ones.span(kind)

    def _sizes(self, i: int, pair_kind: int) -> Ints:
        return np.array([length(span) for span in self._partners(i, pair_kind)])

    def _right_factor(self, i: int, pair_kind: int) -> Floats:
        occupied, virtual, (m, _) = self._occupied.energies, self._virtual, self._partners(i, pair_kind)
        b, c = virtual.pairs.members[virtual.pairs.spans[pair_kind]].T
        t2_1 = self._tables.t2_1[b, c, m, i].T
        g = t2_1 * (occupied[i] + occupied[m, None] - virtual.energies[b] - virtual.energies[c])
        return np.ascontiguousarray(np.concatenate([g, t2_1, self._tables.ovvv.of_occupied(i, pair_kind)]))

    def _left_factor(self, i: int, j: int, k: int, matrix: _Matrix) -> Floats:
        (m, d), occupied, virtual = (
            self._partners(i, matrix.pair_kind),
            self._occupied.energies,
            self._virtual.energies,
        )
        t2_1 = self._tables.t2_1[matrix.a, d, j, k].T
        g = t2_1 * (occupied[j] + occupied[k] - virtual[d, None] - virtual[matrix.a])
        return np.concatenate([self._tables.ooov[j, k, m, matrix.a], t2_1, g])

    def add(self, position: int, layout: _Layout) -> None:
        """Build t₃⁽²⁾ for the occupied triple at this position, and add its contractions to the sums."""
        occupied = self._occupied
        triple = occupied.triples.members[position]
        turns = triple[TURNS]
        denominators = occupied.energies[triple].sum() - layout.energies
        residual = self._residual(turns, layout)
        t3_2 = residual / denominators
        weights = np.abs(t3_2 * residual)
        self._occupied_norms[position] = weights.sum()
        self._virtual_norms[layout.span] += weights

        signed, flip = np.concatenate([[0.0], t3_2, -t3_2]), self._restricted & (occupied.spins[triple] == 1)
        for matrices, own in (
            (layout.matrices, turns[~flip]),
            (layout.flipped, occupied.flipped[turns[flip]]),
        ):
            for matrix in matrices if len(own) else ():
                block = signed.take(matrix.places)
                for i, j, k in own.tolist():
                    self._contract(block, i, j, k, matrix)

    def _residual(self, turns: Ints, layout: _Layout) -> Floats:
        """Return D t₃⁽²⁾[a < b < c]. `turns`, of shape (3, 3), holds the cyclic orders of i, j, k."""
        joined = np.empty(layout.edges[-1])
        for matrix, out in zip(layout.matrices, np.split(joined, layout.edges[1:-1]), strict=True):
            for turn, (i, j, k) in enumerate(turns.tolist()):
                right = self._right[i, matrix.pair_kind][length(self._partners(i, matrix.pair_kind)[0]) :]
                left = self._left_factor(i, j, k, matrix)[: len(right)]
                product(left.T, right, out.reshape(matrix.places.shape), accumulate=turn > 0)
        first, second, third = layout.sources
        return np.asarray(joined.take(first) - joined.take(second) + joined.take(third))

    def _contract(self, t3_2: Floats, i: int, j: int, k: int, matrix: _Matrix) -> None:
        """Add the products of the matrix t3_2[a, b < c] with right[i] and with left[j, k] to the sums."""
        key, (m, d) = (i, matrix.pair_kind), self._partners(i, matrix.pair_kind)
        closed, count = product(t3_2, self._right[key].T), length(m)
        self._with_occupied[0, j, k, matrix.a, m] += closed[:, :count]
        self._with_occupied[1, j, k, matrix.a, m] += closed[:, count : 2 * count]
        self._doubles[j, k, matrix.a, d] += closed[:, 2 * count :]
        product(self._left_factor(i, j, k, matrix), t3_2, self._with_pair[key], accumulate=True)

    def buffers(self) -> list[Floats]:
        """Return the arrays that `add` adds to."""
        norms = self._occupied_norms, self._virtual_norms
        return [self._doubles, self._with_occupied, *self._with_pair.values(), *norms]

    def finished(self) -> Contracted:
        """Antisymmetrise the sums, complete a closed shell's other spin, and return the results."""
        norms = [self._occupied_norms, self._virtual_norms]
        occupied, virtual, system = self._occupied, self._virtual, self._tables.system
        quintuples = self._close_pairs()

        z = self._with_occupied - self._with_occupied.swapaxes(1, 2)
        if self._restricted:
            z += z[
                np.ix_(np.arange(2), occupied.flipped, occupied.flipped, virtual.flipped, occupied.flipped)
            ]
        denominators = np.subtract.outer(occupied.energies, virtual.energies)
        spectators = occupied.energies[:, None, None, None] + denominators[:, :, None] - occupied.energies
        quintuples -= _through_cut(z[1], z[0], spectators) / 2
        with_g, with_t = np.einsum("wjkak->wja", z) / 2
        quintuples += _through_cut(with_t, with_g, denominators)

        if self._restricted:
            for own, space in zip(norms, (occupied, virtual), strict=True):
                own += own[space.triples.locate(space.flipped[space.triples.members])[0]]
        blocks = [with_g[own] for own in zip(occupied.halves, virtual.halves, strict=True)]
        singles = Tensor(system, "ov", conserving(1), lambda key: blocks[key[0]])
        return Contracted(
            singles, PairAmplitudes(system, self._doubles_block), quintuples, np.concatenate(norms)
        )

    def _close_pairs(self) -> float:
        """Add the term with <jk||ma> to the doubles, and return the energy of the rest of `_with_pair`."""
        virtual, energy = self._virtual, 0.0
        for (i, pair_kind), sums in self._with_pair.items():
            m, d = self._partners(i, pair_kind)
            b, c = virtual.pairs.members[virtual.pairs.spans[pair_kind]].T
            self._doubles[i, m][:, b, c] -= sums[: length(m)]
            with_t, with_g = np.split(sums[length(m) :], 2)
            spectators = virtual.energies[d, None] - virtual.energies[b] - virtual.energies[c]
            energy -= _through_cut(with_t, with_g, self._occupied.energies[i] + spectators)
        return energy * (1 + self._restricted)

    def _doubles_block(self, spins: Spins) -> Floats:
        """Return one spin block [i, j, a, b] of the doubles residual, with P(ij) P(ab) applied."""

        def part(order: tuple[int, ...], flip: int) -> Floats:
            spaces = self._occupied, self._occupied, self._virtual, self._virtual
            window = tuple(
                space.halves[spins[axis] ^ flip] for space, axis in zip(spaces, order, strict=True)
            )
            return self._doubles[window].transpose(order)

        orders = {(0, 1, 2, 3): 1, (1, 0, 2, 3): -1, (0, 1, 3, 2): -1, (1, 0, 3, 2): 1}
        terms = cartesian(orders.items(), range(1 + self._restricted))
        return np.asarray(sum(sign * part(order, flip) for (order, sign), flip in terms))


def _through_cut(with_t: Floats, with_g: Floats, rest: Floats) -> float:
    """Return Σ z (2 z′ + rest z), which is the quintuples' Σ z D z with every line counted once in D.

    `with_t` is z, the contraction of t₃⁽²⁾ with t₂⁽¹⁾, and `with_g` is z′, that with g. z′ brings in the
    orbital energies of the lines of t₂⁽¹⁾, and `rest` holds those that must still be added or removed.
    """
    return float((with_t * (2 * with_g + rest * with_t)).sum())
