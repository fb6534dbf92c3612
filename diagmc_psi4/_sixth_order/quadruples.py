"""Sample the energy of the connected quadruples, E = <t₄⁽³⁾|D|t₄⁽³⁾ + 2 t₂⁽²⁾ t₂⁽¹⁾>.

A sample fixes four virtual orbitals, and sums exactly over all occupied ones. With t_ijab for t₂⁽¹⁾ and
t_ijkabc for t₃⁽²⁾, the amplitudes are

    D t₄⁽³⁾ = P(ijk/l) P(ab/cd) t_ijkabe <cd||el> − P(ij/kl) P(abc/d) t_ijmabc <md||kl>
            − ½ P(ij/kl) P(a/b/cd) t_ijae t_klbf <cd||ef> − ½ P(i/j/kl) P(ab/cd) t_imab t_jncd <mn||kl>
            + P(ij/k/l) P(a/bc/d) t_ijae t_kmbc <md||el>

Each P sums the distinct ways to share the indices among its groups, with their signs.
"""

from math import comb

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.cost import Cost
from .._contractions.item_sums import ListedItems
from .._sampling.terms import StopFlag, Term
from .._triples.sectors import joined, without
from .cost import BATCH_OF_BLOCKS, SMALL_FLOP, element_cost
from .quadruples_importance import QuadruplesImportance
from .subsets import SPLITS, Subsets
from .tables import Tables

_OCCUPIED_SLOTS = (0, 1, 2)
"""The positions of the occupied indices in (i, j, k, a, b, c)."""
_ONE_APART = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
"""Four even permutations of four indices, in which each index comes first once and last once."""


