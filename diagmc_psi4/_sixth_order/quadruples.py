"""The connected quadruples q, in blocks: four particles, with all holes.

D q = P(ijk/l) P(ab/cd) x_ijkabe <cd||el> − P(ij/kl) P(abc/d) x_ijmabc <md||kl>
    − ½ P(ij/kl) P(a/b/cd) t_ijae t_klbf <cd||ef> − ½ P(i/j/kl) P(ab/cd) t_imab t_jncd <mn||kl>
    + P(ij/k/l) P(a/bc/d) t_ijae t_kmbc <md||el>
"""

from math import comb

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.cost import Cost
from .._contractions.item_sums import ListedItems
from .._sampling.terms import StopFlag, Term
from .cost import BATCH_OF_BLOCKS, SMALL_FLOP, element_cost
from .quadruples_importance import QuadruplesImportance
from .subsets import SPLITS, Subsets, joined, without
from .tables import Tables

_HOLES = (0, 1, 2)
_LONERS = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
"""Even permutations of four labels, of which each comes first once and last once."""


class Quadruples(ListedItems):
    """An item is a < b < c < d. Its value is Σ q D (q + 2 u t) over i < j < k < l."""

    name = "quadruples"
    terms: tuple[Term, ...] = (Term("quadruples", 6),)
    trusted_steps = 256

    def __init__(self, tables: Tables, norms: Floats) -> None:
        self._tables, self._kernel = tables, tables.kernel
        self._holes, self._particles = holes, particles = tables.holes, tables.particles
        self._t2_1, self._rings = tables.t2_1, tables.rings
        self._three_particles, self._four_particles = tables.three_particles, tables.four_particles
        self._i, self._j = i, j = holes.pairs.members.T
        self._t_by_pairs = np.ascontiguousarray(self._t2_1[:, :, i, j])
        self._u_by_pairs = tables.by_pairs(tables.amplitudes.t2_2)
        self._three_holes = np.ascontiguousarray(tables.three_holes[i, j].T)
        self._four_holes = np.ascontiguousarray(tables.amplitudes.integrals("oooo").dense()[:, :, i, j])

        self._sets = sets = Subsets(holes, 4)
        self._denominators = holes.energies[sets.members].sum(axis=1)
        split, apart = sets.members[:, SPLITS], sets.members[:, _LONERS]
        (left, left_signs), (right, right_signs) = (
            holes.pairs.locate(half) for half in np.split(split, 2, axis=2)
        )
        self._from_pairs = left * len(holes.pairs) + right, left_signs * right_signs
        """The places and signs of each set's orders in a matrix [ij, kl]."""
        positions, signs = holes.triples.locate(apart[..., :3])
        self._from_triples = positions * holes.count + apart[..., 3], signs
        """The same in a matrix [ijk, l]."""
        self._pair_and_hole = holes.triples.locate(
            np.stack(np.broadcast_arrays(i, j, np.arange(holes.count)[:, None]), axis=-1)
        )
        self._importance = QuadruplesImportance(tables, norms)
        size, cost = comb(particles.count, 4), self._block_cost().seconds
        super().__init__(
            size, size / (1 + tables.system.restricted), len(particles.pairs), cost, BATCH_OF_BLOCKS
        )

    def _block_cost(self) -> Cost:
        tables, holes, particles = self._tables, self._holes, self._particles
        o, v, pairs = holes.count, particles.count, len(holes.pairs)
        elements = 6 * v * float(np.sum(np.bincount(holes.triples.kinds) ** 2)) / len(holes.triples)
        flop = 8 * pairs**2 * (v + o) + 3 * pairs * v * v + 24 * o**3 * v + 12 * o**3 * pairs
        products = (flop + 6 * self._four_particles.flop) * SMALL_FLOP
        return (
            elements * element_cost(tables.system)
            + products
            + Cost(calls=100 + 12 * len(particles.ones.spans))
        )

    def piece(self, number: int) -> tuple[Ints, Floats]:
        """One pair a < b, with all c < d above it."""
        pairs = self._particles.pairs.members
        upper = pairs[pairs[:, 0] > pairs[number, 1]]
        items = np.hstack([np.broadcast_to(pairs[number], upper.shape), upper])
        copies = self._particles.copies(items, self._tables.system.restricted)
        return items, copies * self._are_possible(items)

    def _are_possible(self, items: Ints) -> Floats:
        has_holes = np.isin(self._particles.kinds(items), list(self._sets.spans))
        return np.asarray(has_holes & np.diff(items).all(axis=1), float)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        items, probabilities = self._importance.draw(rng, count)
        return items, self._are_possible(items) / probabilities

    def values(self, items: Ints, stop: StopFlag) -> Floats:
        positions, signs = self._particles.pairs.locate(items[:, SPLITS[:, 2:]])
        ladders, out = self._four_particles.of_pairs(positions.ravel()), np.zeros((len(items), 1))
        for n, item in enumerate(items):
            if stop[0]:
                break
            own = self._sets.span(int(self._particles.kinds(item)))
            # Each split with c < d; the sign goes to a and b.
            splits = item[SPLITS]
            splits[signs[n] < 0] = splits[signs[n] < 0][:, [1, 0, 3, 2]]
            by_triples = self._from_triples_on_a_particle(splits, positions[n])
            by_pairs = self._from_doubles(item, splits, ladders[6 * n : 6 * n + 6])
            by_pairs += self._from_triples_on_a_hole(item)
            residual = _gathered(by_triples, self._from_triples, own)
            residual += _gathered(by_pairs, self._from_pairs, own)
            products = product(self._u_by_pairs[positions[n]].T, self._t_by_pairs[splits[:, 0], splits[:, 1]])
            denominators = self._denominators[own] - self._particles.energies[item].sum()
            out[n] = residual @ (residual / denominators + 2 * _gathered(products, self._from_pairs, own))
        return out

    def _from_triples_on_a_particle(self, splits: Ints, positions: Ints) -> Floats:
        """[ijk, l]."""
        holes, particles = self._holes, self._particles
        out, labels = np.zeros((len(holes.triples), holes.count)), np.zeros((particles.count, 6), np.intp)
        labels[:, 5] = np.arange(particles.count) + particles.offset
        for split, position in zip(splits, positions, strict=True):
            labels[:, 3:5] = split[:2] + particles.offset
            vertex, pair = self._three_particles.of_pair(position), int(particles.kinds(split[:2]))
            for kind, e in particles.ones.spans.items():
                ijk = holes.triples.spans.get(joined(pair, kind))
                last = holes.ones.spans.get(without(int(particles.pairs.kinds[position]), kind))
                if ijk and last:
                    x = self._kernel.slabs(labels[e], _HOLES, holes.triples.members[ijk])
                    product(x.T, vertex[e, last], out[ijk, last], accumulate=True)
        return out

    def _from_triples_on_a_hole(self, item: Ints) -> Floats:
        """[ij, kl]."""
        labels = np.zeros((4, 6), np.intp)
        labels[:, 3:] = item[_LONERS[:, :3]] + self._particles.offset
        x = self._kernel.slabs(labels, _HOLES, self._holes.triples.members)
        positions, signs = self._pair_and_hole
        left, right = x[:, positions] * signs, self._three_holes[item[_LONERS[:, 3]]]
        return product(left.reshape(-1, len(self._i)).T, right.reshape(-1, len(self._i)), factor=-1.0)

    def _from_doubles(self, item: Ints, splits: Ints, ladders: list[Floats]) -> Floats:
        """[ij, kl]. The ring and the particle ladder first make what t_ijae is then multiplied by."""
        particles, t, i, j = self._particles, self._t2_1, self._i, self._j
        o, v = self._holes.count, particles.count
        partners = {}
        for a, *others in item[_LONERS].tolist():
            ring = np.zeros((o, v * o))
            for b, c, d in (others[turn:] + others[:turn] for turn in range(3)):
                product(t[b, c], self._rings[d].reshape(o, -1), ring, accumulate=True)
            by_holes = ring.reshape(o, v, o).swapaxes(0, 1)
            partners[a] = by_holes[:, i, j] - by_holes[:, j, i]
        for (a, b, c, d), ladder in zip(splits.tolist(), ladders, strict=True):
            e, f = (particles.halves[particles.spins[label]] for label in (c, d))
            for rows, columns, matrix in [(e, f, ladder)] + [(f, e, -ladder.T)] * (e != f):
                product(matrix, self._t_by_pairs[b, columns], partners[a][rows], -1.0, accumulate=True)

        hole_ladder = np.zeros((o, o * len(i)))
        for a, b, c, d in splits[:3].tolist():
            product(t[a, b], product(t[c, d], self._four_holes).reshape(o, -1), hole_ladder, accumulate=True)
        by_holes = hole_ladder.reshape(o, o, -1)
        out = by_holes[j, i] - by_holes[i, j]
        for a, partner in partners.items():
            product(self._t_by_pairs[a].T, partner, out, accumulate=True)
        return out


def _gathered(matrix: Floats, source: tuple[Ints, Floats], own: slice) -> Floats:
    """Antisymmetrises over the holes of each set."""
    return np.asarray(np.einsum("sp,sp->s", matrix.take(source[0][own]), source[1][own]))
