"""Samples items in proportion to their weights, by inverting the cumulative distribution.

A guide table (the indexed search of Chen and Asau) makes the search take constant time on average.
"""

import numpy as np

from .._core.searches import places_of
from .arrays import Floats, Ints


class WeightedDraw:
    """This distribution picks item n with probability weights[n] / total.

    An item of weight 0 is never picked, unless all weights are 0. Kernels read `edges` and `shortcuts`.
    """

    def __init__(self, weights: Floats) -> None:
        self.edges = np.zeros(weights.size + 1)
        """The cumulative probabilities [item + 1]. Item n is picked if edges[n] ≤ u < edges[n + 1]."""
        np.cumsum(weights, dtype=np.float64, out=self.edges[1:])
        self.total = float(self.edges[-1])
        self.edges /= self.total or 1.0
        count = 1 << (weights.size // 4).bit_length()  # a power of two keeps u × count exact
        self.shortcuts = np.searchsorted(self.edges, np.arange(count) / count, "right") - 1
        """The guide table. The search for a uniform number u starts at item shortcuts[⌊u × len(shortcuts)⌋].
        """

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        """Return the indices [count] of independently sampled items."""
        return places_of(self.edges, self.shortcuts, rng.random(count))

    def draw_within(self, rng: np.random.Generator, starts: Ints, stops: Ints) -> Ints:
        """Return one sampled item from each range starts[k] ≤ n < stops[k], in proportion to its weight."""
        low, high = self.edges[starts], self.edges[stops]
        places = places_of(self.edges, self.shortcuts, low + rng.random(len(low)) * (high - low))
        return np.clip(places, starts, stops - 1)
