"""What a job returns. Energies are in Eh, and every error is one standard error."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Floats
from .._base.methods import DROPPED_DOUBLES, METHODS, Method, plain_method
from .resummation import Resummation, resum

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenMapping(Mapping[Key, Value]):
    """A read-only dictionary that, unlike MappingProxyType, can be pickled and hashed."""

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
    order: int
    energy: float
    """This order alone."""
    error: float
    correlation_energy: float
    """Through this order."""
    correlation_error: float
    average_sign: float | None
    """Σw / Σ|w| over this order's steps; None if it has none."""
    autocorrelation_time: float | None
    """In steps; ½ for independent draws."""


@dataclass(frozen=True)
class TermResult:
    name: str
    order: int
    energy: float
    error: float
    sampled: bool
    seconds: float = field(compare=False)
    """Terms that are sampled together share their CPU time equally."""


@dataclass(frozen=True)
class Result:
    """The series and its errors. Two results are equal when all but their timings are."""

    reference_energy: float
    scheme: str
    orders: Mapping[int, OrderResult]
    """The plain series, as far as its orders are whole."""
    terms: tuple[TermResult, ...]
    steps: int
    seed: int
    converged: bool
    warnings: tuple[str, ...]
    acceptance: Mapping[str, float]
    """The accepted share of each Metropolis update."""
    sampling_seconds: float = field(compare=False)
    _history: tuple[tuple[int, float], ...] = field(repr=False)
    """(steps, error of the correlation energy) at a bounded number of points of the run."""
    _replicas: Floats = field(repr=False, compare=False)
    """[replica, order]: the series with one block left out."""
    _replica_weights: Floats = field(repr=False, compare=False)
    """[replica]: variance of f = Σ weight (f(replica) - f(series))²."""
    _notes: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    """Lines for the head of the report: the system, and tuned values."""
    method: str = ""
    """Such as 'mp4.5'. The energies and the error below are this method's."""
    _same_spin: float | None = field(default=None, repr=False, compare=False)
    """The part of the doubles of order 2 from pairs of like spin, where it is known."""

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

    @property
    def correlation_energy(self) -> float:
        return energy_of(self, method_of(self))[0]

    @property
    def error(self) -> float:
        return energy_of(self, method_of(self))[1]

    @property
    def total_energy(self) -> float:
        return self.reference_energy + self.correlation_energy

    @cached_property
    def resummations(self) -> tuple[Resummation, ...]:
        """Estimates of the full CI energy: a Padé approximant and a Feenberg sum for each order from 3."""
        return resum(self._series, self._jackknife)

    @property
    def _series(self) -> Floats:
        return np.array([row.energy for row in self.orders.values()])

    def _jackknife(self, function: Callable[[Floats], Floats]) -> tuple[float, float]:
        """Value and error of a function of the series (E2, E3, …). It must act along the last axis."""
        value = float(function(self._series))
        if math.isinf(self.error):
            return value, math.inf
        shifts = function(self._replicas.reshape(-1, len(self.orders))) - value
        return value, float(np.sqrt(np.sum(self._replica_weights * shifts**2)))


def method_of(result: Result) -> Method:
    return METHODS[result.method]


def methods_in(result: Result) -> list[Method]:
    """All whose energies follow from this result."""
    own, with_terms = method_of(result), result._same_spin is not None
    return [method for method in METHODS.values() if own.gives(method, with_terms)]


def energy_of(result: Result, method: Method) -> tuple[float, float]:
    """The correlation energy and its error, for one of `methods_in(result)`."""
    if method.is_plain:
        return result.orders[method.order].correlation_energy, result.orders[method.order].correlation_error
    energy = math.fsum(method.weight(term.order, term.name) * term.energy for term in result.terms)
    for factor, part in zip(method.spin_weights, spin_components(result) or (0.0, 0.0), strict=True):
        energy += (factor - 1) * part
    weights = np.array([method.noise_weight(order) for order in result.orders])
    if any(
        weight and math.isinf(row.error) for weight, row in zip(weights, result.orders.values(), strict=True)
    ):
        return energy, math.inf
    return energy, math.sqrt(max(weights @ covariance_of(result) @ weights, 0.0))


def spin_components(result: Result) -> tuple[float, float] | None:
    """The opposite-spin and same-spin doubles of order 2. The walks do not part them."""
    same = result._same_spin
    doubles = term_energy(result, 2, "doubles") + term_energy(result, 2, DROPPED_DOUBLES)
    return None if same is None else (doubles - same, same)


def term_energy(result: Result, order: int, name: str) -> float:
    return sum(term.energy for term in result.terms if (term.order, term.name) == (order, name))


def notes_of(result: Result) -> Mapping[str, str]:
    return result._notes


def with_notes(result: Result, notes: Mapping[str, str]) -> Result:
    """These come first."""
    return replace(result, _notes={**notes, **result._notes})


def history_of(result: Result) -> tuple[tuple[int, float], ...]:
    return result._history


def covariance_of(result: Result) -> Floats:
    """Between the orders of the series."""
    deviations = result._replicas - result._series
    return (deviations.T * result._replica_weights) @ deviations
