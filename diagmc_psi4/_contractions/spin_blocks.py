"""Dense spin blocks of the integrals and of the doubles, in the precision of the job."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats
from .._base.parallel import spans, zeros
from .._integrals.integrals import SpinPair
from .._integrals.system import System
from .doubles import Doubles
from .intermediates import Intermediate, Store
from .tensors import PairAmplitudes, Spins, Tensor, integrals

Read = Callable[[str, SpinPair], Floats]
"""A function like `Integrals.block`."""
_KEPT = ("oooo", "ooov", "oovv", "ovov")
"""The blocks of (pq|rs) that are stored. All others with up to two virtual indices are transposes."""
_INDEX_ORDERS = [
    (*first[::i], *second[::j])
    for first, second in (((0, 1), (2, 3)), ((2, 3), (0, 1)))
    for i in (1, -1)
    for j in (1, -1)
]
"""The eight orders of the indices that leave a real (pq|rs) unchanged."""


class SpinBlocks:
    """Hands out dense blocks to the contractions.

    In double precision these are the blocks of the integrals and the amplitudes themselves. In single
    precision they are built piece by piece and stored, so that none is ever held in double.
    """

    def __init__(self, system: System, store: Store) -> None:
        self.system, self._store = system, store
        self.dtype: DTypeLike = np.float64

    def read(self, spaces: str, spins: SpinPair) -> Floats:
        """Return a whole block of (pq|rs), as [p, q, r, s]."""
        if self.dtype == np.float64:
            return self.system.integrals.block(spaces, spins)
        return in_any_order(self.system, self._rounded, _KEPT, spaces, spins)

    def integrals(self, spaces: str) -> Tensor:
        """Return a block of <pq||rs>, such as 'ovvo'."""
        return integrals(self.system, spaces, self.read)

    def doubles(self, x: Doubles, kind: Intermediate = Intermediate.UNPACKED_T2_1) -> Tensor:
        """Return x as dense blocks [i, j, a, b], which live as long as the intermediate of this `kind`."""
        if self.dtype == np.float64:
            return x
        return self._store.get(kind, lambda: PairAmplitudes(self.system, partial(self._unpacked, x)), x)

    def _rounded(self, spaces: str, spins: SpinPair) -> Floats:
        def read_in_quarters() -> Floats:
            block = self._empty(spaces, (spins[0], spins[0], spins[1], spins[1]))
            for span in spans(len(block), len(block) // 4 + 1):
                block[span] = self.system.integrals.block(spaces, spins, (span,))
            return block

        return self._store.get(Intermediate.INTEGRAL_BLOCKS, read_in_quarters, (spaces, spins))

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
    """Return any block of (pq|rs), as a transpose of one of the `forms` that `read` can give."""
    first, second = (0, 0) if system.restricted else spins
    own, form, axes = min(
        ((second, first) if axes[0] > 1 else (first, second), form, axes)
        for axes in _INDEX_ORDERS
        if (form := "".join(spaces[axis] for axis in axes)) in forms
    )
    return read(form, own).transpose(np.argsort(axes))
