"""Tune a walk by running it for a few rounds. The outcome depends only on the Hamiltonian and the seed.

A survey of independently grown diagrams first estimates each order's Σ|w|, the sum of the magnitudes of its
diagrams. Rounds of doubling length then refine the `Tuning`. No step of the warm-up enters the energy.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Floats
from .._core.walk import SHAPE_TABLE, UPDATE_NAMES, Kernel
from .._sampling.terms import stream_state
from .space import Space
from .tuning import ORDERS, Tuning

_USEFULNESS = {
    "regrow": 0.7,
    "regrow end": 2.2,
    "mirror": 0.3,
    "extend 1": 1.7,
    "squeeze 1": 1.7,
    "shuffle": 1.6,
    "reorder": 0.5,
    "modify": 1.4,
    "relabel": 0.7,
    "hop": 2.2,
    "extend 2": 0.1,
    "squeeze 2": 0.1,
}
"""The relative gain from one accepted update in decorrelating the sign, for the time that it takes."""
_ROUND_STEPS, _LONGEST_ROUND = 2000, 200_000
"""The steps of the first round for each order, and the most of any round. Ctrl-C acts between rounds."""
_SURVEY_ROUNDS, _SURVEY_HITS = 20, 10
"""The survey ends after this many rounds, or once every order has had this many diagrams with a weight."""
_SURVEY_VISITS = 100
"""The number of visits to the reference state that the survey counts as.

At high orders the survey usually underestimates Σ|w|, so the rounds must soon outweigh it.
"""
_FEWEST_ROUNDS, _MOST_ROUNDS, _ENOUGH_REGROWTHS = 4, 14, 1000
"""The warm-up ends between these numbers of rounds, once this many "regrow" updates have been accepted."""
_LEAST_SHARE = 0.25
"""The fraction of an equal share of the steps that each order gets at least, for a useful error bar."""
_UNPHYSICAL_SHARE = 0.02
"""The desired ratio of visits to unphysical diagrams to visits to physical ones."""
_SHAPE_FLOOR, _SHAPE_PRIOR_COUNT = 0.03, 3
"""The fraction of the counts, and the further count, that are spread over all possible shapes of a vertex."""
_FIRST_UNPHYSICAL_WEIGHT = 1e-3
_LEAST_ACCEPTANCE = 0.01


@dataclass(frozen=True)
class _Statistics:
    """The counts of one or more rounds.

    `signed`, `physical` and `unphysical` are visits by [order], divided by the tuned factors on their
    sampling weights, so that rounds with different tunings can be added. The first two are then proportional
    to E(n) and Σ|w|. `proposed` and `accepted` are by [update], and `shapes` is indexed as
    `Space.possible_shapes`.
    """

    signed: Floats
    physical: Floats
    unphysical: Floats
    proposed: Floats
    accepted: Floats
    shapes: Floats

    def __add__(self, other: "_Statistics") -> "_Statistics":
        return _Statistics(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def warm_up(
    space: Space, first_measured: int, unphysical_weight: float | None, seed: np.random.SeedSequence
) -> Tuning:
    """Return a tuning that minimises the variance of the sum of the orders from `first_measured` on.

    Lower orders only link those to the reference state. `unphysical_weight` is tuned too if it is None.
    """
    steps = _ROUND_STEPS * (space.highest - space.lowest + 1)
    tuning = _first_guess(space, unphysical_weight)
    found = _survey(space, tuning, steps, seed)
    tuning = _retuned(space, first_measured, tuning, found)
    for done in range(1, _MOST_ROUNDS + 1):
        found += _run(space, tuning, steps, seed)
        if unphysical_weight is None:
            tuning = replace(tuning, unphysical_weight=_unphysical_weight(tuning, found))
        tuning = _retuned(space, first_measured, tuning, found)
        if done >= _FEWEST_ROUNDS and found.accepted[0] >= _ENOUGH_REGROWTHS:
            break
        steps = min(2 * steps, _LONGEST_ROUND)
    return tuning


def _first_guess(space: Space, unphysical_weight: float | None) -> Tuning:
    shares = np.zeros(ORDERS)
    shares[0] = shares[space.orders] = 1
    return Tuning(
        unphysical_weight=_FIRST_UNPHYSICAL_WEIGHT if unphysical_weight is None else unphysical_weight,
        excursion=1.0,
        order_weights=np.ones(ORDERS),
        shares=shares / shares.sum(),
        shapes=_normalised(space.possible_shapes()),
        rates=np.array([_USEFULNESS[update] for update in space.updates]),
    )


def _survey(space: Space, tuning: Tuning, count: int, seed: np.random.SeedSequence) -> _Statistics:
    """Estimate each order's Σ|w| from independent growths, which need no tuning and cannot get stuck."""
    kernel, sums, trials = Kernel(space, tuning), np.zeros((2, ORDERS)), 0
    while trials < _SURVEY_ROUNDS * count and sums[1, space.orders].min() < _SURVEY_HITS:
        sums += kernel.survey(stream_state(seed.spawn(1)[0]), count)
        trials += count
    sums[0, 0] = trials
    by_order, by_update = np.zeros(ORDERS), np.zeros(len(UPDATE_NAMES))
    physical = _SURVEY_VISITS * sums[0] / trials
    return _Statistics(by_order, physical, by_order, by_update, by_update, np.zeros(SHAPE_TABLE))


