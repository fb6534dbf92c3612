"""The result of a job: the terms of the Møller-Plesset series, their sums, and their error bars.

Energies are in Eh, and every error is one standard error of the sampling. Errors of sums and of other
functions of the series come from jackknife replicas, so they include the correlations between orders.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Floats
from .._base.methods import DROPPED_DOUBLES, LOWEST_ORDER, METHODS, Method, plain_method
from .._base.term_names import DOUBLES
from .resummation import Resummation, resum

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenMapping(Mapping[Key, Value]):
    """This read-only dictionary can be pickled and hashed, which MappingProxyType cannot."""

    def __init__(self, items: Mapping[Key, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Key) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class OrderResult:
    """The energy of one order of the series, and the correlation energy through that order."""

    order: int
    energy: float
    """The energy E(n) of this order alone."""
    error: float
    correlation_energy: float
    """The sum E(2) + … + E(n)."""
    correlation_error: float
    average_sign: float | None
    """The ratio Σw / Σ|w| over the samples w of this order, or None if the order has no samples."""
    autocorrelation_time: float | None
    """The integrated autocorrelation time in steps. It is ½ for independent samples."""


@dataclass(frozen=True)
class TermResult:
    """The energy of one class of diagrams within an order, such as the triples of order 4."""

    name: str
    order: int
    energy: float
    error: float
    sampled: bool
    seconds: float = field(compare=False)
    """The CPU time spent on this term. Terms that are sampled together share their time equally."""


@dataclass(frozen=True, repr=False)
class Result:
    """The result holds the series and its errors. Two results are equal if they differ only in timings."""

    reference_energy: float
    scheme: str
    orders: Mapping[int, OrderResult]
    """The unweighted series by order. An order that the method computes only in part is left out."""
    terms: tuple[TermResult, ...]
    steps: int
    seed: int
    converged: bool
    """Whether the sampling reached its goal. See `series_diagnostic` for the convergence of the series."""
    warnings: tuple[str, ...]
    acceptance: Mapping[str, float]
    """The acceptance rate of each Metropolis update."""
    sampling_seconds: float = field(compare=False)
    _history: tuple[tuple[int, float], ...]
    """Pairs (steps, error of the correlation energy) at a bounded number of points of the run."""
    _replicas: Floats = field(compare=False)
    """The jackknife replicas [replica, order]. Each is the series with one bin of samples left out."""
    _replica_weights: Floats = field(compare=False)
    """The weights [replica] for which a function f has the variance Σ weight (f(replica) - f(series))²."""
    _notes: Mapping[str, str] = field(default_factory=dict, compare=False)
    """The lines of the report that describe the system and the tuned values."""
    method: str = ""
    """The name of the method, such as 'mp4.5'. The properties below give its energies and its error."""
    _same_spin: float | None = field(default=None, compare=False)
    """The same-spin part of the second-order doubles energy, or None if the scheme does not separate it."""
    _doubles_doubles: float | None = field(default=None, compare=False)
    """The third-order energy without its terms in f_ia, or None if the job did not compute it."""
    _iterations: int = field(default=0, compare=False)
    """The number of CCSD iterations."""
    _t1_diagnostic: float = field(default=0.0, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", self.method or plain_method(max(self.orders)).name)
        for name in ("orders", "acceptance", "_notes"):
            object.__setattr__(self, name, FrozenMapping(getattr(self, name)))
        for name in ("_replicas", "_replica_weights"):
            array = np.array(getattr(self, name), dtype=np.float64)
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Unpickle through __init__, because arrays come back writable."""
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    def __repr__(self) -> str:
        count = len(self.warnings)
        warnings = f", {count} warning{'s' * (count > 1)}" if count else ""
        energy = f"{self.total_energy:.10f} +/- {self.error:.2g} Eh"
        return f"<Result: {self.method.upper()} total energy {energy}{warnings}>"

    @property
    def correlation_energy(self) -> float:
        return energy_of(self, method_of(self))[0]

    @property
    def error(self) -> float:
        return energy_of(self, method_of(self))[1]

    @property
    def total_energy(self) -> float:
        return self.reference_energy + self.correlation_energy

    @property
    def series_diagnostic(self) -> float | None:
        """Return |E(n)/E(2)| for the highest computed order n, or None if that is order 2.

        From order 5 on, a value above 0.2 means that the series diverges or converges too slowly to be used.
        """
        series = computed_orders(self)
        if max(series) == LOWEST_ORDER:
            return None
        highest, second = series[max(series)][0], series[LOWEST_ORDER][0]
        return abs(highest / second) if second else 0.0

    @cached_property
    def resummations(self) -> tuple[Resummation, ...]:
        """Return estimates of the full CI energy: a Padé approximant and a Feenberg sum for each order."""
        return resum(self._series, self._jackknife)

    @property
    def _series(self) -> Floats:
        return np.array([row.energy for row in self.orders.values()])

    def _jackknife(self, function: Callable[[Floats], Floats]) -> tuple[float, float]:
        """Return the value and error of a function of the series (E2, E3, …).

        The function must act along the last axis, because it is also given all replicas as [replica, order].
        """
        value = float(function(self._series))
        if math.isinf(self.error):
            return value, math.inf
        shifts = function(self._replicas.reshape(-1, len(self.orders))) - value
        return value, float(np.sqrt(np.sum(self._replica_weights * shifts**2)))


