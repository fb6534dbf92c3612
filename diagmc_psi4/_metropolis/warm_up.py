"""Tunes a walk by running it. The outcome depends on the Hamiltonian and the seed alone."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Floats
from .._core.walk import SHAPE_TABLE, UPDATE_NAMES, Kernel
from .._sampling.terms import stream_state
from .space import Space
from .tuning import ORDERS, Tuning

_WORTH = {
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
"""How much an accepted update does to decorrelate the sign, for the time it takes."""
_ROUND_STEPS, _LONGEST_ROUND = 2000, 200_000
"""The first is for each order of the walk. Python, and so Ctrl-C, gets its turn between rounds."""
_SURVEY_ROUNDS, _SURVEY_HITS = 20, 10
_SURVEY_WORTH = 100
"""In visits to the reference state. At high orders the survey is mostly low, so it must soon be outvoted."""
_FEWEST_ROUNDS, _MOST_ROUNDS, _ENOUGH_REGROWTHS = 4, 14, 1000
_LEAST_SHARE = 0.25
"""Of an equal share of the steps, so that every order gets a useful error bar."""
_UNPHYSICAL_SHARE = 0.02
_SHAPE_FLOOR = 0.03


@dataclass(frozen=True)
class _Findings:
    """Sums over some rounds. Visits are divided by the weights they were made under, so rounds add up."""

    signed: Floats
    physical: Floats
    unphysical: Floats
    proposed: Floats
    accepted: Floats
    shapes: Floats

    def __add__(self, other: "_Findings") -> "_Findings":
        return _Findings(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def warm_up(
    space: Space, first_measured: int, unphysical_weight: float | None, seed: np.random.SeedSequence
) -> Tuning:
    """Orders below `first_measured` only serve as steps on the way up. An `unphysical_weight` is kept."""
    steps = _ROUND_STEPS * (space.highest - space.lowest + 1)
    tuning = _first_guess(space, unphysical_weight)
    found = _survey(space, tuning, steps, seed)
    tuning = _fitted(space, first_measured, tuning, found)
    for done in range(1, _MOST_ROUNDS + 1):
        found += _run(space, tuning, steps, seed)
        if unphysical_weight is None:
            tuning = replace(tuning, unphysical_weight=_unphysical_weight(tuning, found))
        tuning = _fitted(space, first_measured, tuning, found)
        if done >= _FEWEST_ROUNDS and found.accepted[0] >= _ENOUGH_REGROWTHS:
            break
        steps = min(2 * steps, _LONGEST_ROUND)
    return tuning


def _first_guess(space: Space, unphysical_weight: float | None) -> Tuning:
    shares = np.zeros(ORDERS)
    shares[0] = shares[space.orders] = 1
    return Tuning(
        unphysical_weight=1e-3 if unphysical_weight is None else unphysical_weight,
        excursion=1.0,
        order_weights=np.ones(ORDERS),
        shares=shares / shares.sum(),
        shapes=_normalised(space.possible_shapes()),
        rates=np.array([_WORTH[update] for update in space.updates]),
    )


def _survey(space: Space, tuning: Tuning, count: int, seed: np.random.SeedSequence) -> _Findings:
    """A first Σ|w| for each order from independent growths, which need no weights and cannot get stuck."""
    kernel, sums, trials = Kernel(space, tuning), np.zeros((2, ORDERS)), 0
    while trials < _SURVEY_ROUNDS * count and sums[1, space.orders].min() < _SURVEY_HITS:
        sums += kernel.survey(stream_state(seed.spawn(1)[0]), count)
        trials += count
    sums[0, 0] = trials
    by_order, by_update = np.zeros(ORDERS), np.zeros(len(UPDATE_NAMES))
    physical = _SURVEY_WORTH * sums[0] / trials
    return _Findings(by_order, physical, by_order, by_update, by_update, np.zeros(SHAPE_TABLE))


def _run(space: Space, tuning: Tuning, steps: int, seed: np.random.SeedSequence) -> _Findings:
    shapes = np.zeros(SHAPE_TABLE)
    visits, proposed, accepted = Kernel(space, tuning).run(
        stream_state(seed.spawn(1)[0]),
        np.array([steps], dtype=np.uint64),
        np.zeros(1, dtype=np.uint8),
        shapes,
    )
    positive, negative, unphysical = visits[0].T / tuning.order_weights
    unphysical /= tuning.unphysical_weight or 1.0
    return _Findings(positive - negative, positive + negative, unphysical, proposed[0], accepted[0], shapes)


def _unphysical_weight(tuning: Tuning, found: _Findings) -> float:
    physical, unphysical = (
        float(sums[1:] @ tuning.order_weights[1:]) for sums in (found.physical, found.unphysical)
    )
    if not (physical and unphysical):
        return tuning.unphysical_weight
    return min(_UNPHYSICAL_SHARE * physical / unphysical, 1.0)


def _fitted(space: Space, first_measured: int, tuning: Tuning, found: _Findings) -> Tuning:
    """The total's variance is Σ (Σ|w|)² / share over the orders, plus E² / share for the reference state."""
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
    seen = found.shapes + possible * (3 + _SHAPE_FLOOR * found.shapes.sum(axis=2, keepdims=True))
    regrowths = max(float(found.accepted[0]), 2.0)
    return replace(
        tuning,
        excursion=2 * float(found.proposed.sum()) / regrowths,
        order_weights=weights,
        shares=shares,
        shapes=_normalised(seen),
        rates=_rates(space, found),
    )


def _rates(space: Space, found: _Findings) -> Floats:
    def acceptance(update: str) -> float:
        both = [k for k, name in enumerate(space.updates) if name.replace("squeeze", "extend") == update]
        return float((found.accepted[both].sum() + 1) / (found.proposed[both].sum() + 1))

    return np.array(
        [
            _WORTH[name] * max(acceptance(name.replace("squeeze", "extend")), 0.01) ** 0.5
            for name in space.updates
        ]
    )


def _normalised(shapes: Floats) -> Floats:
    totals = shapes.sum(axis=2, keepdims=True)
    return shapes / np.where(totals > 0, totals, 1)
