"""What a job returns. Energies are in Eh, and every error is one standard error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ._arrays import Floats


@dataclass(frozen=True)
class OrderResult:
    order: int
    energy: float
    """This order alone."""
    error: float
    correlation_energy: float
    """Through this order."""
    correlation_error: float
    average_sign: float | None
    """Σw / Σ|w| of what was sampled at this order; None where all is exact."""
    autocorrelation_time: float | None
    """In steps; ½ for independent draws."""


@dataclass(frozen=True)
class TermResult:
    name: str
    order: int
    energy: float
    error: float
    sampled: bool
    seconds: float


@dataclass(frozen=True)
class Result:
    reference_energy: float
    scheme: str
    orders: Mapping[int, OrderResult]
    terms: tuple[TermResult, ...]
    steps: int
    seed: int
    converged: bool
    warnings: tuple[str, ...]
    acceptance: Mapping[str, float]
    """The accepted share of each Metropolis update."""
    sampling_seconds: float
    _history: tuple[tuple[int, float], ...] = field(repr=False)
    """(steps, error of the correlation energy) at a bounded number of points of the run."""
    _replicas: Floats = field(repr=False, compare=False)
    """[replica, order]: the series with one block left out."""
    _replica_weights: Floats = field(repr=False, compare=False)
    """[replica]: variance of f = Σ weight (f(replica) - f(series))²."""

    @property
    def correlation_energy(self) -> float:
        return self.orders[max(self.orders)].correlation_energy

    @property
    def error(self) -> float:
        return self.orders[max(self.orders)].correlation_error

    @property
    def total_energy(self) -> float:
        return self.reference_energy + self.correlation_energy

    def _jackknife(self, function: Callable[[Floats], float]) -> tuple[float, float]:
        """Value and error of a function of the series (E2, E3, …)."""
        value = function(np.array([row.energy for row in self.orders.values()]))
        shifts = np.array([function(replica) - value for replica in self._replicas])
        return value, float(np.sqrt(np.sum(self._replica_weights * shifts**2)))
