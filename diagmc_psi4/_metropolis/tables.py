"""The integrals over spin orbitals, and the distribution of new labels, as the walk's kernel reads them.

A label is the index of a spin orbital, with the occupied ones first. Below, n is the number of labels. New
labels are proposed from an importance G(p, r), such that G(p, r) G(q, s) imitates |(pr|qs)|. The choice of G
affects only the efficiency of the walk. See cython_core/walk/labels.pxd.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._contractions.amplitudes import Amplitudes
from .._integrals.orbitals import ALPHA, BETA, IRREPS, SpinOrbitals
from .._integrals.system import System

ROUNDING = 1e-12
"""The fraction of the largest integral or amplitude below which one counts as rounding noise."""
_IMPORTANCE_FLOOR = 0.02
"""The fraction of the mean importance that is added for every pair of like spin, so that none has zero."""
_HIGHEST_CREATION = 3
"""The highest excitation that one vertex creates, which is that of t₃⁽²⁾."""
_SPIN_PAIRS = (ALPHA, ALPHA), (ALPHA, BETA), (BETA, BETA)


@dataclass(frozen=True, eq=False)
class LabelTables:
    energies: Floats
    """The orbital energy of each label, shape (n,)."""
    nholes: int
    """The number of occupied spin orbitals."""
    charges: NDArray[np.int32]
    """The value of 8 × spin + irrep for each label, shape (n,)."""
    starts: NDArray[np.int32]
    """The first label for each [occupied or virtual, charge], flattened, and followed by n."""
    pairs: NDArray[np.int32]
    """The row or column of `blocks` for each pair [p, r], flattened. It is 0 if their spins differ."""
    blocks: tuple[Floats, Floats, Floats]
    """The integrals (pr|qs) as matrices [pr, qs] over spatial orbitals, for the spins αα, αβ and ββ."""
    diagonal: Floats
    """The integrals <pq||pq> as [p, q]."""
    negligible: float
    """The size up to which an integral counts as zero."""
    importance: Floats
    """The importance G[p, r, irrep], shape (n + 2, n + 2, irreps); see `_with_wildcards`."""
    creations: Floats
    """The normalisations [rank, irrep] of G for the top end of a diagram; see `_creations`."""
    doubles: Floats
    """The first-order doubles t₂⁽¹⁾[i, j, a, b], over spin orbitals."""

    @classmethod
    def of(cls, amplitudes: Amplitudes, spectator_weight: float) -> "LabelTables":
        """Build the tables. `spectator_weight` scales G(p, p), for a line that keeps its label."""
        return cls.with_doubles(amplitudes.system, amplitudes.t2_1.dense(), spectator_weight)

    @classmethod
    def with_doubles(cls, system: System, doubles: Floats, spectator_weight: float) -> "LabelTables":
        """Build the tables from t₂⁽¹⁾[i, j, a, b] over spin orbitals, which they keep."""
        labels = system.spin_orbitals
        sizes = np.array([len(orbitals.energies) for orbitals in system.orbitals])
        charges = IRREPS * labels.spins + labels.irreps
        classes = 2 * IRREPS * (np.arange(len(charges)) >= labels.nholes) + charges
        same_spin = labels.spins[:, None] == labels.spins
        pairs = same_spin * ((sizes[labels.spins] * labels.spatial)[:, None] + labels.spatial)
        blocks = _spin_blocks(system)
        pair_importance = _pair_importance(labels, blocks, pairs)
        pair_importance[np.diag_indices_from(pair_importance)] *= spectator_weight
        importance = _with_wildcards(labels, pair_importance)
        return cls(
            energies=np.ascontiguousarray(labels.energies),
            nholes=labels.nholes,
            charges=charges.astype(np.int32),
            starts=np.searchsorted(classes, np.arange(4 * IRREPS + 1)).astype(np.int32),
            pairs=pairs.astype(np.int32).ravel(),
            blocks=blocks,
            diagonal=_diagonal(labels, blocks, pairs),
            negligible=ROUNDING * max(max(block.max(), -block.min()) for block in blocks if block.size),
            importance=importance,
            creations=_creations(importance[-2, -1]),
            doubles=_without_noise(doubles),
        )

    @staticmethod
    def memory_needed(system: System) -> int:
        """Return the bytes of the tables. `blocks` is counted, in case the integrals hand out copies."""
        alpha, beta = (len(orbitals.energies) for orbitals in system.orbitals)
        blocks = alpha**4 + (0 if system.restricted else alpha**2 * beta**2 + beta**4)
        return 8 * (blocks + 4 * IRREPS * (alpha + beta + 2) ** 2) + 4 * doubles_bytes(system)


def doubles_bytes(system: System) -> int:
    """Return the bytes of one dense array [i, j, a, b] over spin orbitals."""
    labels = system.spin_orbitals
    return 8 * (labels.nholes * (len(labels.energies) - labels.nholes)) ** 2


def _spin_blocks(system: System) -> tuple[Floats, Floats, Floats]:
    def matrix(first: int, second: int) -> Floats:
        block = system.integrals.block("nnnn", (first, second))
        return np.ascontiguousarray(block).reshape(len(block) ** 2, block.shape[2] ** 2)

    alpha = matrix(ALPHA, ALPHA)
    return (alpha, alpha, alpha) if system.restricted else (alpha, matrix(ALPHA, BETA), matrix(BETA, BETA))


def _without_noise(amplitudes: Floats) -> Floats:
    """Set rounding noise in the amplitudes to zero, in place, and return them.

    Noise is not antisymmetric, so the probability of a proposal would depend on the order of its lines.
    """
    amplitudes[np.abs(amplitudes) < ROUNDING * amplitudes.max()] = 0
    return amplitudes


def _diagonal(labels: SpinOrbitals, blocks: tuple[Floats, Floats, Floats], pairs: Ints) -> Floats:
    """Return <pq||pq> = (pp|qq) − (pq|pq) as [p, q]."""
    diagonal, own = np.zeros(pairs.shape), pairs.diagonal()
    for (first, second), block in zip(_SPIN_PAIRS, blocks, strict=True):
        rows, columns = np.ix_(labels.spins == first, labels.spins == second)
        exchange = block.diagonal()[pairs[rows, columns]] if first == second else 0.0
        diagonal[rows, columns] = diagonal[columns, rows] = block[own[rows], own[columns]] - exchange
    return diagonal


def _pair_importance(labels: SpinOrbitals, blocks: tuple[Floats, Floats, Floats], pairs: Ints) -> Floats:
    """Return G[p, r]: the norm of (pr|qs) over all q and s, damped where |ε_p − ε_r| is large."""
    alpha, mixed, beta = blocks
    squares = (
        np.einsum("xy,xy->x", alpha, alpha) + np.einsum("xy,xy->x", mixed, mixed),
        np.einsum("xy,xy->x", beta, beta) + np.einsum("xy,xy->y", mixed, mixed),
    )
    norms = np.zeros(pairs.shape)
    for spin in (ALPHA, BETA):
        chosen = np.ix_(labels.spins == spin, labels.spins == spin)
        norms[chosen] = np.sqrt(squares[spin])[pairs[chosen]]
    allowed = labels.spins[:, None] == labels.spins
    norms /= norms[allowed].mean() or 1.0
    costs = np.abs(labels.energies[:, None] - labels.energies)
    typical = np.median(costs[: labels.nholes, labels.nholes :]) or 1.0
    return allowed * (norms + _IMPORTANCE_FLOOR) / np.sqrt(1 + costs / typical)


def _with_wildcards(labels: SpinOrbitals, pair_importance: Floats) -> Floats:
    """Return G[p, r, irrep], which is G[p, r] if the irrep is the product of those of p and r, and else 0.

    Two more values of p and of r, the wildcards, hold the sums over all occupied and over all virtual labels.
    """
    nirreps = 1 << int(labels.irreps.max()).bit_length()
    changes = labels.irreps[:, None] ^ labels.irreps
    importance = pair_importance[:, :, None] * (changes[:, :, None] == np.arange(nirreps))
    for axis in (0, 1):
        sums = [part.sum(axis, keepdims=True) for part in np.split(importance, [labels.nholes], axis)]
        importance = np.concatenate([importance, *sums], axis)
    return np.ascontiguousarray(importance)


def _creations(one_pair: Floats) -> Floats:
    """Return [rank, irrep]: the sum of Π G(i, a) over all lists of `rank` pairs whose product has that irrep.

    one_pair[irrep] is the sum of G(i, a) over the occupied-virtual pairs of each irrep.
    """
    irreps = np.arange(len(one_pair))
    creations = np.zeros((_HIGHEST_CREATION + 1, IRREPS))
    creations[0, 0] = 1
    for rank in range(_HIGHEST_CREATION):
        creations[rank + 1, irreps] = creations[rank][irreps[:, None] ^ irreps] @ one_pair
    return creations
