"""The weight of one labelled diagram whose two ends are parts of the second-order wavefunction ψ⁽²⁾.

Such *dressed* diagrams give E(n) for n ≥ 5 with n − 4 explicit vertices <pq||rs>. Vertices 0 and 1 are the
top end, and the last two the bottom end. An end is either one second-order amplitude, on its inner vertex, or
½ t₂⁽¹⁾ t₂⁽¹⁾. A *spectator* is a line that enters and leaves a vertex with the same label.
docs/internals/walks.md explains why the walk averages over the choice of spectators.

This is the readable version of cython_core/walk/dressed_weight.pxd, which is tested against it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod

from .._base.arrays import Floats

Line = tuple[int, int, int]
"""A line of a diagram: its tail vertex, its head vertex and its spin orbital."""

PARTLY_SUMMED_ORDER = 6
"""The order of which some diagrams are summed exactly, and so have no weight in the walk."""
OWN_SHARE = 0.01
"""The fraction of a vertex's value that is left out of the average over spectators."""


@dataclass(frozen=True)
class DressedRules:
    """The tensors, over spin orbitals, that give a dressed diagram its value."""

    energies: Floats
    integrals: Floats
    """The integrals <pq||rs>, as [p, q, r, s]."""
    nholes: int
    """The number of occupied spin orbitals."""
    first: Floats
    """The amplitudes t₂⁽¹⁾[i, j, a, b], with the virtual orbitals counted from 0."""
    second: Mapping[int, Floats]
    """The amplitudes t₁⁽²⁾[i, a], t₂⁽²⁾[i, j, a, b] and t₃⁽²⁾[i, j, k, a, b, c], by their rank."""

    def plain_weight(self, lines: Sequence[Line], order: int) -> float:
        """Return the value of the diagram. Its sum over all connected sets of lines is E(order)."""
        value = 1.0
        following: dict[Line, Line] = {}
        for v in range(order):
            leaving, entering = ([line for line in lines if line[end] == v] for end in (0, 1))
            following.update(zip(entering, leaving, strict=True))
            labels = [label for _, _, label in leaving + entering]
            if v in _middle(order):
                value *= self.integrals[tuple(labels)]
            elif labels:
                paired = any(tail == (0 if v < 2 else order - 1) for tail, _, _ in lines)
                holes = [p for p in labels if p < self.nholes]
                particles = [p - self.nholes for p in labels if p >= self.nholes]
                table = self.first if paired else self.second[len(holes)]
                value *= table[(*holes, *particles)] * (0.5**0.5 if paired else 1)
        for cut in _middle(order)[1:]:
            value /= sum(self.energies[p] * ((tail < cut) - (head < cut)) for tail, head, p in lines)
        loops = len(_pieces(following.items()))
        return float(value) * (-1) ** (loops + sum(tail < head for tail, head, _ in lines))

    def weight(self, lines: Sequence[Line], order: int) -> float:
        """Return the weight in the walk: the average over the diagrams that differ only in spectators."""
        if is_summed(lines, order):
            return 0.0
        return sum(
            share * self.plain_weight(other, order) for share, other in with_other_spectators(lines, order)
        )


def is_summed(lines: Sequence[Line], order: int) -> bool:
    """Return whether the diagram is in the part of sixth order that is summed exactly."""
    if order != PARTLY_SUMMED_ORDER or any(sum(line[0] == v for line in lines) == 3 for v in (1, 4)):
        return False
    rank = sum(tail < 3 <= head for tail, head, _ in lines)
    halves = [
        _pieces([line for line in lines if v in line[:2]] for v in half) for half in (range(3), range(3, 6))
    ]
    return rank <= 2 or (rank <= 4 and any(len(pieces) > 1 for pieces in halves))


def with_other_spectators(lines: Sequence[Line], order: int) -> Iterator[tuple[float, list[Line]]]:
    """Yield each diagram that differs from this one only in its spectators, with its weight in the average.

    Each spectator is detached from its vertex, which joins its two lines into one *strand*. Other strands of
    the same connected piece that pass the vertex are then attached in its place.
    """
    strands = list(lines)
    passed: dict[int, list[Line]] = {v: [] for v in _middle(order)}
    for v in passed:
        for entering, leaving in product(list(strands), repeat=2):
            if entering[1] == v == leaving[0] and entering[2] == leaving[2]:
                joined = (entering[0], leaving[1], entering[2])
                strands = [joined, *(strand for strand in strands if strand not in (entering, leaving))]
                for above in passed.values():
                    above[:] = [joined if strand in (entering, leaving) else strand for strand in above]
                passed[v].append(joined)

    choices = [_alternatives(strands, v, spectators, order) for v, spectators in passed.items()]
    for chosen in product(*choices):
        rebuilt = []
        for strand in strands:
            tail, head, label = strand
            stops = [v for v, spectators in zip(passed, chosen, strict=True) if strand in spectators]
            path = [tail, *sorted(stops, reverse=tail > head), head]
            rebuilt += [(path[k], path[k + 1], label) for k in range(len(path) - 1)]
        shares = [
            (1 - OWN_SHARE) / len(groups) + OWN_SHARE * (set(group) == set(own))
            for groups, group, own in zip(choices, chosen, passed.values(), strict=True)
        ]
        yield prod(shares), rebuilt


def _alternatives(strands: list[Line], v: int, spectators: list[Line], order: int) -> list[tuple[Line, ...]]:
    """Return every set of strands that could be the spectators of vertex v, the present set included."""
    own_half = range(3) if v == 2 else range(3, order)
    vertices = own_half if order == PARTLY_SUMMED_ORDER else range(order)
    pieces = _pieces([strand for strand in strands if u in strand[:2]] for u in vertices)

    def homes(group: Iterable[Line]) -> list[int]:
        return sorted(next(k for k, piece in enumerate(pieces) if strand in piece) for strand in group)

    passing = [strand for strand in strands if prod(end - v for end in strand[:2]) < 0]
    taken = {label for tail, head, label in strands if v in (tail, head)}
    return [
        group
        for group in combinations(passing, len(spectators))
        if homes(group) == homes(spectators) and len({label for _, _, label in group} - taken) == len(group)
    ]


def _middle(order: int) -> range:
    """Return the vertices between the two ends, which are integrals."""
    return range(2, order - 2)


def _pieces(joints: Iterable[Iterable[Line]]) -> list[set[Line]]:
    """Return the connected pieces that remain when the sets of lines that overlap are merged."""
    pieces: list[set[Line]] = []
    for joint in filter(None, map(set, joints)):
        touching = [piece for piece in pieces if piece & joint]
        pieces = [piece for piece in pieces if not piece & joint] + [joint.union(*touching)]
    return pieces
