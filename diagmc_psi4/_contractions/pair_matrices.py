"""Doubles as one antisymmetric matrix t_P[a, b] for each pair P of occupied spin orbitals."""

from functools import partial
from itertools import product as each_of

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product, symmetric_product
from .._base.parallel import in_parallel, spans
from .._integrals.integrals import SpinPair
from .doubles import PIECE_DOUBLES
from .tensors import Tensor

_SPIN_PAIRS = ((0, 0), (0, 1), (1, 1))
_ALL_SPINS = (*_SPIN_PAIRS, (1, 0))


class PairMatrices:
    """The matrices t_P. The pairs P are numbered in the order of their spin orbitals i < j."""

    def __init__(self, doubles: Tensor) -> None:
        system, labels = doubles.system, doubles.system.spin_orbitals
        self.holes = np.column_stack(np.triu_indices(labels.nholes, 1))
        """The spin orbitals i and j of each pair, as [P, 2]."""
        self.nparticles = len(labels.energies) - labels.nholes
        self._spins, self._places = labels.spins[self.holes], labels.spatial[self.holes]
        self._sizes = [one.nvir for one in system.orbitals]
        self._blocks = {
            pair: doubles.block(pair * 2) for pair in ([(0, 1)] if system.restricted else _SPIN_PAIRS)
        }
        self._dtype = self._blocks[0, 1].dtype

    def _block(self, pairs: Ints, spins: tuple[int, int]) -> Floats:
        """Return [P, a, b] for pairs that all have these spins."""
        i, j = self._places[pairs].T
        if spins in self._blocks:
            return self._blocks[spins][i, j]
        return self._blocks[0, 1][i, j] - self._blocks[0, 1][j, i]

    def _with_spins(self, pairs: Ints, spins: tuple[int, int]) -> Ints:
        return np.flatnonzero((self._spins[pairs] == spins).all(axis=1))

    def _blocks_of(self, pairs: Ints, spins: SpinPair) -> tuple[Ints, Floats]:
        """Return which of the `pairs` have a block with these spins of a and b, and those blocks as
        [P, a, b].
        """
        own = self._with_spins(pairs, (min(spins), max(spins)))
        block = self._block(pairs[own], (min(spins), max(spins)))
        return own, -block.swapaxes(1, 2) if spins == (1, 0) else block

    def products(self, left: Ints, right: Ints) -> dict[SpinPair, Floats]:
        """Return t_P t_Qᵀ for each P of `left` and its Q of `right`, as {spins of a and c: [n, a, c]}."""
        out = {
            (s, t): np.zeros((len(left), self._sizes[s], self._sizes[t]), self._dtype) for s, t in _ALL_SPINS
        }
        for (s, t), inner in each_of(_ALL_SPINS, (0, 1)):
            own = np.flatnonzero(
                (self._spins[left].sum(axis=1) == s + inner) & (self._spins[right].sum(axis=1) == t + inner)
            )
            x, y = self._blocks_of(left[own], (s, inner))[1], self._blocks_of(right[own], (t, inner))[1]
            out[s, t][own] += product(x, y.swapaxes(1, 2))
        return out

    def overlaps(self) -> Floats:
        """Return Σ_ab t_Pab t_Qab as [P, Q], for P ≥ Q."""
        out = np.zeros((len(self.holes),) * 2, self._dtype)
        for spins in _SPIN_PAIRS:
            own, block = self._blocks_of(np.arange(len(out)), spins)
            flat = block.reshape(len(own), block.shape[1] * block.shape[2])
            out[np.ix_(own, own)] = symmetric_product(flat, factor=2 if spins == (0, 1) else 1)
        return out

    def density_overlaps(self) -> Floats:
        """Return tr(t_P t_Pᵀ t_Q t_Qᵀ) as [P, Q], for P ≥ Q."""
        out = np.zeros((len(self.holes),) * 2, self._dtype)
        for spin, size in enumerate(self._sizes):
            own = np.flatnonzero((self._spins == spin).any(axis=1))
            flat = np.empty((len(own), size * (size + 1) // 2), self._dtype)
            pieces = spans(len(own), max(1, 10 * PIECE_DOUBLES // max(self.nparticles**2, 1)))
            in_parallel(partial(self._pack_densities, spin), [(own[span], flat[span]) for span in pieces])
            out[np.ix_(own, own)] += symmetric_product(flat)
        return out

    def _pack_densities(self, spin: int, piece: tuple[Ints, Floats]) -> None:
        """Write one spin's lower triangle of t_P t_Pᵀ for some P, scaled so that dot products are traces."""
        a, b = np.tril_indices(self._sizes[spin])
        for inner in (0, 1):
            own, block = self._blocks_of(piece[0], (spin, inner))
            squares = product(block, block.swapaxes(1, 2)).reshape(len(own), self._sizes[spin] ** 2)
            piece[1][own] = squares.take(a * self._sizes[spin] + b, axis=1) * np.where(a == b, 1, 2**0.5)
