"""The statistics of independent samples, summed in the blocks from which the error bar is estimated."""

import numpy as np

from .._base.arrays import Floats
from .._sampling.terms import Blocks

_BLOCKS_PER_CHAIN = 8


def block_lengths(steps: int, most: int = _BLOCKS_PER_CHAIN) -> list[int]:
    """Return the sizes of at most `most` nearly equal blocks that hold `steps` samples."""
    count = min(most, steps)
    return [(steps + block) // count for block in range(count)]


def blocks_of_sums(lengths: list[int], sums: list[Floats]) -> Blocks:
    """Return the `Blocks` of a chain. Each of `sums` holds Σx, Σ|x| and Σx² of one block, as [3, term]."""
    steps, no_updates = np.array(lengths, dtype=float), np.zeros((len(lengths), 0))
    signed, magnitude, square = np.stack(sums, axis=1)
    return Blocks(steps, steps, signed, magnitude, square, no_updates, no_updates)


def blocks_of_values(values: Floats, most: int = _BLOCKS_PER_CHAIN) -> Blocks:
    """Return the `Blocks` of a chain from its `values`, which are [sample] or [sample, term]."""
    lengths = block_lengths(len(values), most)
    parts = np.split(values.reshape(len(values), -1), np.cumsum(lengths)[:-1])
    return blocks_of_sums(
        lengths, [np.array([x.sum(0), np.abs(x).sum(0), np.square(x).sum(0)]) for x in parts]
    )
