"""The stored amplitudes: the first-order doubles t₂⁽¹⁾, and the second-order singles t₁⁽²⁾ and doubles t₂⁽²⁾.

These are the fast forms of `first_order_doubles`, `second_order_singles` and `second_order_doubles` in
`_theory/equations.py`. The indices i to n are occupied and a to f virtual spin orbitals, and repeated ones
are summed. D is the energy denominator, such as ε_i + ε_j − ε_a − ε_b.
"""

from collections.abc import Collection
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
from .intermediates import Intermediate, Store
from .one_body import OneBody
from .ring import add_ring, ring_form
from .singles import singles_from_doubles
from .spin_blocks import SpinBlocks
from .tensors import Tensor, conserving, integrals


class Amplitudes:
    """The amplitudes of a system with prepared integrals. Each is computed when it is first asked for."""

    def __init__(self, system: System, free_memory: int | None = None, for_fifth_order: bool = False) -> None:
        """The particle ladder may take `free_memory` bytes beyond its minimum. None sets no limit."""
        self.system, self._sizes = system, cost.Sizes(system)
        self.dtype: DTypeLike = np.float64
        self.for_fifth_order = for_fifth_order
        """Whether to store what order 5 needs anyway, such as the whole `ring`."""
        self.store = Store()
        self.blocks = SpinBlocks(system, self.store)
        self.one_body = OneBody(self.blocks, self.store) if system.has_fov else None
        """The terms in f_ia, or None for a Hartree-Fock determinant."""
        least, most = cost.ladder_copies(self._sizes)
        self._ladder_memory = most if free_memory is None else least + free_memory

    # The amplitudes

    @cached_property
    def t2_1(self) -> Doubles:
        """t₂⁽¹⁾[i, j, a, b] = <ij||ab> / D."""
        return self._exchange

    @property
    def t2_2(self) -> Doubles:
        """t₂⁽²⁾[i, j, a, b] = (V ψ⁽¹⁾)_ijab / D."""
        return self.store.get(Intermediate.T2_2, self._second_order_doubles)

    def _second_order_doubles(self) -> Doubles:
        t2_2 = self._doubles_with_stored_ring() if self.for_fifth_order else self.doubles_from(self.t2_1)
        if self.one_body:
            t2_2.add(self.one_body.doubles_residual())
        t2_2.divide_by_denominators()
        return t2_2

    @cached_property
    def t1_2(self) -> Tensor:
        """t₁⁽²⁾[i, a] = (V ψ⁽¹⁾)_ia / D."""
        residual = self.singles_from_t2_1
        if self.one_body:
            residual += self.one_body.singles_residual(self.t2_1)
        return stored_singles(residual.over_denominators())

    # The two-electron perturbation acting on any doubles x

    def doubles_from(self, doubles: Tensor) -> Doubles:
        """Return the doubles of V x: the particle ladder, the hole ladder and the ring.

        (V x)_ijab = ½ <ab||cd> x_ijcd + ½ <kl||ij> x_klab + P(ij) P(ab) <kb||cj> x_ikac
        """
        x, out = self._packed(doubles), Doubles.zeros(self.system, self.dtype)
        with shared_sum(out.buffers, self._flop):
            self._add_ladders(out, x, for_form=False)
            add_ring(out, x, self._exchange)
        return out

    def singles_from(self, doubles: Tensor) -> Tensor:
        """Return the singles of V x, (V x)_ia = ½ <am||ef> x_imef − ½ <mn||ie> x_mnae."""
        x, spins = self._packed(doubles), (0,) if self.system.restricted else (0, 1)
        blocks = [singles_from_doubles(x, spin) for spin in spins]
        return Tensor(self.system, "ov", conserving(1), lambda key: blocks[key[0]])

    @cached_property
    def singles_from_t2_1(self) -> Tensor:
        return self.singles_from(self.t2_1)

    def doubles_form(self, doubles: Tensor) -> float:
        """Return <x|V|x>. Symmetry makes that half as costly as `doubles_from`."""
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

    def _doubles_with_stored_ring(self) -> Doubles:
        """Return `doubles_from(t2_1)`, and leave its ring in the store for the diagrams of order 5."""
        t2_1, out = self._packed(self.t2_1), Doubles.zeros(self.system, self.dtype)
        with shared_sum(out.buffers, self._flop / 2):
            self._add_ladders(out, t2_1, for_form=False)
        out.add(self.store.get(Intermediate.RING, self._ring).antisymmetrised(0, 1).antisymmetrised(2, 3))
        return out

    def take_ring(self) -> Tensor:
        """Return t_ikac <kb||cj> as [i, j, a, b], to its last user."""
        return self.store.take(Intermediate.RING, self._ring)

    def _ring(self) -> Tensor:
        t2_1, vertex = self.blocks.doubles(self.t2_1), self.blocks.integrals("ovvo")
        return contract("ikac,kbcj->ijab", t2_1, vertex, shared=True).stored()

    # Integrals, precision and memory

    def integrals(self, spaces: str) -> Tensor:
        """Return a block of <pq||rs>, such as 'ooov', in double precision."""
        return integrals(self.system, spaces)

    @cached_property
    def _exchange(self) -> Doubles:
        """(ia|jb) / D. The rings read their integrals from this, even if `t2_1` has been replaced."""
        return first_order(self.system)

    @cached_property
    def _flop(self) -> float:
        """The cost of `doubles_from`, which decides whether MPI ranks share it."""
        return cost.doubles_cost(self._sizes).seconds / SECONDS_PER_FLOP

    def _packed(self, doubles: Tensor) -> Doubles:
        packed = Doubles.packed(doubles, self.dtype)
        return packed.rounded() if self.single else packed

    @property
    def single(self) -> bool:
        """Whether `round_to_single` has been called."""
        return self.dtype == np.float32

    def round_to_single(self) -> None:
        """Hold the doubles, the fitted factors and their products in single precision from now on.

        This changes the integrals of `system`, so those must be a working copy. Energies are still summed
        in double precision, and only `blocks` hands out dense arrays in single.
        """
        self.t2_1 = self._exchange = self.t2_1.rounded()
        self.system.integrals.round_to_single()
        self.dtype = self.blocks.dtype = np.float32

    def keep_only(self, needs: Collection[Intermediate]) -> None:
        """Free every intermediate that is not in `needs`."""
        self.store.keep_only(needs)
        # In double precision, the integrals and the amplitudes hold their dense blocks themselves.
        if Intermediate.INTEGRAL_BLOCKS not in needs:
            self.system.integrals.forget_blocks()
        if Intermediate.UNPACKED_T2_1 not in needs:
            self.t2_1.free_unpacked()
        if Intermediate.UNPACKED_T2_2 not in needs:
            for t2_2 in self.store.held(Intermediate.T2_2):
                t2_2.free_unpacked()


def stored_singles(tensor: Tensor) -> Tensor:
    """Return a tensor [i, a] with its blocks computed now, so that its operands can be freed."""
    blocks = [tensor.block((spin, spin)) for spin in ((0,) if tensor.system.restricted else (0, 1))]
    return Tensor(tensor.system, "ov", conserving(1), lambda key: blocks[key[0]])
