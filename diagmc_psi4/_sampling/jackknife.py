"""Computes energies and errors from the bins of one sampler, and judges whether the errors can be trusted."""

from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .estimate import Estimate
from .profile import Profile
from .terms import Blocks

FEWEST_BINS = 30
"""An error bar needs this many bins of equal size, or Student's t is over 4 % wider than a Gaussian."""
FEWEST_SIGHTINGS = 20
"""An error bar is trusted only if the term has nonzero samples in at least this many bins."""
LARGEST_SHARE = 0.4
"""One bin may hold at most this share of a term's variance. Thirty normal bins exceed it once in 250 runs."""
ROUNDING = 1e-12
"""An error below this, in Eh, is rounding noise, whose distribution says nothing."""


class Jackknife(Estimate):
    """This estimate is a delete-one jackknife of Σ signed / Σ norm, over bins of unequal size.

    Leaving out m of n steps shifts a mean by d with <d²> = σ² m / (n (n - m)), so Σ (1 - m/n) d² is an
    unbiased estimate of its variance σ²/n.
    """

    def __init__(self, profile: Profile, bins: Blocks, steps: int, seconds: float = 0.0) -> None:
        self.name, self.terms, self.seconds = profile.name, profile.terms, seconds
        self.profile, self.bins, self.steps = profile, bins, steps
        self.norm = float(bins.norm.sum())
        self.weights: Floats = 1 - bins.steps / max(steps, 1)
        self.sightings = np.count_nonzero(bins.magnitude, axis=0)

        self.energies: Floats = bins.signed.sum(axis=0) / (self.norm or 1.0)
        self.shifts: Floats = np.zeros_like(bins.signed)
        """The change of each energy when a bin is left out, as [bin, term]."""
        self.unknown = np.ones(len(self.energies), dtype=bool)
        rest = self.norm - bins.norm
        if len(rest) > 1 and rest.min() > 0:
            self.shifts = (bins.norm[:, None] * self.energies - bins.signed) / rest[:, None]
            # Enough direct samples of zero show that a term vanishes. A walk may just not have got there.
            zeros_count = not profile.updates and steps >= profile.trusted_steps
            self.unknown = (self.sightings == 0) & (not zeros_count)

        self.magnitudes = bins.magnitude.sum(axis=0) / (self.norm or 1.0)
        squares = bins.square.sum(axis=0) / (self.norm or 1.0) ** 2
        self.uncorrelated_variances = np.maximum(squares - self.energies**2 / max(steps, 1), 0.0)
        counts = zip(bins.accepted.sum(axis=0), bins.proposed.sum(axis=0), strict=True)
        self.moves = dict(zip(profile.updates, counts, strict=True))

    @cached_property
    def warning(self) -> str | None:
        profile, steps = self.profile, self.steps
        if steps < profile.trusted_steps:
            return f"it has {steps:,} of the {profile.trusted_steps:,} steps it needs"
        equal_bins = steps**2 / float((self.bins.steps**2).sum())
        if equal_bins < FEWEST_BINS:
            return f"its steps fill {int(equal_bins)} of the {FEWEST_BINS} independent blocks it needs"
        shares = self.weights[:, None] * self.shifts**2
        for term, seen, largest, variance in zip(
            profile.terms, self.sightings, shares.max(axis=0), shares.sum(axis=0), strict=True
        ):
            if variance < ROUNDING**2:
                continue
            if seen < FEWEST_SIGHTINGS:
                return f"only {seen} of its blocks met '{term.name}' at order {term.order}"
            if largest > LARGEST_SHARE * variance:
                return (
                    f"one block holds {largest / variance:.0%} of the variance "
                    f"of '{term.name}' at order {term.order}"
                )
        return None
