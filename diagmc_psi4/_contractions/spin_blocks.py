"""The dense blocks that contractions read, in the precision of the job."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats
from .._base.parallel import spans, zeros
from .._integrals.integrals import SpinPair
from .._integrals.system import System
from .doubles import Doubles
from .tensors import PairAmplitudes, Spins, Tensor, integrals

Read = Callable[[str, SpinPair], Floats]
"""Like `Integrals.block`."""
_KEPT = ("oooo", "ooov", "oovv", "ovov")
_ORDERS = [
    (*first[::i], *second[::j])
    for first, second in (((0, 1), (2, 3)), ((2, 3), (0, 1)))
    for i in (1, -1)
    for j in (1, -1)
]


class SpinBlocks:
    """In single precision it keeps its own, so that none is held in double."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.dtype: DTypeLike = np.float64
        self._integrals: dict[tuple[str, SpinPair], Floats] = {}
        self._doubles: dict[Doubles, Tensor] = {}

    def read(self, spaces: str, spins: SpinPair) -> Floats:
        """A whole block of (pq|rs)."""
        if self.dtype == np.float64:
            return self.system.integrals.block(spaces, spins)
        return in_any_order(self.system, self._rounded, _KEPT, spaces, spins)

    def integrals(self, spaces: str) -> Tensor:
        return integrals(self.system, spaces, self.read)

    def doubles(self, x: Doubles) -> Tensor:
        if self.dtype == np.float64:
            return x
        if x not in self._doubles:
            self._doubles[x] = PairAmplitudes(self.system, partial(self._unpacked, x))
        return self._doubles[x]

    def forget_doubles(self, x: Doubles) -> None:
        self._doubles.pop(x, None)

    def forget(self) -> None:
        self._integrals, self._doubles = {}, {}
        self.system.integrals.forget_blocks()

    def _rounded(self, spaces: str, spins: SpinPair) -> Floats:
        if (spaces, spins) not in self._integrals:
            block = self._empty(spaces, (spins[0], spins[0], spins[1], spins[1]))
            for span in spans(len(block), len(block) // 4 + 1):
                block[span] = self.system.integrals.block(spaces, spins, (span,))
            self._integrals[spaces, spins] = block
        return self._integrals[spaces, spins]

    def _unpacked(self, x: Doubles, spins: Spins) -> Floats:
        block = self._empty("oovv", spins)
        for i in range(len(block)):
            block[i] = x.of_hole((spins[0], spins[1]), i, self.dtype)
        return block

    def _empty(self, spaces: str, spins: Spins) -> Floats:
        orbitals = (self.system.orbitals[spin] for spin in spins)
        return zeros(
            [one.nocc if x == "o" else one.nvir for one, x in zip(orbitals, spaces, strict=True)], self.dtype
        )


def in_any_order(system: System, read: Read, forms: Collection[str], spaces: str, spins: SpinPair) -> Floats:
    """A block of (pq|rs), where `read` gives only the `forms` among its eight orders."""
    first, second = (0, 0) if system.restricted else spins
    own, form, axes = min(
        ((second, first) if axes[0] > 1 else (first, second), form, axes)
        for axes in _ORDERS
        if (form := "".join(spaces[axis] for axis in axes)) in forms
    )
    return read(form, own).transpose(np.argsort(axes))