def _run(space: Space, tuning: Tuning, steps: int, seed: np.random.SeedSequence) -> _Statistics:
    """Walk for one round, and return its counts."""
    shapes = np.zeros(SHAPE_TABLE)
    visits, proposed, accepted = Kernel(space, tuning).run(
        stream_state(seed.spawn(1)[0]),
        np.array([steps], dtype=np.uint64),
        np.zeros(1, dtype=np.uint8),
        shapes,
    )
    positive, negative, unphysical = visits[0].T / tuning.order_weights
    unphysical /= tuning.unphysical_weight or 1.0
    return _Statistics(positive - negative, positive + negative, unphysical, proposed[0], accepted[0], shapes)


def _unphysical_weight(tuning: Tuning, found: _Statistics) -> float:
    """Return the factor, at most 1, that gives the unphysical diagrams `_UNPHYSICAL_SHARE` of the visits."""
    physical, unphysical = (
        float(sums[1:] @ tuning.order_weights[1:]) for sums in (found.physical, found.unphysical)
    )
    if not (physical and unphysical):
        return tuning.unphysical_weight
    return min(_UNPHYSICAL_SHARE * physical / unphysical, 1.0)


def _retuned(space: Space, first_measured: int, tuning: Tuning, found: _Statistics) -> Tuning:
    """Return the tuning that is best for the counts so far.

    If order n gets the fraction f(n) of the steps, the variance of the total energy E is proportional to Σₙ
    (Σ|w|)ₙ² / f(n) + E² / f(0). That is least for f(n) ∝ (Σ|w|)ₙ, with f(0) ∝ |E| for the reference state.
    """
    measured = np.arange(ORDERS) >= first_measured
    shares = found.physical * measured
    shares[0] = abs(found.signed @ measured)
    used = (tuning.shares > 0).astype(float)
    shares = used * np.maximum(shares / (shares.sum() or 1.0), _LEAST_SHARE / used.sum())
    shares /= shares.sum()

    totals = found.physical + tuning.unphysical_weight * found.unphysical
    weights = np.ones(ORDERS)
    for order in range(space.lowest, space.highest + 1):
        # An order that was never met may well vanish. A huge weight would trap the walk if it does not.
        weights[order] = (
            shares[order] / shares[0] * totals[0] / totals[order] if totals[order] else weights[order - 1]
        )

    possible = _normalised(space.possible_shapes())
    seen = found.shapes + possible * (
        _SHAPE_PRIOR_COUNT + _SHAPE_FLOOR * found.shapes.sum(axis=2, keepdims=True)
    )
    regrowths = max(float(found.accepted[0]), 2.0)
    return replace(
        tuning,
        excursion=2 * float(found.proposed.sum()) / regrowths,
        order_weights=weights,
        shares=shares,
        shapes=_normalised(seen),
        rates=_rates(space, found),
    )


def _rates(space: Space, found: _Statistics) -> Floats:
    """Return the rate of each update: its usefulness times the square root of its acceptance.

    "extend" and "squeeze" are each other's inverses and need equal rates, so their counts are pooled.
    """

    def acceptance(update: str) -> float:
        both = [k for k, name in enumerate(space.updates) if name.replace("squeeze", "extend") == update]
        return float((found.accepted[both].sum() + 1) / (found.proposed[both].sum() + 1))

    return np.array(
        [
            _USEFULNESS[name] * max(acceptance(name.replace("squeeze", "extend")), _LEAST_ACCEPTANCE) ** 0.5
            for name in space.updates
        ]
    )


def _normalised(shapes: Floats) -> Floats:
    totals = shapes.sum(axis=2, keepdims=True)
    return shapes / np.where(totals > 0, totals, 1)