class Quadruples(ListedItems):
    """The sum over items a < b < c < d, whose value is the energy's sum over all i < j < k < l."""

    name = "quadruples"
    terms: tuple[Term, ...] = (Term("quadruples", 6),)
    trusted_steps = 256

    def __init__(self, tables: Tables, norms: Floats) -> None:
        self._tables, self._kernel = tables, tables.kernel
        self._occupied, self._virtual = occupied, virtual = tables.occupied, tables.virtual
        self._t2_1, self._rings = tables.t2_1, tables.rings
        self._ovvv, self._vvvv = tables.ovvv, tables.vvvv
        self._i, self._j = i, j = occupied.pairs.members.T
        self._t2_1_by_pairs = np.ascontiguousarray(self._t2_1[:, :, i, j])
        self._t2_2_by_pairs = tables.by_pairs(tables.amplitudes.t2_2)
        self._ooov = np.ascontiguousarray(tables.ooov[i, j].T)
        self._oooo = np.ascontiguousarray(tables.amplitudes.integrals("oooo").dense()[:, :, i, j])

        self._sets = sets = Subsets(occupied, 4)
        self._denominators = occupied.energies[sets.members].sum(axis=1)
        split, apart = sets.members[:, SPLITS], sets.members[:, _ONE_APART]
        (left, left_signs), (right, right_signs) = (
            occupied.pairs.locate(half) for half in np.split(split, 2, axis=2)
        )
        self._from_pairs = left * len(occupied.pairs) + right, left_signs * right_signs
        """The positions and signs, each [i < j < k < l, 6], that apply P(ij/kl) to a matrix [ij, kl]."""
        positions, signs = occupied.triples.locate(apart[..., :3])
        self._from_triples = positions * occupied.count + apart[..., 3], signs
        """The positions and signs, each [i < j < k < l, 4], that apply P(ijk/l) to a matrix [ijk, l]."""
        self._pair_and_third = occupied.triples.locate(
            np.stack(np.broadcast_arrays(i, j, np.arange(occupied.count)[:, None]), axis=-1)
        )
        self._importance = QuadruplesImportance(tables, norms)
        size, cost = comb(virtual.count, 4), self._block_cost().seconds
        super().__init__(
            size, size / (1 + tables.system.restricted), len(virtual.pairs), cost, BATCH_OF_BLOCKS
        )

    def _block_cost(self) -> Cost:
        tables, occupied, virtual = self._tables, self._occupied, self._virtual
        o, v, pairs = occupied.count, virtual.count, len(occupied.pairs)
        elements = 6 * v * float(np.sum(np.bincount(occupied.triples.kinds) ** 2)) / len(occupied.triples)
        flop = 8 * pairs**2 * (v + o) + 3 * pairs * v * v + 24 * o**3 * v + 12 * o**3 * pairs
        products = (flop + 6 * self._vvvv.flop) * SMALL_FLOP
        return (
            elements * element_cost(tables.system) + products + Cost(calls=100 + 12 * len(virtual.ones.spans))
        )

    def piece(self, number: int) -> tuple[Ints, Floats]:
        """Return the items [n, 4] that start with the pair a < b of this number, and their weights."""
        pairs = self._virtual.pairs.members
        upper = pairs[pairs[:, 0] > pairs[number, 1]]
        items = np.hstack([np.broadcast_to(pairs[number], upper.shape), upper])
        copies = self._virtual.copies(items, self._tables.system.restricted)
        return items, copies * self._are_possible(items)

    def _are_possible(self, items: Ints) -> Floats:
        """Return 1 for each item that repeats no orbital and has the symmetry of some ijkl, and else 0."""
        has_holes = np.isin(self._virtual.kinds(items), list(self._sets.spans))
        return np.asarray(has_holes & np.diff(items).all(axis=1), float)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        items, probabilities = self._importance.draw(rng, count)
        return items, self._are_possible(items) / probabilities

    def values(self, items: Ints, stop: StopFlag) -> Floats:
        positions, signs = self._virtual.pairs.locate(items[:, SPLITS[:, 2:]])
        ladders, out = self._vvvv.of_pairs(positions.ravel()), np.zeros((len(items), 1))
        for n, item in enumerate(items):
            if stop[0]:
                break
            own = self._sets.span(int(self._virtual.kinds(item)))
            # Each split with c < d; the sign goes to a and b.
            splits = item[SPLITS]
            splits[signs[n] < 0] = splits[signs[n] < 0][:, [1, 0, 3, 2]]
            by_triples = self._triples_over_virtual(splits, positions[n])
            by_pairs = self._from_doubles(item, splits, ladders[6 * n : 6 * n + 6])
            by_pairs += self._triples_over_occupied(item)
            residual = _antisymmetrised(by_triples, self._from_triples, own)
            residual += _antisymmetrised(by_pairs, self._from_pairs, own)
            products = product(
                self._t2_2_by_pairs[positions[n]].T, self._t2_1_by_pairs[splits[:, 0], splits[:, 1]]
            )
            denominators = self._denominators[own] - self._virtual.energies[item].sum()
            out[n] = residual @ (
                residual / denominators + 2 * _antisymmetrised(products, self._from_pairs, own)
            )
        return out

    def _triples_over_virtual(self, splits: Ints, positions: Ints) -> Floats:
        """Return P(ab/cd) t_ijkabe <cd||el> as [i < j < k, l].

        `splits`, of shape (6, 4), holds the orders (a, b, c, d) of the item, and `positions` those of their
        pairs c < d.
        """
        occupied, virtual = self._occupied, self._virtual
        out, labels = np.zeros((len(occupied.triples), occupied.count)), np.zeros((virtual.count, 6), np.intp)
        labels[:, 5] = np.arange(virtual.count) + virtual.offset
        for split, position in zip(splits, positions, strict=True):
            labels[:, 3:5] = split[:2] + virtual.offset
            vertex, pair = self._ovvv.of_pair(position), int(virtual.kinds(split[:2]))
            for kind, e in virtual.ones.spans.items():
                ijk = occupied.triples.spans.get(joined(pair, kind))
                last = occupied.ones.spans.get(without(int(virtual.pairs.kinds[position]), kind))
                if ijk and last:
                    t3_2 = self._kernel.slabs(labels[e], _OCCUPIED_SLOTS, occupied.triples.members[ijk])
                    product(t3_2.T, vertex[e, last], out[ijk, last], accumulate=True)
        return out

    def _triples_over_occupied(self, item: Ints) -> Floats:
        """Return −P(abc/d) t_ijmabc <md||kl> as [i < j, k < l]."""
        labels = np.zeros((4, 6), np.intp)
        labels[:, 3:] = item[_ONE_APART[:, :3]] + self._virtual.offset
        t3_2 = self._kernel.slabs(labels, _OCCUPIED_SLOTS, self._occupied.triples.members)
        positions, signs = self._pair_and_third
        left, right = t3_2[:, positions] * signs, self._ooov[item[_ONE_APART[:, 3]]]
        return product(left.reshape(-1, len(self._i)).T, right.reshape(-1, len(self._i)), factor=-1.0)

    def _from_doubles(self, item: Ints, splits: Ints, ladders: list[Floats]) -> Floats:
        """Return the three terms with two t₂⁽¹⁾ as [i < j, k < l], before P(ij/kl).

        ladders[n] is <cd||ef> for splits[n]. The ring and the particle ladder share the factor t_ijae, so
        their other factors are first added up in partners[a], as [e, k < l].
        """
        virtual, t2_1, i, j = self._virtual, self._t2_1, self._i, self._j
        o, v = self._occupied.count, virtual.count
        partners = {}
        for a, *others in item[_ONE_APART].tolist():
            ring = np.zeros((o, v * o))
            for b, c, d in (others[turn:] + others[:turn] for turn in range(3)):
                product(t2_1[b, c], self._rings[d].reshape(o, -1), ring, accumulate=True)
            by_occupied = ring.reshape(o, v, o).swapaxes(0, 1)
            partners[a] = by_occupied[:, i, j] - by_occupied[:, j, i]
        for (a, b, c, d), ladder in zip(splits.tolist(), ladders, strict=True):
            e, f = (virtual.halves[virtual.spins[label]] for label in (c, d))
            for rows, columns, matrix in [(e, f, ladder)] + [(f, e, -ladder.T)] * (e != f):
                product(matrix, self._t2_1_by_pairs[b, columns], partners[a][rows], -1.0, accumulate=True)

        hole_ladder = np.zeros((o, o * len(i)))
        for a, b, c, d in splits[:3].tolist():
            product(t2_1[a, b], product(t2_1[c, d], self._oooo).reshape(o, -1), hole_ladder, accumulate=True)
        by_occupied = hole_ladder.reshape(o, o, -1)
        out = by_occupied[j, i] - by_occupied[i, j]
        for a, partner in partners.items():
            product(self._t2_1_by_pairs[a].T, partner, out, accumulate=True)
        return out


def _antisymmetrised(matrix: Floats, source: tuple[Ints, Floats], own: slice) -> Floats:
    """Return the matrix antisymmetrised over its occupied indices, for the sets i < j < k < l in `own`."""
    return np.asarray(np.einsum("sp,sp->s", matrix.take(source[0][own]), source[1][own]))
