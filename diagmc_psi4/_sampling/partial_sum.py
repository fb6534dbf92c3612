"""Estimates a finite sum from the pieces computed so far, by stratified sampling without replacement.

If n of the N pieces of a stratum have the mean m and the sample variance s², the stratum contributes N m to
the estimate and N² (1/n − 1/N) s² to its variance (Cochran, Sampling Techniques, chapter 5).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.methods import Method
from .estimate import Estimate
from .strata import OPENING_PIECES, Labels, labels_of, sizes
from .terms import FiniteSum, Term

TRUSTED_PIECES = 1000
"""An error bar is trusted from this many pieces on, not counting the strata that are complete.

With fewer, a low variance too often comes with a low mean.
"""
FINGERPRINT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class PartialSum:
    """A partial sum holds the moments of the pieces of a `FiniteSum` that have been computed."""

    name: str
    terms: tuple[Term, ...]
    piece_cost: float
    guided: bool
    """Whether the sum has an importance, which sorts its pieces into strata."""
    fingerprint: Floats
    labels: Labels
    """The stratum [piece] of each piece. It is stored, since another SCF's noise would move some pieces."""
    counts: Ints
    """The number of pieces [stratum]."""
    rows: Floats
    """The sums [stratum, column] over computed pieces: their count, Σx and Σ|x| by term, and Σxy by pair."""
    seconds: float = 0.0

    @classmethod
    def empty(cls, whole: FiniteSum, method: Method | None = None) -> "PartialSum":
        importance, width = whole.importance(), len(whole.terms)
        labels = labels_of(importance, whole.count)
        counts = np.bincount(labels)
        rows = np.zeros((len(counts), (1 + width) ** 2))
        terms = tuple(term.in_method(method) for term in whole.terms)
        return cls(
            whole.name,
            terms,
            whole.piece_cost,
            importance is not None,
            whole.fingerprint(),
            labels,
            counts,
            rows,
        )

    @cached_property
    def taken(self) -> int:
        return int(self.rows[:, 0].sum())

    @property
    def left(self) -> int:
        return len(self.labels) - self.taken

    def is_part_of(self, whole: FiniteSum) -> bool:
        """Return whether `whole` has the same pieces, so that its remaining ones complete this sum."""
        if (self.terms, len(self.labels)) != (whole.terms, whole.count):
            return False
        fingerprint = whole.fingerprint()
        return fingerprint.shape == self.fingerprint.shape and np.allclose(
            fingerprint,
            self.fingerprint,
            FINGERPRINT_TOLERANCE,
            1e-3 * FINGERPRINT_TOLERANCE * fingerprint.max(initial=0.0),
        )

    def plus(self, pieces: Ints, values: Floats, seconds: float) -> "PartialSum":
        """Return the sum with the energies `values` [piece, term] of these `pieces` added."""
        products = (values[:, :, None] * values[:, None, :]).reshape(len(values), -1)
        columns = np.column_stack([np.ones(len(values)), values, np.abs(values), products]).T
        added = [np.bincount(self.labels[pieces], column, len(self.rows)) for column in columns]
        return replace(self, rows=self.rows + np.transpose(added), seconds=self.seconds + seconds)

    @cached_property
    def estimate(self) -> "Stratified":
        return Stratified([self])

    @cached_property
    def factors(self) -> Floats:
        """Return N² (1/n − 1/N) [stratum], which turns a piece's variance into that of the stratum's sum."""
        taken = self.rows[:, 0]
        return self.counts * (self.counts - taken) / np.maximum(taken, 1)

    @property
    def has_error_bar(self) -> bool:
        return bool((self.rows[:, 0] >= np.minimum(self.counts, OPENING_PIECES)).all())

    @property
    def expected_variance(self) -> float:
        """Return the variance that the sizes of the strata predict, up to a constant factor."""
        scale = sizes(len(self.counts))
        return float(self.factors @ scale**2 / (self.counts @ scale or 1.0) ** 2)

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Return unbiased estimates of Σx [term] and Σ|x| [term], and the covariance [term, term] of Σx."""
        width, taken = len(self.terms), np.maximum(self.rows[:, :1], 1)
        means, magnitudes, products = np.split(self.rows[:, 1:] / taken, [width, 2 * width], axis=1)
        spread = products.reshape(-1, width, width) - means[:, :, None] * means[:, None, :]
        bessel = (taken / np.maximum(taken - 1, 1))[:, 0]
        return self.counts @ means, self.counts @ magnitudes, np.tensordot(self.factors * bessel, spread, 1)


class Stratified(Estimate):
    """This estimate is a weighted mean of the partial sums of one or more independent jobs.

    The weights do not depend on the values that the jobs found, so the mean is unbiased whichever pieces they
    share. The replicas lie along the principal axes of the covariance.
    """

    def __init__(self, jobs: Sequence[PartialSum]) -> None:
        self.name, self.terms, self.moves = jobs[0].name, jobs[0].terms, {}
        self.steps, self.seconds = sum(job.taken for job in jobs), sum(job.seconds for job in jobs)
        finished = [job for job in jobs if not job.left][:1]
        # Without an importance, a few pieces hold most of a sum, and a small sample shows no sign of them.
        usable = [job for job in jobs if job.has_error_bar and (job.guided or job.taken >= TRUSTED_PIECES)]
        self._jobs = jobs = finished or usable or jobs[:1]
        self.sampled = not finished
        self.unknown = np.full(len(self.terms), not (finished or usable))

        shares = np.array([1 / (job.expected_variance or 1.0) for job in jobs])
        shares /= shares.sum()
        energies, magnitudes, covariances = map(np.array, zip(*(job.moments() for job in jobs), strict=True))
        self.energies, self.magnitudes = shares @ energies, shares @ magnitudes
        covariance = np.tensordot(shares**2, covariances, 1)
        self.uncorrelated_variances = np.maximum(covariance.diagonal(), 0.0)
        variances, directions = np.linalg.eigh(covariance)
        axes = (directions * np.sqrt(np.abs(variances))).T[variances > 0]
        self.shifts, self.weights = np.concatenate([axes, -axes]), np.full(2 * len(axes), 0.5)

    @property
    def warning(self) -> str | None:
        first = self._jobs[0]
        if not self.sampled:
            return None
        if not first.guided:
            return f"its exact sum has {first.taken:,} of its {len(first.labels):,} pieces"
        by_chance = int(sum(job.rows[job.factors > 0, 0].sum() for job in self._jobs))
        if by_chance < TRUSTED_PIECES:
            return f"it has {by_chance:,} of the {TRUSTED_PIECES:,} random pieces it needs"
        return None
