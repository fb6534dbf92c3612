"""Defines what a scheme hands to the sampling layer: exact terms, and samplers or finite sums for the rest.

A sampler draws with replacement, so its error falls as 1/√N. A finite sum is sampled without replacement, so
its error reaches zero when all of its pieces have been computed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.methods import Method

StopFlag = NDArray[np.uint8]
"""A flag of one byte that kernels poll. When it is set they return at once, and their result is dropped."""


@dataclass(frozen=True)
class Term:
    """A term is a class of diagrams of one order. The terms of an order add up to its energy."""

    name: str
    order: int
    weight: float = field(default=1.0, compare=False)
    """The factor of this term in the method's energy, such as ½ for order 5 in MP4.5. The run sets it."""

    def in_method(self, method: Method | None) -> "Term":
        """Return this term with the weight that `method` gives it."""
        return Term(self.name, int(self.order), method.weight(self.order, self.name) if method else 1.0)


@dataclass(frozen=True)
class ExactTerm:
    term: Term
    energy: float
    seconds: float
    single: bool = False
    """Whether the term was computed in single precision, and so is of no use to a job that needs double."""


@dataclass(frozen=True)
class Convergence:
    """The state of the CCSD iterations, without their amplitudes. Energies are in Eh."""

    iterations: int
    energy: float
    """The CCSD correlation energy."""
    remainder: float
    """The estimate of how far the method's energy is from that of converged amplitudes."""
    change: float
    """The size of the last change of the energy."""
    step: float
    """The norm of the last step r/D − t of the amplitudes, before DIIS."""
    t1_diagnostic: float
    overlap: float
    """The product <t₂⁽¹⁾|D|t2>, by which a resumed job checks that the amplitudes suit its orbitals."""
    counts_as_exact: bool = False
    """Whether the job asked for the exact energy and the remainder is too small to report."""

    def with_uncertainty(self, shift: float) -> "Convergence":
        """Return the state for a Hamiltonian whose energy may differ by `shift`."""
        return replace(self, remainder=self.remainder + shift, change=self.change + shift)


StoredAmplitudes = tuple[Convergence, Sequence[Floats]]
"""A state of the CCSD iterations, with its amplitudes as flat arrays."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """A chain returns these sums, with one row for each block, which is an independent stretch of sampling.

    Each step contributes a value x (in Eh, and often 0) to each term. A term's energy is Σ signed / Σ norm,
    where both sums run over the blocks.
    """

    steps: Floats
    """The number of steps [block]. They add up to the number that was asked for."""
    norm: Floats
    """The normalisation [block]: the number of direct samples, or a walk's weight in its reference sector."""
    signed: Floats
    """The sums Σ x, as [block, term]."""
    magnitude: Floats
    """The sums Σ |x|, as [block, term]."""
    square: Floats
    """The sums Σ x², as [block, term]."""
    proposed: Floats
    """The number of proposed Metropolis moves, as [block, update]."""
    accepted: Floats
    """The number of accepted Metropolis moves, as [block, update]."""


class Sampler(Protocol):
    """A sampler is a tuned estimator of some terms. Its chains are independent of one another.

    A Metropolis walk starts each block in its reference state. Once the block's steps are used, it goes on
    until it is back there. So blocks need no burn-in, they share no state, and the ratio of their sums has no
    start-up bias.
    """

    @property
    def name(self) -> str: ...

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def updates(self) -> tuple[str, ...]:
        """Return the names of the Metropolis updates. A direct sampler has none."""

    @property
    def step_cost(self) -> float:
        """Return the seconds per step from the cost model. No clock is read, so a seed fixes the result."""

    @property
    def shortest_chain(self) -> int:
        """Return the fewest steps for which a call of `run` is efficient. Fewer are still valid."""

    @property
    def trusted_steps(self) -> int:
        """Return the total number of steps below which the error bar is not to be trusted."""

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        """Run one chain. Its sums depend on the arguments alone, and many threads may call this at once."""


class FiniteSum(Protocol):
    """A finite sum gives some terms as a sum of pieces, which are sampled without replacement.

    A piece of the triples, for example, holds all ijk for fixed abc.
    """

    @property
    def name(self) -> str: ...

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def count(self) -> int: ...

    @property
    def piece_cost(self) -> float:
        """Return the seconds for one piece, from the cost model."""

    @property
    def batch(self) -> int:
        """Return the fewest pieces for which a call of `values` is efficient."""

    def importance(self) -> Floats | None:
        """Return an estimate [piece] of each piece's size, which also bounds it to within a factor.

        If this is None, only the complete sum is trusted.
        """

    def fingerprint(self) -> Floats:
        """Return positive numbers that change whenever the pieces do, as when degenerate orbitals rotate."""

    def values(self, pieces: Ints, stop: StopFlag) -> Floats:
        """Return the energies [piece, term] of the ascending `pieces`. Many threads may call this at once."""


@dataclass(frozen=True)
class Passes:
    """A pass is a chain with a large fixed cost. These are the steps of the first pass and of the longest."""

    first: int
    longest: int


@dataclass(frozen=True)
class Plan:
    """A plan holds a job's exact terms, and either samplers or finite sums for the others, but never both."""

    exact: tuple[ExactTerm, ...] = ()
    samplers: tuple[Sampler, ...] = ()
    notes: dict[str, str] = field(default_factory=dict)
    """The tuned values that are worth a line in the report."""
    sums: tuple[FiniteSum, ...] = ()
    free_cost: float = 0.0
    """The modelled seconds that are worth spending after the target is met, to make the sums exact."""
    passes: Passes | None = None
    """The lengths of the passes, if the plan's only sampler pays a large fixed cost for each chain."""
    same_spin: float | None = None
    """The same-spin part of the second-order doubles energy, if it is known."""
    doubles_doubles: float | None = None
    """The third-order energy without its terms in f_ia, if it is known. No checkpoint stores it."""
    convergence: Convergence | None = None
    """The state in which the CCSD iterations ended, if the method has them."""

    def __post_init__(self) -> None:
        # A run has one engine. It would leave the other terms out, and report them as 0 with an error of 0.
        if self.sums and self.samplers:
            names = ", ".join(f"'{sampler.name}'" for sampler in self.samplers)
            raise ValueError(f"A plan with finite sums cannot also have samplers, but this one has {names}.")
        if self.passes and len(self.samplers) != 1:
            raise ValueError(f"A plan with passes needs one sampler, but this one has {len(self.samplers)}.")

    def __add__(self, other: "Plan") -> "Plan":
        exact, samplers = self.exact + other.exact, self.samplers + other.samplers
        free_cost, passes = max(self.free_cost, other.free_cost), self.passes or other.passes
        notes, sums = self.notes | other.notes, self.sums + other.sums
        parts = self.same_spin, self.doubles_doubles, self.convergence or other.convergence
        return Plan(exact, samplers, notes, sums, free_cost, passes, *parts)


def stream_state(seed: np.random.SeedSequence) -> NDArray[np.uint64]:
    """Return the four 64-bit words of the SFC64 state that starts a kernel's random stream."""
    return np.array(np.random.SFC64(seed).state["state"]["state"], dtype=np.uint64)
