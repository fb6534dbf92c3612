"""The exact value of one Hugenholtz topology: the sum over the spin orbitals on all its lines.

    sign 2^−(equivalent pairs) Σ_labels Π_vertices <out₁ out₂||in₁ in₂> / Π_cuts (Σ ε_i − Σ ε_a)

A cut lies between two neighbouring vertices. The vertices are contracted one by one from the top. The
intermediate is an array over the lines that cross the current cut, for one choice of their spins at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DiagMCError
from .topologies import Topology, topologies

Spins = tuple[int, ...]

_HIGHEST_SUMMED_ORDER = 6
_LARGEST_KEPT_VERTEX = 2**13
"""The most elements of a cached block of <pq||rs>. A larger block is quicker to build than to use."""
_VERTEX_BLOCKS = 2**4 * 6
"""The number of blocks of <pq||rs>: each index occupied or virtual, times six allowed sets of spins."""


class Levels(Protocol):
    """The orbitals of one spin, occupied ones first."""

    @property
    def energies(self) -> Floats: ...

    @property
    def nocc(self) -> int: ...


class IndexSum(NamedTuple):
    """The energy of a topology, and the sum of the magnitudes of its labelled diagrams."""

    energy: float
    abs_sum: float


@dataclass(frozen=True)
class _Step:
    """The contraction with one vertex. Lines are numbered as in `Topology.lines`."""

    legs: tuple[int, ...]
    """The lines out₁, out₂, in₁ and in₂ of the vertex."""
    kept: tuple[int, ...]
    """The lines that pass the vertex by."""
    closed: tuple[int, ...]
    """The lines that join the vertex to those above it, and are summed here."""
    opened: tuple[int, ...]
    """The lines that join the vertex to those below it."""
    cut_axes: tuple[int, ...]
    """The transposition that puts the intermediate of the cut above in the order kept, closed."""
    leg_axes: tuple[int, ...]
    """The transposition that puts the vertex in the order closed, opened."""


class IndexSums:
    """The exact values of topologies for one Hamiltonian.

    It is given the alpha and the beta orbitals, and `block(spaces, spins)`, which returns (pq|rs). Its arrays
    have a leading axis of length 2: the signed value, and the same sum over magnitudes.
    """

    def __init__(self, orbitals: Sequence[Levels], block: Callable[[str, tuple[int, int]], Floats]) -> None:
        self._block = block
        self._restricted = orbitals[0] is orbitals[1]
        self._costs = {
            "o": [-levels.energies[: levels.nocc] for levels in orbitals],
            "v": [levels.energies[levels.nocc :] for levels in orbitals],
        }
        """What each orbital adds to an excitation energy, by space and spin: −ε_i or ε_a."""
        self._vertices: dict[tuple[str, Spins], Floats | None] = {}
        self._sums: dict[Topology, IndexSum] = {}

    def memory_needed(self, topology: Topology) -> int:
        """Return the peak bytes that `of` needs beside the integrals, without reading any."""
        size = {space: max(map(len, costs)) for space, costs in self._costs.items()}
        spaces = _spaces(topology)
        cuts = [(size["o"] * size["v"]) ** level for level in topology.excitations]
        vertex = max(prod(size[spaces[line]] for line in step.legs) for step in _steps(topology))
        kept = min(_VERTEX_BLOCKS * _LARGEST_KEPT_VERTEX, 6 * sum(size.values()) ** 4)
        # Each cut stays in memory while those below it are summed. One at a time is also being reordered.
        return 16 * (sum(cuts) + max(cuts) + 3 * vertex + kept)

    def of(self, topology: Topology) -> IndexSum:
        """Return the value of a topology. It is cached, also for the mirror image."""
        if topology not in self._sums:
            signed, magnitude = self._descend(_steps(topology), _spaces(topology), {}, np.ones((2, 1)))
            factor = (2 if self._restricted else 1) / 2**topology.equivalent_pairs
            # Each cut was divided by its excitation energy, which is minus the denominator.
            sign = topology.sign * (-1) ** (topology.order - 1)
            total = IndexSum(float(sign * factor * signed) + 0.0, float(factor * magnitude))
            self._sums[topology] = self._sums[topology.mirrored()] = total
        return self._sums[topology]

    def _descend(self, steps: Sequence[_Step], spaces: str, spins: dict[int, int], above: Floats) -> Floats:
        """Contract the remaining vertices, and return the two sums.

        `above` is the intermediate [2, kept × closed] of the first step, and `spins` has the spins of its
        lines.
        """
        step, total = steps[0], np.zeros(2)
        for choice in product((0, 1), repeat=len(step.opened)):
            if self._restricted and not spins and choice[0]:
                continue  # Flipping every spin gives the same again.
            chosen = spins | dict(zip(step.opened, choice, strict=True))
            below = self._take_in(step, spaces, chosen, above)
            if below is None:
                continue
            if len(steps) == 1:
                return below.reshape(2)
            kept, opened = (
                [self._costs[spaces[line]][chosen[line]] for line in lines]
                for lines in (step.kept, step.opened)
            )
            below /= _outer_sum(kept)[:, None] + _outer_sum(opened)
            below = below.reshape(2, *map(len, kept + opened)).transpose(steps[1].cut_axes).reshape(2, -1)
            total += self._descend(steps[1:], spaces, chosen, below)
            del below
        return total

    def _take_in(self, step: _Step, spaces: str, spins: dict[int, int], above: Floats) -> Floats | None:
        """Return the intermediate [2, kept, opened] after one more vertex, or None if that vanishes."""
        key = "".join([spaces[line] for line in step.legs]), tuple([spins[line] for line in step.legs])
        vertex = self._vertices[key] if key in self._vertices else self._vertex(*key)
        if vertex is None or vertex[0].size <= _LARGEST_KEPT_VERTEX:
            self._vertices[key] = vertex
        if vertex is None:
            return None
        vertex = vertex.transpose(step.leg_axes)
        closed = prod(vertex.shape[1 : 1 + len(step.closed)])
        return above.reshape(2, -1, closed) @ vertex.reshape(2, closed, -1)

    def _vertex(self, spaces: str, spins: Spins) -> Floats | None:
        """Return a block of <pq||rs> = (pr|qs) − (ps|qr) as [2, p, q, r, s], or None if it is zero."""
        shape = [len(self._costs[space][spin]) for space, spin in zip(spaces, spins, strict=True)]
        if sum(spins[:2]) != sum(spins[2:]) or 0 in shape:
            return None
        p, q, r, s = tuple(spaces)
        vertex = np.zeros((2, *shape))
        if spins[0] == spins[2]:
            vertex[0] += self._block(p + r + q + s, (spins[0], spins[1])).transpose(0, 2, 1, 3)
        if spins[0] == spins[3]:
            vertex[0] -= self._block(p + s + q + r, (spins[0], spins[1])).transpose(0, 2, 3, 1)
        np.abs(vertex[0], out=vertex[1])
        return vertex if vertex[1].any() else None


def summable_topologies(order: int) -> list[Topology]:
    """Return all topologies of an order, or refuse if they are too many to sum one by one."""
    check_summable(order)
    return list(topologies(order))


def check_summable(order: int) -> None:
    if order > _HIGHEST_SUMMED_ORDER:
        raise DiagMCError(
            f"Order {order} has over a million topologies, too many to sum one by one. Ask for an order up "
            f"to {_HIGHEST_SUMMED_ORDER}, for single topologies by ID, or for the energy by the auto scheme."
        )


def _spaces(topology: Topology) -> str:
    """Return 'o' for each hole line and 'v' for each particle line."""
    return "".join("o" if start < end else "v" for start, end in topology.lines)


def _steps(topology: Topology) -> list[_Step]:
    order, steps = topology.order, []
    crossing: tuple[int, ...] = ()
    for v in range(order):
        legs = (v, order + v, topology.first.index(v), order + topology.second.index(v))
        kept = tuple(line for line in crossing if line not in legs)
        closed = tuple(line for line in crossing if line in legs)
        opened = tuple(line for line in legs if line not in crossing)
        cut_axes = (0, *(1 + crossing.index(line) for line in kept + closed))
        leg_axes = (0, *(1 + legs.index(line) for line in closed + opened))
        steps.append(_Step(legs, kept, closed, opened, cut_axes, leg_axes))
        crossing = kept + opened
    return steps


def _outer_sum(vectors: Sequence[Floats]) -> Floats:
    """Return every sum of one element of each vector, flattened with the last vector running fastest."""
    total = np.zeros(1)
    for vector in vectors:
        total = (total[:, None] + vector).ravel()
    return total
