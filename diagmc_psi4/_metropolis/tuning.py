"""What a warm-up is free to choose. No choice changes the mean of the estimate, only its variance."""

from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._core.walk import SCHEDULE_LENGTH, SHAPE_TABLE

ORDERS = 11
"""Arrays by order have room for order 10. Their entry 0 is the reference state."""


@dataclass(frozen=True, eq=False)
class Tuning:
    unphysical_weight: float
    excursion: float
    """Mean steps from one departure from the reference state to the next."""
    order_weights: Floats
    shares: Floats
    """[order]: the part of the steps that it should get."""
    shapes: Floats
    """The chances that go with `Space.possible_shapes`."""
    rates: Floats
    """[update], in any unit; the same for an update and its inverse."""

    @property
    def order_chances(self) -> Floats:
        """Where a regrowth aims. Long ones mostly fail, and the other updates lead up there anyway."""
        chances = np.sqrt(self.shares) * 0.7 ** np.arange(ORDERS)
        chances[0] = 0
        return chances / chances.sum()

    @property
    def schedule(self) -> NDArray[np.uint8]:
        """Each update as many times as its rate calls for. The first, its own inverse, takes up the rest."""
        counts = 1 + (self.rates / self.rates.sum() * (SCHEDULE_LENGTH - len(self.rates))).astype(int)
        counts[0] += SCHEDULE_LENGTH - counts.sum()
        return np.repeat(np.arange(len(counts), dtype=np.uint8), counts)

    def packed(self) -> Floats:
        return np.concatenate([np.ravel(part) for part in astuple(self)])

    @classmethod
    def unpacked(cls, numbers: Floats) -> "Tuning":
        ends = np.cumsum([2, ORDERS, ORDERS, np.prod(SHAPE_TABLE)])
        (unphysical_weight, excursion), weights, shares, shapes, rates = np.split(np.array(numbers), ends)
        return cls(
            float(unphysical_weight), float(excursion), weights, shares, shapes.reshape(SHAPE_TABLE), rates
        )
