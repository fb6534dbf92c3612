"""Collects the sums of one sampler in a fixed number of bins, so that memory does not grow with the run."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from .._base.arrays import Floats
from .jackknife import Jackknife
from .profile import Profile
from .terms import Blocks

BINS = 128
"""The number of bins. An error bar from this many is itself uncertain by 6 %."""

SUMS = tuple(item.name for item in fields(Blocks))


def as_rows(blocks: Blocks) -> Floats:
    """Return an array [block, column] that holds the sums side by side, in the order of `Blocks`."""
    return np.column_stack([getattr(blocks, name) for name in SUMS]).astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class Tally:
    """A tally holds all that one sampler has found so far. Adding to it returns a new tally."""

    profile: Profile
    rows: Floats
    """The sums [bin, column], with the columns of `as_rows`."""
    steps: int = 0
    chains: int = 0
    seconds: float = 0.0

    @classmethod
    def empty(cls, profile: Profile) -> "Tally":
        return cls(profile, np.zeros((BINS, profile.width)))

    @property
    def bins(self) -> Blocks:
        """Return the sums of the bins that are not empty."""
        rows = self.rows[self.rows[:, 0] > 0]
        terms, updates = len(self.profile.terms), len(self.profile.updates)
        edges = accumulate((terms, terms, terms, updates, updates), initial=2)
        return Blocks(rows[:, 0], rows[:, 1], *(rows[:, start:end] for start, end in pairwise(edges)))

    @cached_property
    def estimate(self) -> Jackknife:
        return Jackknife(self.profile, self.bins, self.steps, self.seconds)

    def plus(self, rows: Floats, steps: int, seconds: float, chains: int = 1) -> "Tally":
        """Return the tally with the blocks `rows` [block, column] added.

        Blocks are independent, so any of them may share a bin. They go to the emptiest bins.
        """
        folded = self.rows.copy()
        for start in range(0, len(rows), BINS):
            batch = rows[start : start + BINS]
            folded[np.argsort(folded[:, 0], kind="stable")[: len(batch)]] += batch
        return replace(
            self,
            rows=folded,
            steps=self.steps + steps,
            chains=self.chains + chains,
            seconds=self.seconds + seconds,
        )

    def merged(self, other: "Tally") -> "Tally":
        """Return the tally pooled with an independent one, whose fullest bins join the emptiest here."""
        fullest_first = other.rows[np.argsort(-other.rows[:, 0], kind="stable")]
        return self.plus(fullest_first, other.steps, other.seconds, other.chains)
