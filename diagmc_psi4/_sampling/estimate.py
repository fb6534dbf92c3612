"""What is known of some terms, however it was found."""

import math
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .terms import Term


class Estimate:
    """The variance of any function f of the energies is Σ weight × (f(energies + shift) − f(energies))²."""

    name: str
    terms: tuple[Term, ...]
    steps: int
    seconds: float
    sampled: bool = True
    energies: Floats
    shifts: Floats
    """[replica, term]."""
    weights: Floats
    """[replica]."""
    unknown: np.ndarray
    """[term]: there is no error bar yet."""
    magnitudes: Floats
    """[term]: Σ|w|, in Eh."""
    uncorrelated_variances: Floats
    """[term]: what the variance would be if every step were independent."""
    moves: dict[str, tuple[float, float]]
    """The accepted and the proposed moves of each Metropolis update."""

    @property
    def doubt(self) -> str | None:
        """Why the error bars that exist cannot be trusted yet, if they cannot."""
        raise NotImplementedError

    @property
    def term_weights(self) -> Floats:
        return np.array([term.weight for term in self.terms])

    def variance(self, chosen: Floats) -> float:
        """Of the sum of the terms with a 1 in `chosen`, covariances included."""
        return math.inf if (self.unknown & (chosen > 0)).any() else self._spread(chosen)

    @cached_property
    def known_variance(self) -> float:
        """Of the weighted sum of all terms that have an error bar."""
        return self._spread(self.term_weights)

    def _spread(self, chosen: Floats) -> float:
        return float((self.weights * (self.shifts * chosen).sum(axis=1) ** 2).sum())
