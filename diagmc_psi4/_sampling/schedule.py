"""Defines the endless sequence of chains of a job. Every run computes a first part of that sequence.

The sequence depends on the seed alone, and not on the target, the steps asked for, the clock or the number of
workers. That is why a run can be resumed, or repeated on more threads, with the same result.

Chains come in rounds of growing length. The results up to the start of one round set the samplers' shares of
the next, so workers always have a whole round ahead of them and never wait at a barrier.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .jackknife import Jackknife
from .profile import Profile
from .tally import Tally

CHAIN_STREAMS = 1
"""The first spawn key of the chains' random streams. The warm-ups use 0."""
OPENING_CHAINS, OPENING_STEPS = 2, 50
"""Every sampler starts with short chains, so that the shortest run has an error bar."""
LONGEST_CHAIN_SECONDS = 0.15
SMALLEST_SHARE = 0.1
"""A sampler gets at least this fraction of an equal share, in case its variance so far is too low."""

Shares = tuple[float, ...]


@dataclass(frozen=True)
class Chain:
    """A chain is one unit of work: `steps` steps of the sampler with the number `sampler`."""

    position: int
    """The chain's place in the whole sequence."""
    sampler: int
    index: int
    """The chain's place among those of its own sampler."""
    steps: int

    def stream(self, seed: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(seed, spawn_key=(CHAIN_STREAMS, self.sampler, self.index))


def round_end(position: int) -> int:
    """Return the end of the round that holds this position: 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, …"""
    size = max(8, 1 << max(position.bit_length() - 3, 0))
    return (position // size + 1) * size


def opening_steps(profiles: Sequence[Profile]) -> int:
    """Return the fewest steps that give every sampler an error bar."""
    return sum(OPENING_CHAINS * _chain_length(profile, 0, 0) for profile in profiles)


def best_shares(estimates: Sequence[Jackknife]) -> Shares:
    """Return the share of the time that each sampler should get.

    A given total error is reached soonest with times in proportion to √(variance of a step × cost of a step).
    A sampler whose error bar is not yet trusted gets at least an equal share.
    """
    ideal = [math.sqrt(e.known_variance * e.steps * e.profile.step_cost) for e in estimates]
    total, equal = sum(ideal), 1 / len(estimates)
    return tuple(
        max(
            share / total if total else equal,
            equal if estimate.warning or estimate.unknown.any() else SMALLEST_SHARE * equal,
        )
        for share, estimate in zip(ideal, estimates, strict=True)
    )


class Cursor:
    """A cursor generates the chains of the sequence, starting after those that the tallies hold."""

    def __init__(self, tallies: Sequence[Tally]) -> None:
        self._profiles = [tally.profile for tally in tallies]
        self._steps = [tally.steps for tally in tallies]
        self._chains = [tally.chains for tally in tallies]
        self.position = sum(self._chains)

    @property
    def steps(self) -> int:
        return sum(self._steps)

    def advance(self, shares: Shares) -> Chain:
        """Return the next chain, and move past it."""
        sampler = min(range(len(shares)), key=lambda k: self._lead(k, shares[k]))
        steps = _chain_length(self._profiles[sampler], self._steps[sampler], self._chains[sampler])
        chain = Chain(self.position, sampler, self._chains[sampler], steps)
        self.position += 1
        self._chains[sampler] += 1
        self._steps[sampler] += steps
        return chain

    def _lead(self, sampler: int, share: float) -> tuple[int, float]:
        """Return how far ahead a sampler is. The sampler with the lowest value runs next.

        All samplers first run their opening chains, then reach their trusted steps, and then share the time.
        """
        profile, steps, chains = self._profiles[sampler], self._steps[sampler], self._chains[sampler]
        if chains < OPENING_CHAINS:
            return 0, chains
        if steps < profile.trusted_steps:
            return 1, steps / profile.trusted_steps
        return 2, steps * profile.step_cost / share


def _chain_length(profile: Profile, steps: int, chains: int) -> int:
    """Return the steps of a sampler's next chain, after it has run `steps` steps in `chains` chains.

    A chain is a small part of the steps so far, so that bins stay even and a target is not overshot.
    """
    if chains < OPENING_CHAINS:
        return min(profile.shortest_chain, OPENING_STEPS)
    growing = max(min(steps // 8, profile.trusted_steps // 48), steps // 32)
    return max(profile.shortest_chain, min(growing, int(LONGEST_CHAIN_SECONDS / profile.step_cost)))
