"""The terms that order 5 samples, as finite sums. No more triples are held than a batch of slabs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._integrals.orbitals import IRREPS
from ..._integrals.system import System
from ..._sampling.terms import FiniteSum, Sampler, StopFlag, Term
from ..dressed.crossed_ladder import CrossedLadder
from ..dressed.tensors import Tensor
from .costs import DRAW_OVER_VISIT
from .fingerprint import fingerprint_of
from .samplers import SingleTriples, TriplesSlabs


@dataclass(frozen=True)
class Unguided:
    name: str
    terms: tuple[Term, ...]
    count: int
    piece_cost: float
    values: Callable[[Ints, StopFlag], Floats]
    fingerprint: Callable[[], Floats]
    batch: int = 1

    def importance(self) -> None:
        return None


def finite_sum_of(sampler: Sampler, doubles: Tensor) -> FiniteSum:
    """The sum of all that one of the samplers of order 5 draws from."""
    system, fingerprint = doubles.system, cache(lambda: fingerprint_of(doubles))
    if isinstance(sampler, SingleTriples):
        return Unguided(sampler.name, sampler.terms, *_over_hole_triples(sampler, system), fingerprint)
    if isinstance(sampler, TriplesSlabs):
        return Unguided(sampler.name, sampler.terms, *_over_slabs(sampler, system), fingerprint)
    assert isinstance(sampler, CrossedLadder)

    def shares(pieces: Ints, stop: StopFlag) -> Floats:
        return sampler.shares(sampler.choices[pieces], stop)[:, None]

    count, batch = len(sampler.choices), sampler.shortest_chain
    return Unguided(sampler.name, sampler.terms, count, sampler.step_cost, shares, fingerprint, batch)


_Parts = tuple[int, float, Callable[[Ints, StopFlag], Floats]]
"""The count, the cost of a piece and the values."""


def _over_hole_triples(sampler: SingleTriples, system: System) -> _Parts:
    """A piece is ijk and a, with all b and c above it."""
    labels = system.spin_orbitals
    holes, weights = _hole_sets(system, 3)
    nparticles = len(labels.energies) - labels.nholes

    def values(pieces: Ints, stop: StopFlag) -> Floats:
        which, a = np.divmod(pieces, nparticles)
        return weights[which, None] * sampler.kernel.totals(
            np.column_stack([holes[which], labels.nholes + a]), stop
        )

    allowed = comb(nparticles, 3) / max(nparticles, 1) / (3 * len(np.unique(labels.irreps)))
    return len(holes) * nparticles, 1e-6 + allowed * sampler.step_cost / DRAW_OVER_VISIT, values


def _over_slabs(sampler: TriplesSlabs, system: System) -> _Parts:
    """Σ xᵀVx over the spectators. A piece is a batch of them."""
    interaction, labels = sampler.interaction, system.spin_orbitals
    slots = [slot for slot in range(6) if slot not in interaction.slots]
    holes, weights = _hole_sets(system, sum(slot < 3 for slot in slots))
    particles = _sets(range(labels.nholes, len(labels.energies)), 4 - holes.shape[1])
    total, batch = len(holes) * len(particles), interaction.batch

    def value(piece: int, stop: StopFlag) -> float:
        which, others = np.divmod(np.arange(piece * batch, min((piece + 1) * batch, total)), len(particles))
        triples = np.zeros((len(which), 6), np.intp)
        triples[:, slots] = np.hstack([holes[which], particles[others]])
        # The pair must make up the spin and the irrep of its spectators.
        spins, irreps = np.divmod(interaction.kinds(triples[:, slots]), IRREPS)
        kinds = (3 - spins) * IRREPS + irreps
        members = {kind: rows for kind in interaction.pairs if len(rows := np.flatnonzero(kinds == kind))}
        forms = interaction.forms(sampler.slabs(triples, members, stop))
        return sum(float(weights[which[rows]] @ forms[kind]) for kind, rows in members.items())

    def values(pieces: Ints, stop: StopFlag) -> Floats:
        return np.array([[0.0 if stop[0] else value(piece, stop)] for piece in pieces])

    return -(-total // batch), 1e-3 + min(batch, total) * sampler.slab_cost / 2, values


def _sets(labels: range, size: int) -> Ints:
    return np.array(list(combinations(labels, size)), np.intp).reshape(-1, size)


def _hole_sets(system: System, size: int) -> tuple[Ints, Floats]:
    """With their weights: in a closed shell one set stands also for the set with all spins flipped."""
    nholes = system.spin_orbitals.nholes
    sets = _sets(range(nholes), size)
    if not system.restricted:
        return sets, np.ones(len(sets))
    digits = nholes ** np.arange(size)
    weights = 1.0 + np.sign(np.sort((sets + nholes // 2) % nholes, axis=1) @ digits - sets @ digits)
    return sets[weights > 0], weights[weights > 0]
