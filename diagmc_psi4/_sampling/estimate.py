"""Defines the common form of an estimate of some terms, whether it comes from a sampler or a finite sum."""

import math
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .terms import Term


class Estimate:
    """An estimate holds the energies [term] of some terms, and replicas that describe their covariance.

    The variance of any smooth function f of the energies is a sum over the replicas r:

        Σ_r weights[r] (f(energies + shifts[r]) − f(energies))²
    """

    name: str
    terms: tuple[Term, ...]
    steps: int
    seconds: float
    sampled: bool = True
    energies: Floats
    shifts: Floats
    """The displacement of each replica from the energies, as [replica, term]."""
    weights: Floats
    """The weights [replica] in the formula for the variance."""
    unknown: np.ndarray
    """A mask [term] of the terms that have no error bar yet."""
    magnitudes: Floats
    """The energies [term] that the absolute values of the samples would give. They yield the average sign."""
    uncorrelated_variances: Floats
    """The variances [term] that the energies would have if all steps were independent."""
    moves: dict[str, tuple[float, float]]
    """The numbers of accepted and of proposed moves for each Metropolis update."""

    @property
    def warning(self) -> str | None:
        """Return why the existing error bars cannot be trusted yet, or None if they can."""
        raise NotImplementedError

    @property
    def term_weights(self) -> Floats:
        """Return the factors [term] with which the terms enter the method's energy."""
        return np.array([term.weight for term in self.terms])

    def variance(self, chosen: Floats) -> float:
        """Return the variance of the sum of the terms that have a 1 in `chosen` [term], with covariances."""
        return math.inf if (self.unknown & (chosen > 0)).any() else self._spread(chosen)

    @cached_property
    def known_variance(self) -> float:
        """Return the variance of the method's weighted sum of all terms that have an error bar."""
        return self._spread(self.term_weights)

    def _spread(self, chosen: Floats) -> float:
        return float((self.weights * (self.shifts * chosen).sum(axis=1) ** 2).sum())
