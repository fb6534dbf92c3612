"""What f_ia ≠ 0 adds to the amplitudes: the first-order singles t₁⁽¹⁾ = f_ia / D, and V acting on them.

These are the fast forms of `first_order_singles`, `singles_from_singles` and `doubles_from_singles` in
`_theory/equations.py`. Below, t_ia stands for t₁⁽¹⁾ and t_ijab for t₂⁽¹⁾.

Contracting an integral with t_ia replaces a virtual orbital by the *mixture* ĩ = Σ_a t_ia a. There is one
mixture for each occupied orbital, so such a block is as small as one with an occupied index. In a string
of `spaces`, a mixture is written 'p'.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product
from .._base.parallel import even_spans, in_parallel, matrix_product
from .._base.tasks import own_tasks, shared_sum
from .._integrals.integrals import Factors, SpinPair, flop_per_element, ordered_spin_pairs, virtual_windows
from .._integrals.system import System
from .contraction import contract
from .doubles import Doubles
from .intermediates import Intermediate, Store
from .pair_products import ROWS_AT_ONCE, over_particles
from .spin_blocks import SpinBlocks, in_any_order
from .tensors import Scaled, Spins, Tensor, antisymmetrised_blocks, conserving

_Mixed = dict[SpinPair, tuple[Floats, Floats]]
"""(ma|bĩ) as [m, a, b, i] and (mĩ|bc) as [m, i, b, c]. Here m is an occupied orbital or a mixture."""


class OneBody:
    """The first-order singles of a system with f_ia ≠ 0, and their contractions with the integrals."""

    def __init__(self, blocks: SpinBlocks, store: Store) -> None:
        self.system, self._blocks, self._store = blocks.system, blocks, store
        fov = [np.asarray(one.fov) for one in self.system.orbitals]
        self._fov = Tensor(self.system, "ov", conserving(1), lambda spins: fov[spins[0]])

    @property
    def fov(self) -> Tensor:
        return self._fov.stored(self._blocks.dtype)

    @property
    def t1_1(self) -> Tensor:
        return self._fov.over_denominators().stored(self._blocks.dtype)

    @property
    def mixtures(self) -> tuple[Floats, Floats]:
        """t₁⁽¹⁾ as [i, a], for alpha and for beta."""
        return self.t1_1.block((0, 0)), self.t1_1.block((1, 1))

    def singles_residual(self, t: Doubles) -> Tensor:
        """Return what f_ia adds to D t₁⁽²⁾: f_me t_imae − <na||if> t_nf, as [i, a]."""
        ring = contract("naif,nf->ia", self._blocks.integrals("ovov"), self.t1_1)
        return contract("me,imae->ia", self.fov, self._blocks.doubles(t)) - ring

    def doubles_residual(self) -> Tensor:
        """Return what f_ia adds to D t₂⁽²⁾: P(ij) <ĩj||ab> − P(ab) <ij||mb> t_ma, as [i, j, a, b]."""
        hole = contract("ijmb,ma->ijab", self._blocks.integrals("ooov"), self.t1_1)
        return self.integrals("povv").antisymmetrised(0, 1) - hole.antisymmetrised(2, 3)

    def hole_vertex(self, t: Doubles) -> Tensor:
        """Return what f_ia adds to the vertex w_jkma of vertices.py, as [j, k, m, a].

        That is P(jk) <ma||ek> t_je − <jk||mn> t_na − f_me t_jkae.
        """
        particle = contract("maek,je->jkma", self._blocks.integrals("ovvo"), self.t1_1)
        hole = contract("jkmn,na->jkma", self._blocks.integrals("oooo"), self.t1_1)
        return (
            particle.antisymmetrised(0, 1)
            - hole
            - contract("me,jkae->jkma", self.fov, self._blocks.doubles(t))
        )

    def integrals(self, spaces: str) -> Tensor:
        """Return <pq||rs> over two virtual orbitals, a mixture, and an occupied orbital or a mixture."""
        m = "o" if "o" in spaces else "p"
        compute, forms = partial(self._mixed, m), (m + "vvp", m + "pvv")
        blocks = self._store.get(Intermediate.INTEGRALS_WITH_T1, compute) if m == "o" else compute()
        read = partial(in_any_order, self.system, lambda form, spins: blocks[spins][forms.index(form)], forms)
        pairs = tuple((axis, axis + 1) for axis in (0, 2) if spaces[axis] == spaces[axis + 1])
        make = antisymmetrised_blocks(read, spaces)
        return Tensor(self.system, spaces.replace("p", "o"), conserving(2), make, antisymmetric=pairs)

    @property
    def three_virtual_of_mixtures(self) -> dict[SpinPair, Floats]:
        """(ĩa|bc) as [i, a, b, c], for each pair of spins. Fitted integrals do without it."""

        def transform() -> dict[SpinPair, Floats]:
            alpha, beta = (mixture.astype(float) for mixture in self.mixtures)
            return self.system.integrals.three_virtual_over((alpha, beta))

        return self._store.get(Intermediate.THREE_VIRTUAL_WITH_T1, transform)

    def _mixed(self, space: str) -> _Mixed:
        """Return both blocks, with m in this `space`: 'o' or 'p'."""
        pairs = ordered_spin_pairs(self.system.orbitals)
        factors = [
            own
            for spin in range(pairs[-1][0] + 1)
            if (own := self.system.integrals.factors(spin, self._blocks.dtype))
        ]
        if factors:
            return self._from_factors(space, factors)
        blocks = self.three_virtual_of_mixtures if space == "p" else None

        def read(m: int, a: slice, spins: SpinPair) -> Floats:
            return blocks[spins][m, a] if blocks else self.system.integrals.three_virtual(m, a, spins)

        return {spins: self._from_pass(read, spins) for spins in pairs}

    def _from_factors(self, space: str, factors: list[Factors]) -> _Mixed:
        def joined(left: Floats, right: Floats) -> Floats:
            flat = [x.reshape(x.shape[0] * x.shape[1], x.shape[2]) for x in (left, right)]
            return matrix_product(flat[0], flat[1].T).reshape(left.shape[:2] + right.shape[:2])

        of_mixtures = [product(p, own.vv) for p, own in zip(self.mixtures, factors, strict=False)]
        lefts = [
            own.ov if space == "o" else x.swapaxes(0, 1) for own, x in zip(factors, of_mixtures, strict=True)
        ]
        return {
            (s, t): (
                joined(lefts[s], of_mixtures[t]),
                joined(product(self.mixtures[s], lefts[s]), factors[t].vv),
            )
            for s, t in ordered_spin_pairs(self.system.orbitals)
        }

    def _from_pass(
        self, read: Callable[[int, slice, SpinPair], Floats], spins: SpinPair
    ) -> tuple[Floats, Floats]:
        """Return both blocks from one pass over (ma|bc), which `read(m, window of a, spins)` gives."""
        left, right = (self.mixtures[spin] for spin in spins)
        (nocc, outer), (mixtures, inner) = left.shape, right.shape
        far = np.zeros((nocc, outer * inner, mixtures), left.dtype)
        near = np.zeros((nocc, nocc, inner * inner), left.dtype)

        def of_occupied(m: int) -> None:
            for a in virtual_windows(outer, inner):
                block = read(m, a, spins)
                product(block.reshape(-1, inner), right.T, far[m, a.start * inner : a.stop * inner])
                product(left[:, a], block.reshape(len(block), -1), near[m], accumulate=True)

        in_parallel(of_occupied, range(nocc if inner else 0))
        return far.reshape(nocc, outer, inner, mixtures), near.reshape(nocc, nocc, inner, inner)


def three_virtual_ladders(several: Sequence[Doubles]) -> list[Tensor]:
    """Return <ma||bc> x_jkbc = 2 (mb|ac) x_jkbc as [m, a, j, k] for each x, from one pass over (mb|ac)."""
    system, dtype = several[0].system, several[0].dtype

    def direct(spins: SpinPair) -> list[Floats]:
        first, second = (system.orbitals[spin] for spin in spins)
        outs = [np.zeros((first.nocc, second.nvir, first.nocc, second.nocc), dtype) for _ in several]
        vertex = np.empty((second.nvir, first.nvir, second.nvir), dtype)

        def read(m: int, b: slice) -> None:
            vertex[:, b] = system.integrals.three_virtual(m, b, spins, dtype).swapaxes(0, 1)

        def multiply(m: int, a: slice) -> None:
            for out, ladder in zip(outs, over_particles(several, spins, vertex[a]), strict=True):
                out[m, a] = 2 * ladder

        flop_each = flop_per_element(system.integrals) + len(several) * first.nocc * second.nocc
        with shared_sum(outs, first.nocc * vertex.size * flop_each):
            for m in own_tasks(range(first.nocc if vertex.size else 0)):
                in_parallel(partial(read, m), even_spans(first.nvir, ROWS_AT_ONCE))
                in_parallel(partial(multiply, m), even_spans(second.nvir, ROWS_AT_ONCE))
        return outs

    blocks = {
        spins: direct(spins)
        for spins in ([(0, 1)] if system.restricted else ordered_spin_pairs(system.orbitals))
    }
    return [
        ladder_tensor(system, dict(zip(blocks, own, strict=True)))
        for own in zip(*blocks.values(), strict=True)
    ]


def ladder_tensor(system: System, blocks: Mapping[SpinPair, Floats]) -> Tensor:
    """Return a tensor [m, a, j, k] that is antisymmetric in jk, from its blocks where j has the spin of m."""

    def make(spins: Spins) -> Scaled:
        block = blocks[spins[0], spins[1]]
        return (1.0, block) if spins[:2] == spins[2:] else (-1.0, block.swapaxes(2, 3))

    return Tensor(system, "ovoo", conserving(2), make, antisymmetric=((2, 3),))
