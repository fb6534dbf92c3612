"""Draws from a list in proportion to its weights, by Chen and Asau's indexed search."""

import numpy as np

from .._core.searches import places_of
from .arrays import Floats, Ints


class WeightedDraw:
    """Kernels may read `edges` and `shortcuts`. An item of weight 0 is never drawn, unless all are."""

    def __init__(self, weights: Floats) -> None:
        self.edges = np.zeros(weights.size + 1)
        """Item n has the points from edges[n] to edges[n + 1], within [0, 1)."""
        np.cumsum(weights, dtype=np.float64, out=self.edges[1:])
        self.total = float(self.edges[-1])
        self.edges /= self.total or 1.0
        count = 1 << (weights.size // 4).bit_length()  # a power of two keeps u × count exact
        self.shortcuts = np.searchsorted(self.edges, np.arange(count) / count, "right") - 1
        """The search for u starts from shortcuts[⌊u × len(shortcuts)⌋]."""

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        return places_of(self.edges, self.shortcuts, rng.random(count))

    def draw_within(self, rng: np.random.Generator, starts: Ints, stops: Ints) -> Ints:
        """One item from each of these stretches."""
        low, high = self.edges[starts], self.edges[stops]
        places = places_of(self.edges, self.shortcuts, low + rng.random(len(low)) * (high - low))
        return np.clip(places, starts, stops - 1)
