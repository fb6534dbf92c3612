"""The order in which a finite sum is taken: at random within strata of like size, the largest soonest.

Every prefix of it is a stratified sample without replacement, in which a stratum's share of pieces is in
proportion to their size until it runs out (Neyman's allocation).
"""

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints

ORDER_STREAMS = 2
"""First spawn key of the orders' random streams; the warm-ups use 0 and the chains 1."""
STRATA, STRATA_PER_DOUBLING = 48, 2
"""The last holds all that is smaller still."""
OPENING_PIECES = 6
"""Of every stratum, taken before anything else so that each has a variance."""

Labels = NDArray[np.uint8]


def labels_of(importance: Floats | None, count: int) -> Labels:
    """The stratum of each piece."""
    if importance is None or not importance.any():
        return np.zeros(count, np.uint8)
    relative = np.maximum(importance / importance.max(), sizes(STRATA + 1)[-1])
    return np.minimum(-STRATA_PER_DOUBLING * np.log2(relative), STRATA - 1).astype(np.uint8)


def sizes(count: int) -> Floats:
    """Of the pieces in the first strata, relative to the largest."""
    return np.exp2(-np.arange(count) / STRATA_PER_DOUBLING)


def order_of(labels: Labels, seed: int, number: int) -> Ints:
    """The pieces of the finite sum of this number, in the order in which they are taken."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(ORDER_STREAMS, number)))
    counts = np.bincount(labels, minlength=1)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])
    turns = []
    for pieces, size in zip(members, sizes(len(counts)), strict=True):
        rng.shuffle(pieces)
        places = np.arange(len(pieces))
        turns.append(
            np.where(places < OPENING_PIECES, places - OPENING_PIECES, places / (len(pieces) * size or 1))
        )
    return np.concatenate([np.empty(0, np.intp), *members])[
        np.argsort(np.concatenate([[], *turns]), kind="stable")
    ]
