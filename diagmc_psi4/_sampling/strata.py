"""Chooses the order in which the pieces of a finite sum are computed.

Pieces are grouped into strata of similar expected size, and shuffled within each. Every first part of the
order is then a stratified sample without replacement. The fraction taken from a stratum is in proportion to
the size of its pieces, until it runs out (Neyman's allocation).
"""

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

ORDER_STREAMS = 2
"""The first spawn key of the shuffles' random streams. The warm-ups use 0, and the chains use 1."""
STRATA, STRATA_PER_DOUBLING = 48, 2
"""The pieces shrink by √2 from one stratum to the next. The last stratum holds all smaller ones too."""
OPENING_PIECES = 6
"""This many pieces of every stratum are computed first, so that each stratum has a variance."""

Labels = NDArray[np.uint8]


def labels_of(importance: Floats | None, count: int) -> Labels:
    """Return the stratum [piece] of each piece. Without an `importance`, all share one stratum."""
    if importance is None or not importance.any():
        return np.zeros(count, np.uint8)
    relative = np.maximum(importance / importance.max(), sizes(STRATA + 1)[-1])
    return np.minimum(-STRATA_PER_DOUBLING * np.log2(relative), STRATA - 1).astype(np.uint8)


def sizes(count: int) -> Floats:
    """Return the size of a piece in each of the first `count` strata, relative to the largest piece."""
    return np.exp2(-np.arange(count) / STRATA_PER_DOUBLING)


def order_of(labels: Labels, seed: int, number: int) -> Ints:
    """Return the indices of all pieces in the order of computing. `number` counts the plan's finite sums."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(ORDER_STREAMS, number)))
    counts = np.bincount(labels, minlength=1)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])
    turns = []
    for pieces, size in zip(members, sizes(len(counts)), strict=True):
        rng.shuffle(pieces)
        places = np.arange(len(pieces))
        # The opening pieces get negative turns. After them, strata of larger pieces are used up sooner.
        turns.append(
            np.where(places < OPENING_PIECES, places - OPENING_PIECES, places / (len(pieces) * size or 1))
        )
    by_stratum = np.concatenate([np.empty(0, np.intp), *members])
    return by_stratum[np.argsort(np.concatenate([[], *turns]), kind="stable")]
