"""Holds the whole state of a run. It is immutable, so an interrupt always leaves a state worth saving."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .._base.arrays import Floats
from .._base.methods import Method
from .estimate import Estimate
from .jackknife import Jackknife
from .partial_sum import PartialSum, Stratified
from .profile import Profile
from .schedule import Chain, Shares, best_shares, round_end
from .tally import Tally
from .terms import Convergence, ExactTerm, Plan


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a chain returned: sums [block, column] for a sampler, or values [piece, term] for a finite sum."""

    chain: Chain
    rows: Floats
    seconds: float


@dataclass(frozen=True, eq=False)
class Run:
    """A run holds the exact terms of a job, and all that its samplers or finite sums have found so far."""

    seed: int
    exact: tuple[ExactTerm, ...]
    tallies: tuple[Tally, ...]
    """The sums of each sampler over its complete chains."""
    shares: tuple[Shares, Shares]
    """The samplers' shares of the time, in this round of chains and in the next."""
    notes: dict[str, str]
    cut: Outcome | None = None
    """A last chain that was cut short to meet a number of steps. A longer run repeats it in full."""
    history: tuple[tuple[int, float], ...] = ()
    """Pairs (steps, error) at the end of each round."""
    seconds: float = 0.0
    sums: tuple[PartialSum, ...] = ()
    """The finite sums, which estimate the same terms as the tallies would.

    A run has both only if it was resumed with another goal.
    """
    other_sums: tuple[tuple[PartialSum, ...], ...] = ()
    """The finite sums of the runs that were merged with this one."""
    same_spin: float | None = None
    """The same-spin part of the second-order doubles energy, if it is known."""
    convergence: Convergence | None = None
    """The state of the CCSD iterations, if the method has them."""

    @classmethod
    def start(cls, plan: Plan, seed: int, method: Method | None = None) -> "Run":
        exact = tuple(replace(one, term=one.term.in_method(method)) for one in plan.exact)
        tallies = tuple(Tally.empty(Profile.of(sampler, method)) for sampler in plan.samplers)
        equal = (1.0,) * len(tallies)
        run = cls(seed, exact, tallies, (equal, equal), dict(plan.notes))
        return replace(run, same_spin=plan.same_spin, convergence=plan.convergence)

    @property
    def position(self) -> int:
        """Return the number of complete chains, which is the position of the next one in the sequence."""
        return sum(tally.chains for tally in self.tallies)

    @property
    def sampler_steps(self) -> int:
        """Return the number of steps that the samplers have run."""
        return sum(tally.steps for tally in self.tallies) + (self.cut.chain.steps if self.cut else 0)

    @cached_property
    def totals(self) -> tuple[Tally, ...]:
        """Return the tallies including the chain that was cut short."""
        return self._tallies_with(self.cut) if self.cut else self.tallies

    @property
    def from_samplers(self) -> tuple[Jackknife, ...]:
        """Return the estimates from the samplers."""
        return tuple(tally.estimate for tally in self.totals)

    @cached_property
    def from_sums(self) -> tuple[Stratified, ...]:
        """Return the estimates from the finite sums."""
        if not self.other_sums:
            return tuple(partial.estimate for partial in self.sums)
        return tuple(Stratified(jobs) for jobs in zip(self.sums, *self.other_sums, strict=True))

    @cached_property
    def reports_sums(self) -> bool:
        """Return whether the finite sums give the better estimate: the trusted one, or else the tighter."""
        if not (self.sums and self.sampler_steps):
            return bool(self.sums)
        summed, sampled = (
            (any(e.warning for e in each), error_of(each)) for each in (self.from_sums, self.from_samplers)
        )
        return summed <= sampled

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        return self.from_sums if self.reports_sums else self.from_samplers

    @property
    def steps(self) -> int:
        """Return the steps behind the reported estimates. A piece of a finite sum counts as one step."""
        return sum(estimate.steps for estimate in self.estimates)

    @property
    def correlation_energy(self) -> float:
        sampled = sum(float(estimate.energies @ estimate.term_weights) for estimate in self.estimates)
        return sampled + sum(one.energy * one.term.weight for one in self.exact)

    @property
    def error(self) -> float:
        return math.hypot(error_of(self.estimates), self.remainder)

    @property
    def remainder(self) -> float:
        """The part of the error that comes from unconverged amplitudes, and that no sampling reduces."""
        return (
            self.convergence.remainder if self.convergence and not self.convergence.counts_as_exact else 0.0
        )

    def shares_at(self, position: int) -> Shares | None:
        """Return the samplers' shares at this position, or None if they depend on unfinished chains."""
        end = round_end(self.position)
        return self.shares[0] if position < end else self.shares[1] if position < round_end(end) else None

    def plus(self, outcome: Outcome) -> "Run":
        """Return the run with the next complete chain of the sequence added."""
        run = replace(self, tallies=self._tallies_with(outcome))
        if run.position < round_end(self.position):
            return run
        point = ((run.sampler_steps, error),) if math.isfinite(error := error_of(run.from_samplers)) else ()
        return replace(
            run, shares=(self.shares[1], best_shares(run.from_samplers)), history=self.history + point
        )

    def after(self, earlier: "Run") -> "Run":
        """Return this new run with all samples and finite sums of an earlier run of the same job."""
        if not (self.tallies or self.sums):
            return self
        sampled = (
            earlier if earlier.tallies else replace(self, history=earlier.history, seconds=earlier.seconds)
        )
        if self.tallies:  # with another memory setting, a sampler may want chains of another length
            own = zip(sampled.tallies, self.tallies, strict=True)
            sampled = replace(sampled, tallies=tuple(replace(old, profile=new.profile) for old, new in own))
        sums = self.sums or earlier.sums
        sampled = replace(sampled, exact=self.exact, notes=self.notes, sums=sums)
        return replace(sampled, same_spin=self.same_spin, convergence=self.convergence)

    def merged(self, other: "Run") -> "Run":
        """Return the run pooled with an independent run of the same job. It can be reported, not resumed."""
        better, worse = sorted((self, other), key=lambda run: run.remainder)
        for run in (better, worse):
            if not (run.tallies or run.sums):  # all is exact, and the other's terms would count twice
                return replace(run, seconds=self.seconds + other.seconds)
        tallies = self.totals or other.totals
        if self.tallies and other.tallies:
            tallies = tuple(own.merged(theirs) for own, theirs in zip(self.totals, other.totals, strict=True))
        sums, *others = [each for each in (self.sums, *self.other_sums, other.sums) if each] or [()]
        both = replace(self, cut=None, history=(), seconds=self.seconds + other.seconds)
        # The pooled triples are no better than the least converged amplitudes that they come from.
        return replace(
            both, tallies=tallies, sums=sums, other_sums=tuple(others), convergence=worse.convergence
        )

    def _tallies_with(self, outcome: Outcome) -> tuple[Tally, ...]:
        tallies, chain = list(self.tallies), outcome.chain
        tallies[chain.sampler] = tallies[chain.sampler].plus(outcome.rows, chain.steps, outcome.seconds)
        return tuple(tallies)


def known_error_of(estimates: Sequence[Estimate]) -> float:
    """Return the standard error of the method's energy, counting only the terms that have an error bar."""
    return math.sqrt(sum(estimate.known_variance for estimate in estimates))


def error_of(estimates: Sequence[Estimate]) -> float:
    """Return the standard error of the method's energy, which is infinite while any term has none."""
    return math.inf if any(estimate.unknown.any() for estimate in estimates) else known_error_of(estimates)
