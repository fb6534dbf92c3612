"""The whole state of a run. It is immutable, so an interrupt at any moment leaves a state worth saving."""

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
from .terms import ExactTerm, Plan


@dataclass(frozen=True, eq=False)
class Outcome:
    chain: Chain
    rows: Floats
    seconds: float


@dataclass(frozen=True, eq=False)
class Run:
    seed: int
    exact: tuple[ExactTerm, ...]
    tallies: tuple[Tally, ...]
    """Of the whole chains."""
    shares: tuple[Shares, Shares]
    """For this round and the next."""
    notes: dict[str, str]
    cut: Outcome | None = None
    """A last chain that was cut to meet a number of steps. A longer run drops it and runs it whole."""
    history: tuple[tuple[int, float], ...] = ()
    """(steps, error) at the end of each round."""
    seconds: float = 0.0
    sums: tuple[PartialSum, ...] = ()
    """Another way to the terms of the tallies. A run has both only if it was resumed with another goal."""
    other_sums: tuple[tuple[PartialSum, ...], ...] = ()
    """Those of the runs that were merged with it."""
    same_spin: float | None = None
    """As in `Plan`."""

    @classmethod
    def start(cls, plan: Plan, seed: int, method: Method | None = None) -> "Run":
        exact = tuple(replace(one, term=one.term.in_method(method)) for one in plan.exact)
        tallies = tuple(Tally.empty(Profile.of(sampler, method)) for sampler in plan.samplers)
        equal = (1.0,) * len(tallies)
        return cls(seed, exact, tallies, (equal, equal), dict(plan.notes), same_spin=plan.same_spin)

    @property
    def position(self) -> int:
        return sum(tally.chains for tally in self.tallies)

    @property
    def draws(self) -> int:
        """The steps of the samplers."""
        return sum(tally.steps for tally in self.tallies) + (self.cut.chain.steps if self.cut else 0)

    @cached_property
    def totals(self) -> tuple[Tally, ...]:
        """The tallies, cut chain included."""
        return self._tallies_with(self.cut) if self.cut else self.tallies

    @property
    def drawn(self) -> tuple[Jackknife, ...]:
        return tuple(tally.estimate for tally in self.totals)

    @cached_property
    def summed(self) -> tuple[Stratified, ...]:
        if not self.other_sums:
            return tuple(partial.estimate for partial in self.sums)
        return tuple(Stratified(jobs) for jobs in zip(self.sums, *self.other_sums, strict=True))

    @cached_property
    def reports_sums(self) -> bool:
        """Whether the finite sums give the better estimate."""
        if not (self.sums and self.draws):
            return bool(self.sums)
        summed, drawn = ((any(e.doubt for e in each), error_of(each)) for each in (self.summed, self.drawn))
        return summed <= drawn

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        return self.summed if self.reports_sums else self.drawn

    @property
    def steps(self) -> int:
        """Behind the estimates. A piece of a finite sum is one step."""
        return sum(estimate.steps for estimate in self.estimates)

    @property
    def correlation_energy(self) -> float:
        sampled = sum(float(estimate.energies @ estimate.term_weights) for estimate in self.estimates)
        return sampled + sum(one.energy * one.term.weight for one in self.exact)

    @property
    def error(self) -> float:
        return error_of(self.estimates)

    def shares_at(self, position: int) -> Shares | None:
        """None if they depend on chains that are not in yet."""
        end = round_end(self.position)
        return self.shares[0] if position < end else self.shares[1] if position < round_end(end) else None

    def plus(self, outcome: Outcome) -> "Run":
        """With the next whole chain of the sequence."""
        run = replace(self, tallies=self._tallies_with(outcome))
        if run.position < round_end(self.position):
            return run
        point = ((run.draws, error),) if math.isfinite(error := error_of(run.drawn)) else ()
        return replace(run, shares=(self.shares[1], best_shares(run.drawn)), history=self.history + point)

    def after(self, earlier: "Run") -> "Run":
        """This new run, with all that an earlier one of the same job has drawn and summed."""
        if not (self.tallies or self.sums):
            return self
        drawn = (
            earlier if earlier.tallies else replace(self, history=earlier.history, seconds=earlier.seconds)
        )
        if self.tallies:  # with another memory setting, a sampler may want chains of another length
            own = zip(drawn.tallies, self.tallies, strict=True)
            drawn = replace(drawn, tallies=tuple(replace(old, profile=new.profile) for old, new in own))
        sums = self.sums or earlier.sums
        return replace(drawn, exact=self.exact, notes=self.notes, sums=sums, same_spin=self.same_spin)

    def merged(self, other: "Run") -> "Run":
        """With an independent run of the same job. The sum can be reported, but not continued."""
        for run in (self, other):
            if not (run.tallies or run.sums):  # all is exact, and the other's terms would count twice
                return replace(run, seconds=self.seconds + other.seconds)
        tallies = self.totals or other.totals
        if self.tallies and other.tallies:
            tallies = tuple(own.merged(theirs) for own, theirs in zip(self.totals, other.totals, strict=True))
        sums, *others = [each for each in (self.sums, *self.other_sums, other.sums) if each] or [()]
        both = replace(self, cut=None, history=(), seconds=self.seconds + other.seconds)
        return replace(both, tallies=tallies, sums=sums, other_sums=tuple(others))

    def _tallies_with(self, outcome: Outcome) -> tuple[Tally, ...]:
        tallies, chain = list(self.tallies), outcome.chain
        tallies[chain.sampler] = tallies[chain.sampler].plus(outcome.rows, chain.steps, outcome.seconds)
        return tuple(tallies)


def known_error_of(estimates: Sequence[Estimate]) -> float:
    """Of the terms that have an error bar."""
    return math.sqrt(sum(estimate.known_variance for estimate in estimates))


def error_of(estimates: Sequence[Estimate]) -> float:
    return math.inf if any(estimate.unknown.any() for estimate in estimates) else known_error_of(estimates)
