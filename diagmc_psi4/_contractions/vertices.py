"""The effective vertices w from which order 5 builds its connected third-order triples.

D t₃⁽²⁾ is t₂⁽¹⁾ contracted with <ei||bc> and <jk||ma> (`triples_from_doubles` in `_theory/equations.py`).
The connected triples of V acting on a product of two first-order amplitudes have the same form, with w in
the place of those integrals. With t_ia for t₁⁽¹⁾ and t_ijab for t₂⁽¹⁾,

    w_eibc = ½ <mn||ei> t_mnbc − P(bc) <mc||ef> t_mibf + <eĩ||bc> − P(bc) <mc||ei> t_mb
    w_jkma = ½ <ma||ef> t_jkef + P(jk) <mn||je> t_knae + `OneBody.hole_vertex`

The terms with t_ia, or with the mixture ĩ = Σ_a t_ia a, are there only if f_ia ≠ 0.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain
from itertools import product as each_of
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.parallel import contiguous, even_spans, in_parallel, matrix_product, spans, zeros
from .._base.tasks import add_up, own_tasks, rank_count
from .._integrals.integrals import WINDOW_DOUBLES, Factors, SpinPair
from .._integrals.pair_matrix.pair_array import irreps_of
from .._integrals.pair_matrix.pairs import Pairs
from .._integrals.system import System
from .amplitudes import Amplitudes
from .contraction import contract, multiply_blocks
from .intermediates import Intermediate
from .one_body import ladder_tensor, three_virtual_ladders
from .pair_products import ROWS_AT_ONCE, over_holes, over_particles
from .tensors import Scaled, Spins, Tensor, conserving, scaled_sum
from .terms import AFTER_VERTEX_NEEDS, VERTEX_NEEDS

_ALL = slice(None)
WINDOW_COLUMNS = 800
"""The number of columns ec of (me|cf) that a matrix product needs in order to run at full speed."""


class VertexProducts(NamedTuple):
    """Two products of w_mabc that the terms in f_ia need. Here w is without its terms in t₁⁽¹⁾."""

    ladder: Tensor
    """w_mabc t_jkbc as [m, a, j, k]."""
    with_singles: Tensor
    """w_mabc t_jc as [m, a, b, j]."""


def occupied_at_once(nocc: int, nvir: int, ranks: int = 1) -> int:
    """Return the number of occupied orbitals in a batch of `Vertices.batches`.

    Each batch costs a pass over (ia|bc), so it is made as large as two sets of doubles.
    """
    most = max(2 * nocc * nocc // max(nvir, 1), 4, 24 * WINDOW_DOUBLES // max(nvir, 1) ** 3)
    return -(-nocc // (ranks * -(-nocc // (most * ranks)))) if nocc else 1


class Vertices:
    """Computes w_jkma whole, and w_eibc for a batch of occupied orbitals i at a time.

    w_eibc is g[i, e, c, b] − g[i, e, b, c]. Like (ic|be), g has one spin for i and c, and one for b and e:

        g = (me|ni) t_mnbc − (me|cf) t_mibf − (me|bf) t_mifc + (mf|be) t_mifc
            + (ĩc|be) − t_mc (im|be) − t_mb (ic|me)

    Only in the fourth term can m have either spin. For like spins the first is halved and the third left out.
    """

    def __init__(self, amplitudes: Amplitudes) -> None:
        self._amplitudes, self._system = amplitudes, amplitudes.system
        self._spins = (0,) if self._system.restricted else (0, 1)
        self._products: dict[SpinPair, list[Floats]] = {}

    @property
    def three_virtual_ladder(self) -> Tensor:
        """<ma||ef> t_jkef as [m, a, j, k]."""
        return self._amplitudes.store.get(Intermediate.THREE_VIRTUAL_LADDERS, self._ladder_of_t2_1, "t2_1")

    def _ladder_of_t2_1(self) -> Tensor:
        a = self._amplitudes
        if not (a.one_body and a.for_fifth_order):
            return three_virtual_ladders([a.t2_1])[0]
        # Such a job needs the ladder of t₂⁽²⁾ later, and one pass over the integrals gives both.
        of_t2_1, of_t2_2 = three_virtual_ladders([a.t2_1, a.t2_2])
        a.store.get(Intermediate.THREE_VIRTUAL_LADDERS, lambda: of_t2_2, "t2_2")
        return of_t2_1

    def take_ladder_of_t2_2(self) -> Tensor:
        """Return `three_virtual_ladder` with t₂⁽²⁾ in the place of t₂⁽¹⁾, to its last user."""
        a = self._amplitudes
        return a.store.take(
            Intermediate.THREE_VIRTUAL_LADDERS, lambda: three_virtual_ladders([a.t2_2])[0], "t2_2"
        )

    @cached_property
    def of_holes(self) -> Tensor:
        """w_jkma as [j, k, m, a], without `OneBody.hole_vertex`."""
        ring = contract("mnje,knae->jkma", self._amplitudes.blocks.integrals("ooov"), self._t2_1)
        vertex = 0.5 * self.three_virtual_ladder.transposed([2, 3, 0, 1]) + ring.antisymmetrised(0, 1)
        return vertex.like(vertex.scaled, ((0, 1),)).stored()

    @property
    def _t2_1(self) -> Tensor:
        return self._amplitudes.blocks.doubles(self._amplitudes.t2_1)

    def batches(self) -> Iterator[tuple[int, slice, list[Floats]]]:
        """Yield this rank's batches: a spin, a slice of its occupied orbitals, and their g[i, e, c, b].

        There is one g for each distinct spin of b and e. It is valid until the next batch is asked for.
        """
        system, one_body = self._system, self._amplitudes.one_body
        self._amplitudes.keep_only(VERTEX_NEEDS)
        if one_body:
            pairs = (_distinct(system, (s, t)) for s in self._spins for t in self._spins)
            self._products = {pair: self._no_products(pair) for pair in pairs}
        for outer in self._spins:
            orbitals = system.orbitals[outer]
            for occupied in own_tasks(
                spans(orbitals.nocc, occupied_at_once(orbitals.nocc, orbitals.nvir, rank_count()))
            ):
                blocks = [self._from_doubles(occupied, (outer, inner)) for inner in self._spins]
                for inner in self._spins if one_body else ():
                    self._multiply(blocks[inner], occupied, _distinct(system, (outer, inner)))
                    self._add_singles(blocks[inner], occupied, (outer, inner))
                yield outer, occupied, blocks
                blocks.clear()
        add_up(*chain(*self._products.values()))
        self._amplitudes.keep_only(AFTER_VERTEX_NEEDS)

    def products(self) -> VertexProducts:
        """Return the products that the last pass of `batches` has summed, or make a pass for them."""
        for _ in () if self._products else self.batches():
            pass
        summed, self._products = self._products, {}

        def with_singles(spins: Spins) -> Scaled:
            _, direct, exchange = summed[spins[0], spins[1]]
            terms = [(1.0, direct)] * (spins[2] == spins[0]) + [(-1.0, exchange)] * (spins[2] == spins[1])
            return scaled_sum(terms)

        ladder = ladder_tensor(self._system, {spins: own[0] for spins, own in summed.items()})
        return VertexProducts(ladder, Tensor(self._system, "ovvo", conserving(2), with_singles))

    def _no_products(self, spins: SpinPair) -> list[Floats]:
        """Return zeros for the ladder, and for the direct and the exchange part of the product with t₁⁽¹⁾."""
        (i, c), (m, b) = (
            (self._system.orbitals[spin].nocc, self._system.orbitals[spin].nvir) for spin in spins
        )
        return [np.zeros((i, b, *rest), self._amplitudes.dtype) for rest in ((i, m), (c, m), (b, i))]

    @property
    def _factors(self) -> list[Factors]:
        """The density-fitting factors of each distinct spin. The list is empty for other integrals."""

        def gather() -> list[Factors]:
            integrals, dtype = self._system.integrals, self._amplitudes.dtype
            return [factors for spin in self._spins if (factors := integrals.factors(spin, dtype))]

        return self._amplitudes.store.get(Intermediate.DENSE_FACTORS, gather)

    def _from_doubles(self, occupied: slice, spins: SpinPair) -> Floats:
        """Return the first four terms of g[i, e, c, b], for these occupied orbitals i."""
        system, t, dtype = self._system, self._t2_1, self._amplitudes.dtype
        outer, inner = _distinct(system, spins)
        read, nc, nb = system.integrals.block, *(system.orbitals[spin].nvir for spin in spins)
        g = zeros((occupied.stop - occupied.start, nb, nc, nb), dtype)
        if not g.size:
            return g

        def amplitudes_with(spin: int) -> Floats:
            """Return t_imcf as [i, c, m, f]."""
            return contiguous(t.block((outer, spin) * 2)[occupied].swapaxes(1, 2))

        def irreps(letters: str, *own: int) -> dict[str, Ints]:
            spaces = ("o" if p in "im" else "v" for p in letters)
            return {p: irreps_of(system.orbitals[s], x) for p, x, s in zip(letters, spaces, own, strict=True)}

        direct = amplitudes_with(inner)
        crossed = contiguous(direct.transpose(0, 3, 2, 1))
        # The amplitudes of the fourth term, for each spin of m. A closed shell sums over that spin at once.
        charges = [2 * direct - crossed] if system.restricted else list(map(amplitudes_with, self._spins))
        if self._factors:  # the fourth term factorises, and costs N⁵
            rows, parts = len(g) * nc, zip(charges, self._factors, strict=True)
            fitted = sum(
                matrix_product(x.reshape(rows, -1), one.ov.reshape(-1, one.ov.shape[2])) for x, one in parts
            )
            self._add_fitted(g, np.reshape(fitted, (len(g), nc, -1)), spins[1])
            charges.clear()

        def add_window(e: slice) -> None:
            def times(subscripts: str, amplitudes: Floats, block: Floats, m: int, f: int) -> Floats:
                labels = irreps("icbemf", outer, outer, inner, inner, m, f)
                labels["i"], labels["e"] = labels["i"][occupied], labels["e"][e]
                return multiply_blocks(subscripts + "->iecb", amplitudes, np.asarray(block, dtype), labels)

            # The integrals are symmetric in their last two indices.
            block = read("ovvv", (inner, outer), (_ALL, e)).swapaxes(1, 2).astype(dtype, order="C")
            g[:, e] -= times("ibmf,mfec", crossed, block, inner, outer)
            if outer != inner:
                if not system.restricted:
                    block = read("ovvv", (inner, inner), (_ALL, e)).swapaxes(1, 2)
                g[:, e] -= times("icmf,mfeb", direct, block, inner, inner)
            for spin, charge in enumerate(charges):
                g[:, e] += times(
                    "icmf,mfeb", charge, read("ovvv", (spin, inner), (_ALL, _ALL, e)), spin, spin
                )

        in_parallel(add_window, _windows(nb))
        of_holes = self._amplitudes.blocks.read("ooov", spins)[occupied].transpose(0, 3, 1, 2)
        stack, flat = of_holes.reshape(len(g) * nb, *of_holes.shape[2:]), g.reshape(-1, nc, nb)

        def add_hole_ladder(rows: slice) -> None:
            halved = stack[rows] / (2 if outer == inner else 1)
            flat[rows] += over_holes(self._amplitudes.t2_1, (outer, inner), halved)

        in_parallel(add_hole_ladder, spans(len(flat), ROWS_AT_ONCE))
        return g

    def _add_fitted(self, g: Floats, left: Floats, spin: int) -> None:
        """Add Σ_Q left[i, c, Q] B[b, e, Q] to g[i, e, c, b]."""
        store = self._amplitudes.store
        factors, places = store.get(Intermediate.DENSE_FACTORS, self._lower_factors, "b ≥ e")[spin]

        def add(task: tuple[int, slice]) -> None:
            i, c = task
            g[i, :, c] += product(left[i, c], factors.T).take(places, axis=1).swapaxes(0, 1)

        in_parallel(add, each_of(range(len(g)), spans(g.shape[2], 2 * ROWS_AT_ONCE)))

    def _lower_factors(self) -> list[tuple[Floats, Ints]]:
        """Return, for each distinct spin, B[be, Q] for b ≥ e and the row of each [b, e] in it."""
        pairs = (Pairs(np.zeros(len(one.vv), np.intp), 1) for one in self._factors)
        return [
            (one.vv[tuple(own.listed[0])], own.places) for one, own in zip(self._factors, pairs, strict=True)
        ]

    def _multiply(self, g: Floats, occupied: slice, spins: SpinPair) -> None:
        """Write the rows of the `products` that belong to these occupied orbitals."""
        assert self._amplitudes.one_body
        t2_1, t1_1 = self._amplitudes.t2_1, self._amplitudes.one_body.mixtures
        count = len(g) * g.shape[1]
        stack = g.reshape(count, *g.shape[2:])
        ladder, direct, exchange = (x[occupied].reshape(count, *x.shape[2:]) for x in self._products[spins])

        def multiply(rows: slice) -> None:
            ladder[rows] = 2 * over_particles([t2_1], spins, stack[rows])[0]
            product(stack[rows], t1_1[spins[1]].T, direct[rows])
            product(stack[rows].swapaxes(1, 2), t1_1[spins[0]].T, exchange[rows])

        in_parallel(multiply, spans(count if g.size else 0, ROWS_AT_ONCE))

    def _add_singles(self, g: Floats, occupied: slice, spins: SpinPair) -> None:
        """Add the last three terms of g, which hold t₁⁽¹⁾."""
        one_body, read = self._amplitudes.one_body, self._amplitudes.blocks.read
        assert one_body
        if not g.size:
            return
        left, right = (one_body.mixtures[spin] for spin in spins)
        if self._factors:
            vv = self._factors[spins[0]].vv
            self._add_fitted(
                g, product(left[occupied], vv.reshape(len(vv), -1)).reshape(-1, *vv.shape[1:]), spins[1]
            )
        else:
            g += one_body.three_virtual_of_mixtures[spins][occupied].transpose(0, 3, 1, 2)
        coulomb, exchange = read("oovv", spins)[occupied], read("ovov", spins)[occupied]
        subtract = partial(product, factor=-1.0, accumulate=True)

        def of_occupied(i: int) -> None:
            subtract(left.T, coulomb[i].swapaxes(0, 1), g[i])
            subtract(contiguous(exchange[i].transpose(2, 0, 1)), right, g[i])

        in_parallel(of_occupied, range(len(g)))


def _windows(nvir: int) -> list[slice]:
    return even_spans(nvir, -(-WINDOW_COLUMNS // nvir))


def _distinct(system: System, spins: SpinPair) -> SpinPair:
    """Return the spins of the stored block. A closed shell stores only that of unlike spins."""
    return (0, 1) if system.restricted else spins
