"""What a scheme hands to the sampling layer: exact terms, and samplers or finite sums for the others."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.methods import Method

StopFlag = NDArray[np.uint8]
"""One byte. Kernels poll it, and return at once when it is set; what they return is then thrown away."""


@dataclass(frozen=True)
class Term:
    """A class of diagrams of one order. The terms of an order add up to its energy."""

    name: str
    order: int
    weight: float = field(default=1.0, compare=False)
    """In the energy whose error is the target. Schemes leave it to the run."""

    def in_method(self, method: Method | None) -> "Term":
        return Term(self.name, int(self.order), method.weight(self.order, self.name) if method else 1.0)


@dataclass(frozen=True)
class ExactTerm:
    term: Term
    energy: float
    seconds: float
    single: bool = False
    """Made in single precision, and so of no use to a job that needs double."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """Sums over independent stretches of sampling, one row each.

    A term's energy is Σ signed / Σ norm. Each step adds a value x (in Eh, often 0) to each term.
    """

    steps: Floats
    """[block]; they add up to the steps asked for."""
    norm: Floats
    """[block]: the steps again for direct draws; for a walk, the measured weight of its reference sector."""
    signed: Floats
    """[block, term]: Σ x."""
    magnitude: Floats
    """[block, term]: Σ |x|."""
    square: Floats
    """[block, term]: Σ x²."""
    proposed: Floats
    """[block, update]."""
    accepted: Floats
    """[block, update]."""


class Sampler(Protocol):
    """An estimator of some terms, already tuned. Its chains are independent of one another.

    A walk starts each block in its reference state and, once the block's steps are used, goes on until it
    is back there. So blocks need no burn-in, share no state, and the ratio of their sums has no
    start-up bias.
    """

    @property
    def name(self) -> str: ...

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def updates(self) -> tuple[str, ...]:
        """Names of the Metropolis updates; none for direct draws."""

    @property
    def step_cost(self) -> float:
        """Rough seconds per step. From a model, never a clock, so that a seed fixes the result."""

    @property
    def shortest_chain(self) -> int:
        """Fewer steps than this in one `run` are valid, but waste time."""

    @property
    def trusted_steps(self) -> int:
        """With fewer steps than this in all, the error bar is not to be trusted."""

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        """One chain. It depends on its arguments alone, and may run on many threads at once."""


class FiniteSum(Protocol):
    """Some terms as a sum of pieces, which are taken without replacement until the error is 0."""

    @property
    def name(self) -> str: ...

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def count(self) -> int: ...

    @property
    def piece_cost(self) -> float:
        """Rough seconds for one piece, from a model."""

    @property
    def batch(self) -> int:
        """Fewer pieces than this in one call of `values` waste time."""

    def importance(self) -> Floats | None:
        """About the size of each piece, and within a factor a bound on it. Without one, only the whole
        sum is trusted."""

    def fingerprint(self) -> Floats:
        """Positive numbers that change whenever the pieces do, as under a rotation of degenerate orbitals."""

    def values(self, pieces: Ints, stop: StopFlag) -> Floats:
        """[piece, term], for rising `pieces`. It may run on many threads at once."""


@dataclass(frozen=True)
class Passes:
    """The steps in a chain of a sampler that pays a large fixed cost for each."""

    first: int
    longest: int


@dataclass(frozen=True)
class Plan:
    """It has samplers or finite sums, never both."""

    exact: tuple[ExactTerm, ...] = ()
    samplers: tuple[Sampler, ...] = ()
    notes: dict[str, str] = field(default_factory=dict)
    """Tuned values worth a line in the report."""
    sums: tuple[FiniteSum, ...] = ()
    free_cost: float = 0.0
    """Modelled seconds that are worth spending, beyond the target, to finish the sums."""
    passes: Passes | None = None
    """Only for a plan with one sampler."""
    same_spin: float | None = None
    """The part of the doubles of order 2 that comes from pairs of like spin."""

    def __add__(self, other: "Plan") -> "Plan":
        exact, samplers = self.exact + other.exact, self.samplers + other.samplers
        free_cost, passes = max(self.free_cost, other.free_cost), self.passes or other.passes
        notes, sums = self.notes | other.notes, self.sums + other.sums
        return Plan(exact, samplers, notes, sums, free_cost, passes, self.same_spin)


def stream_state(seed: np.random.SeedSequence) -> NDArray[np.uint64]:
    """The four words that open a kernel's random stream."""
    return np.array(np.random.SFC64(seed).state["state"]["state"], dtype=np.uint64)
