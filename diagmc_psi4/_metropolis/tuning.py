"""The free parameters of a walk. They change the variance of its estimate, but never the mean."""

from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._core.walk import SCHEDULE_LENGTH, SHAPE_TABLE

ORDERS = 11
"""The length of an array that is indexed by order, up to 10. Entry 0 is for the reference state."""
_REGROWTH_DECAY = 0.7


@dataclass(frozen=True, eq=False)
class Tuning:
    unphysical_weight: float
    """The factor η on the sampling weight of an unphysical diagram."""
    excursion: float
    """The mean number of steps from one departure from the reference state to the next."""
    order_weights: Floats
    """The factor c[order] on the sampling weight of a diagram."""
    shares: Floats
    """The fraction of the steps that each [order] should get."""
    shapes: Floats
    """The probabilities of the shapes of a growing diagram's vertices, indexed as `Space.possible_shapes`."""
    rates: Floats
    """The relative rate at which each [update] is tried. An update and its inverse have the same rate."""

    @property
    def order_chances(self) -> Floats:
        """The probability, for each [order], that the update "regrow" proposes a diagram of that order.

        Low orders are favoured, because long growths mostly fail, and the other updates lead to high orders
        anyway.
        """
        chances = np.sqrt(self.shares) * _REGROWTH_DECAY ** np.arange(ORDERS)
        chances[0] = 0
        return chances / chances.sum()

    @property
    def schedule(self) -> NDArray[np.uint8]:
        """The list from which each step picks its update, with each update repeated in proportion to its
        rate.

        The first update, "regrow", fills the places that rounding leaves. It is its own inverse, so that does
        not upset detailed balance.
        """
        counts = 1 + (self.rates / self.rates.sum() * (SCHEDULE_LENGTH - len(self.rates))).astype(int)
        counts[0] += SCHEDULE_LENGTH - counts.sum()
        return np.repeat(np.arange(len(counts), dtype=np.uint8), counts)

    def packed(self) -> Floats:
        """Return all fields as one vector, which is how a checkpoint stores them."""
        return np.concatenate([np.ravel(part) for part in astuple(self)])

    @classmethod
    def unpacked(cls, numbers: Floats) -> "Tuning":
        ends = np.cumsum([2, ORDERS, ORDERS, np.prod(SHAPE_TABLE)])
        (unphysical_weight, excursion), weights, shares, shapes, rates = np.split(np.array(numbers), ends)
        return cls(
            float(unphysical_weight), float(excursion), weights, shares, shapes.reshape(SHAPE_TABLE), rates
        )
