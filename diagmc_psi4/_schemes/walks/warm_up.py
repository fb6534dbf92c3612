"""Tunes a walk by running it. The outcome depends on the Hamiltonian and the seed alone."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._core.walk import SHAPE_TABLE, Kernel
from ..._sampling.terms import stream_state
from .space import Space
from .tuning import ORDERS, Tuning

_WORTH = {
    "regrow": 0.7,
    "regrow end": 1.4,
    "mirror": 0.3,
    "extend 1": 1.7,
    "squeeze 1": 1.7,
    "shuffle": 2.0,
    "reorder": 0.5,
    "modify": 1.7,
    "relabel": 0.7,
    "hop": 2.0,
    "extend 2": 0.1,
    "squeeze 2": 0.1,
}
"""How much an accepted update does to decorrelate the sign, for the time it takes."""
_SEARCH_ROUNDS, _SEARCH_STEPS = 60, 1000
_FIT_STEPS = (2000, 4000, 8000, 16000)
"""Steps are for each order of the walk."""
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
    norders = space.highest - space.lowest + 1
    tuning = _first_guess(space, unphysical_weight)
    for _ in range(_SEARCH_ROUNDS):
        found = _run(space, tuning, norders * _SEARCH_STEPS, seed)
        visits = tuning.order_weights * (found.physical + tuning.unphysical_weight * found.unphysical)
        wanted = tuning.shares * visits.sum()
        if (visits >= wanted / 4).all():
            break
        tuning = replace(tuning, order_weights=_nudged(space, tuning.order_weights, wanted, visits))
    for steps in _FIT_STEPS:
        found += _run(space, tuning, norders * steps, seed)
        if unphysical_weight is None:
            tuning = replace(tuning, unphysical_weight=_unphysical_weight(tuning, found))
        tuning = _fitted(space, first_measured, tuning, found)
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


def _nudged(space: Space, weights: Floats, wanted: Floats, visits: Floats) -> Floats:
    """A bounded step towards equal shares, since the weights may be out by many powers of ten."""
    factors = np.clip((wanted + 1) / (visits + 1), 1 / 4, 4)
    nudged = weights.copy()
    nudged[space.orders] *= factors[space.orders] / factors[0]
    return nudged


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
    used = tuning.shares > 0
    shares = used * np.maximum(shares / (shares.sum() or 1.0), _LEAST_SHARE / used.sum())
    shares /= shares.sum()

    totals = found.physical + tuning.unphysical_weight * found.unphysical
    weights = np.ones(ORDERS)
    for order in range(space.lowest, space.highest + 1):
        # An order that was never met may well vanish. A huge weight would trap the walk if it does not.
        weights[order] = (
            shares[order] / shares[0] * max(totals[0], 1) / totals[order]
            if totals[order]
            else weights[order - 1]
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
