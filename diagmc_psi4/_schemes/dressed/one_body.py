"""What f_ia adds to the amplitudes: first-order singles, D p_ia = f_ia, and V acting on them.

A hole with a tilde, ĩ, is the mixture Σ_a p_ia a of virtual orbitals. In `spaces` it is written 'p'.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ..._base.arrays import Floats
from ..._base.blas import product
from ..._base.parallel import elementwise, in_parallel
from ..._integrals.integrals import SpinPair, ordered_spin_pairs, virtual_windows
from ..._integrals.system import System
from .contraction import contract
from .tensors import Spins, Tensor, antisymmetrised_blocks, conserving, integrals


class OneBody:
    def __init__(self, system: System) -> None:
        self.system = system
        fov = [np.asarray(one.fov) for one in system.orbitals]
        self.fov = Tensor(system, "ov", conserving(1), lambda spins: fov[spins[0]])
        self.t1_1 = self.fov.over_denominators()
        self._mixtures = self.t1_1.block((0, 0)), self.t1_1.block((1, 1))
        self.t1_1 = self.t1_1.like(lambda spins: self._mixtures[spins[0]])

    def singles_residual(self, t: Tensor) -> Tensor:
        """Its part of D s_ia: f_me t_imae − <na||if> p_nf."""
        ring = contract("naif,nf->ia", integrals(self.system, "ovov"), self.t1_1)
        return contract("me,imae->ia", self.fov, t) - ring

    def doubles_residual(self) -> Tensor:
        """Its part of D u_ijab: P(ij) <ĩj||ab> − P(ab) <ij||mb> p_ma."""
        hole = contract("ijmb,ma->ijab", integrals(self.system, "ooov"), self.t1_1)
        return self.integrals("povv").antisymmetrised(0, 1) - hole.antisymmetrised(2, 3)

    def particle_vertex(self) -> Tensor:
        """Its part of w_eibc, which makes triples of t: <eĩ||bc> − P(bc) <mc||ei> p_mb."""
        hole = contract("mcei,mb->eibc", integrals(self.system, "ovvo"), self.t1_1)
        blocks = self.system.integrals.three_virtual_over(self._mixtures)
        return self._antisymmetrised("vpvv", {"pvvv": blocks.__getitem__}) - hole.antisymmetrised(2, 3)

    def hole_vertex(self, t: Tensor) -> Tensor:
        """Its part of w_jkma: P(jk) <ma||ek> p_je − <jk||mn> p_na − f_me t_jkae."""
        particle = contract("maek,je->jkma", integrals(self.system, "ovvo"), self.t1_1)
        hole = contract("jkmn,na->jkma", integrals(self.system, "oooo"), self.t1_1)
        return particle.antisymmetrised(0, 1) - hole - contract("me,jkae->jkma", self.fov, t)

    def integrals(self, spaces: str) -> Tensor:
        """<pq||rs> over one hole, one mixture and two particles."""
        readers = {"ovvp": lambda spins: self._mixed[spins][0], "opvv": lambda spins: self._mixed[spins][1]}
        return self._antisymmetrised(spaces, readers)

    def forget_integrals(self) -> None:
        vars(self).pop("_mixed", None)

    def _antisymmetrised(self, spaces: str, readers: dict[str, Callable[[SpinPair], Floats]]) -> Tensor:
        """`readers` give each block of (pq|rs) in one of its eight orders."""

        def read(wanted: str, spins: SpinPair) -> Floats:
            axes = next(axes for axes in _ORDERS if "".join(wanted[axis] for axis in axes) in readers)
            pair = (0, 0) if self.system.restricted else (spins[axes[0] // 2], spins[axes[2] // 2])
            return readers["".join(wanted[axis] for axis in axes)](pair).transpose(np.argsort(axes))

        pairs = tuple((axis, axis + 1) for axis in (0, 2) if spaces[axis] == spaces[axis + 1])
        make = antisymmetrised_blocks(read, spaces)
        return Tensor(self.system, spaces.replace("p", "o"), conserving(2), make, antisymmetric=pairs)

    @cached_property
    def _mixed(self) -> dict[SpinPair, tuple[Floats, Floats]]:
        """(ma|bĩ) and (mĩ|bc), from one pass over (ma|bc), which is never whole."""
        return {spins: self._mixed_blocks(spins) for spins in ordered_spin_pairs(self.system.orbitals)}

    def _mixed_blocks(self, spins: SpinPair) -> tuple[Floats, Floats]:
        left, right = (self._mixtures[spin] for spin in spins)
        (holes, outer), (mixtures, inner) = left.shape, right.shape
        far, near = np.zeros((holes, outer * inner, mixtures)), np.zeros((holes, holes, inner * inner))

        def of_hole(m: int) -> None:
            for a in virtual_windows(outer, inner):
                block = self.system.integrals.three_virtual(m, a, spins)
                product(block.reshape(-1, inner), right.T, far[m, a.start * inner : a.stop * inner])
                product(left[:, a], block.reshape(len(block), -1), near[m], accumulate=True)

        in_parallel(of_hole, range(holes if inner else 0))
        return far.reshape(holes, outer, inner, mixtures), near.reshape(holes, holes, inner, inner)


_ORDERS = [
    (*first[::i], *second[::j])
    for first, second in (((0, 1), (2, 3)), ((2, 3), (0, 1)))
    for i in (1, -1)
    for j in (1, -1)
]


def three_virtual_ladder(x: Tensor) -> Tensor:
    """[m, a, j, k] = <ma||bc> x_jkbc = 2 (mb|ac) x_jkbc, one hole m at a time."""
    system = x.system

    @cache
    def direct(spins: SpinPair) -> Floats:
        block = np.ascontiguousarray(x.block(spins + spins))
        j, k, outer, inner = block.shape
        out = np.zeros((j, j * k, inner))

        def of_hole(m: int) -> None:
            for b in virtual_windows(outer, inner):
                vertex = system.integrals.three_virtual(m, b, spins).reshape(-1, inner)
                product(block[:, :, b].reshape(j * k, -1), vertex, out[m], 2.0, accumulate=True)

        in_parallel(of_hole, range(j if block.size else 0))
        return out.reshape(j, j, k, inner).transpose(0, 3, 1, 2)

    def make(spins: Spins) -> Floats:
        block = direct((spins[0], spins[1]))
        return block if spins[:2] == spins[2:] else elementwise(np.negative, block.swapaxes(2, 3))

    return Tensor(system, "ovoo", conserving(2), make, antisymmetric=((2, 3),))