def method_of(result: Result) -> Method:
    return METHODS[result.method]


def sum_of_terms(result: Result, order: int) -> tuple[float, float]:
    """Return the energy and the error of the terms of one order, whose errors are independent."""
    terms = [term for term in result.terms if term.order == order]
    return math.fsum(term.energy for term in terms), math.hypot(*(term.error for term in terms))


def computed_orders(result: Result) -> dict[int, tuple[float, float]]:
    """Return the (energy, error) of each order, including a last order computed in part, as in MP4(SDQ)."""
    series = {order: (row.energy, row.error) for order, row in result.orders.items()}
    if (method := method_of(result)).left_out:
        series[method.order] = sum_of_terms(result, method.order)
    return series


def methods_in(result: Result) -> list[Method]:
    """Return all methods whose energies follow from the terms of this result."""
    own, with_terms = method_of(result), result._same_spin is not None
    return [method for method in METHODS.values() if own.gives(method, with_terms)]


def energy_of(result: Result, method: Method) -> tuple[float, float]:
    """Return the correlation energy and its error for `method`, which is one of `methods_in(result)`."""
    if method.is_plain:
        return result.orders[method.order].correlation_energy, result.orders[method.order].correlation_error
    energy = math.fsum(method.weight(term.order, term.name) * term.energy for term in result.terms)
    if method.coupled_cluster:
        return energy, math.hypot(*(term.error for term in result.terms if term.order <= method.order))
    for factor, part in zip(method.spin_weights, spin_components(result) or (0.0, 0.0), strict=True):
        energy += (factor - 1) * part
    weights = np.array([method.noise_weight(order) for order in result.orders])
    if any(
        weight and math.isinf(row.error) for weight, row in zip(weights, result.orders.values(), strict=True)
    ):
        return energy, math.inf
    return energy, math.sqrt(max(weights @ covariance_of(result) @ weights, 0.0))


def doubles_doubles_energy(result: Result) -> float | None:
    """Return <t₂⁽¹⁾|V|t₂⁽¹⁾>, which is order 3 without any term in f_ia, or None if it is not known."""
    if 3 in result.orders and (result.scheme != "auto" or not result.terms):
        return result.orders[3].energy  # such a job has f_ia = 0
    return result._doubles_doubles


def spin_components(result: Result) -> tuple[float, float] | None:
    """Return the opposite-spin and same-spin doubles of order 2, or None if the scheme sampled their sum."""
    same = result._same_spin
    doubles = term_energy(result, 2, DOUBLES) + term_energy(result, 2, DROPPED_DOUBLES)
    return None if same is None else (doubles - same, same)


def term_energy(result: Result, order: int, name: str) -> float:
    return sum(term.energy for term in result.terms if (term.order, term.name) == (order, name))


def cluster_diagnostics(result: Result) -> tuple[int, float] | None:
    """Return the number of CCSD iterations and the T1 diagnostic, or None if the method has neither."""
    return (result._iterations, result._t1_diagnostic) if method_of(result).coupled_cluster else None


def notes_of(result: Result) -> Mapping[str, str]:
    return result._notes


def with_notes(result: Result, notes: Mapping[str, str]) -> Result:
    """Return a copy of `result` whose report shows `notes` before its own."""
    return replace(result, _notes={**notes, **result._notes})


def history_of(result: Result) -> tuple[tuple[int, float], ...]:
    """Return pairs (steps, error of the correlation energy) that show how the error fell during the run."""
    return result._history


def covariance_of(result: Result) -> Floats:
    """Return the covariance matrix [order, order] of the energies of the whole orders."""
    deviations = result._replicas - result._series
    return (deviations.T * result._replica_weights) @ deviations
