"""The stored amplitudes: first-order doubles t, second-order singles s and doubles u.

Indices i to n are holes and a to f particles; repeated ones are summed over spin orbitals.
"""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from .._base.cost import SECONDS_PER_FLOP
from .._base.tasks import shared_sum, sum_of_shares
from .._integrals.integrals import Ladder
from .._integrals.system import System
from . import cost
from .contraction import contract
from .doubles import Doubles, first_order
from .one_body import OneBody
from .ring import add_ring, ring_form
from .singles import singles_from_doubles
from .spin_blocks import SpinBlocks
from .tensors import Tensor, conserving, integrals


class Amplitudes:
    """Each is made when first asked for."""

    def __init__(self, system: System, spare: int | None = None, for_fifth_order: bool = False) -> None:
        """The sums may take `spare` bytes beyond their least; by default, as many as help."""
        self.system, self._sizes = system, cost.Sizes(system)
        self.dtype: DTypeLike = np.float64
        self.for_fifth_order = for_fifth_order
        """Whether to keep what order 5 needs anyway, such as the whole `ring` in u."""
        self.blocks = SpinBlocks(system)
        self.one_body = OneBody(self.blocks) if system.has_fov else None
        least, most = cost.ladder_copies(self._sizes)
        self._ladder_memory = most if spare is None else least + spare

    @property
    def single(self) -> bool:
        """Whether `round_to_single` was called."""
        return self.dtype == np.float32

    def round_to_single(self) -> None:
        """From now on the doubles, the fitted factors and their products are in single precision.

        Their blocks are still read in double precision, except through `blocks`, and so are sums.
        """
        self.t2_1 = self._exchange = self.t2_1.rounded()
        self.system.integrals.round_to_single()
        self.dtype = self.blocks.dtype = np.float32

    def integrals(self, spaces: str) -> Tensor:
        return integrals(self.system, spaces)

    @cached_property
    def _flop(self) -> float:
        return cost.doubles_cost(self._sizes).seconds / SECONDS_PER_FLOP

    @cached_property
    def t2_1(self) -> Doubles:
        """D t_ijab = <ij||ab>."""
        return self._exchange

    @cached_property
    def _exchange(self) -> Doubles:
        """Where the rings find (ia|jb), even if other amplitudes have been put in the place of `t2_1`."""
        return first_order(self.system)

    @cached_property
    def t2_2(self) -> Doubles:
        """D u = V ψ₁."""
        if self.for_fifth_order:
            t, u = self._packed(self.t2_1), Doubles.zeros(self.system, self.dtype)
            with shared_sum(u.buffers, self._flop / 2):
                self._add_ladders(u, t, for_form=False)
            u.add(self.ring.antisymmetrised(0, 1).antisymmetrised(2, 3))
        else:
            u = self.doubles_from(self.t2_1)
        if self.one_body:
            u.add(self.one_body.doubles_residual())
        u.divide_by_denominators()
        return u

    @cached_property
    def ring(self) -> Tensor:
        """t_ikac <kb||cj> as [i, j, a, b]."""
        t, vertex = self.blocks.doubles(self.t2_1), self.blocks.integrals("ovvo")
        return contract("ikac,kbcj->ijab", t, vertex, shared=True).stored()

    def take_ring(self) -> Tensor:
        ring = self.ring
        del self.ring
        return ring

    @cached_property
    def t1_2(self) -> Tensor:
        """D s = V ψ₁."""
        residual = self.singles_from(self.t2_1)
        if self.one_body:
            residual += self.one_body.singles_residual(self.t2_1)
        return stored_singles(residual.over_denominators())

    def doubles_from(self, doubles: Tensor) -> Doubles:
        """(V x)_ijab = ½ <ab||cd> x_ijcd + ½ <kl||ij> x_klab + P(ij) P(ab) <kb||cj> x_ikac."""
        x, out = self._packed(doubles), Doubles.zeros(self.system, self.dtype)
        with shared_sum(out.buffers, self._flop):
            self._add_ladders(out, x, for_form=False)
            add_ring(out, x, self._exchange)
        return out

    def doubles_form(self, doubles: Tensor) -> float:
        """<x|V|x>, at half the cost of `doubles_from`."""
        x = self._packed(doubles)

        def ladders() -> float:
            applied = Doubles.zeros(self.system, self.dtype)
            self._add_ladders(applied, x, for_form=True)
            applied.divide_by_denominators()
            return x.through_denominators(applied)

        return sum_of_shares(ladders, self._flop / 2) + ring_form(x, self._exchange)

    def _add_ladders(self, out: Doubles, x: Doubles, for_form: bool) -> None:
        ladders = [Ladder(x.arrays[spins], array, spins) for spins, array in out.arrays.items()]
        self.system.integrals.add_ladders(ladders, self._ladder_memory, for_form)
        out.add_hole_ladder(x)

    def singles_from(self, doubles: Tensor) -> Tensor:
        """(V x)_ia = ½ <am||ef> x_imef − ½ <mn||ie> x_mnae."""
        x, spins = self._packed(doubles), (0,) if self.system.restricted else (0, 1)
        blocks = [singles_from_doubles(x, spin) for spin in spins]
        return Tensor(self.system, "ov", conserving(1), lambda key: blocks[key[0]])

    def _packed(self, doubles: Tensor) -> Doubles:
        packed = Doubles.packed(doubles, self.dtype)
        return packed.rounded() if self.single else packed

    def forget_products(self) -> None:
        """Free what only the exact terms need, before the third-order vertices are made."""
        self.blocks.forget_doubles(self.t2_2)
        vars(self).pop("ring", None)
        if self.one_body:
            self.one_body.forget_integrals(keep_three_virtual=True)

    def release(self) -> None:
        """Free u and the kept blocks of integrals, which the triples of order 4 do not need."""
        for name in ("t2_2", "ring"):
            vars(self).pop(name, None)
        self.blocks.forget()
        if self.one_body:
            self.one_body.forget_integrals()


def stored_singles(tensor: Tensor) -> Tensor:
    blocks = [tensor.block((spin, spin)) for spin in ((0,) if tensor.system.restricted else (0, 1))]
    return Tensor(tensor.system, "ov", conserving(1), lambda key: blocks[key[0]])
