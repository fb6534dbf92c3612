"""The exact sum of one topology over all its labels.

    sign 2^-(equivalent pairs) Σ_labels Π_vertices <out₁ out₂||in₁ in₂> / Π_cuts (Σ ε_hole - Σ ε_particle)

Vertices are taken in from the top. What is carried from one to the next is an array over the lines that cross
the cut between them, for one choice of their spins at a time.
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
"""Elements. A larger block takes less time to make than to use, so keeping it would only cost memory."""
_VERTEX_BLOCKS = 2**4 * 6
"""Each leg a hole or a particle, times the choices of four spins that conserve spin."""


class Levels(Protocol):
    """The orbitals of one spin, occupied ones first."""

    @property
    def energies(self) -> Floats: ...

    @property
    def nocc(self) -> int: ...


class IndexSum(NamedTuple):
    energy: float
    abs_sum: float


@dataclass(frozen=True)
class _Step:
    """One vertex. Lines are numbered as in `Topology.lines`."""

    legs: tuple[int, ...]
    """out₁, out₂, in₁, in₂."""
    kept: tuple[int, ...]
    closed: tuple[int, ...]
    opened: tuple[int, ...]
    cut_axes: tuple[int, ...]
    """Puts the array of the cut above in the order kept, closed."""
    leg_axes: tuple[int, ...]
    """Puts the vertex in the order closed, opened."""


class IndexSums:
    """Sums for one Hamiltonian: its alpha and beta orbitals, and `block(spaces, spins)`, which gives (pq|rs).

    Arrays have a leading axis of two: the signed value, and the same made from magnitudes.
    """

    def __init__(self, orbitals: Sequence[Levels], block: Callable[[str, tuple[int, int]], Floats]) -> None:
        self._block = block
        self._restricted = orbitals[0] is orbitals[1]
        self._costs = {
            "o": [-levels.energies[: levels.nocc] for levels in orbitals],
            "v": [levels.energies[levels.nocc :] for levels in orbitals],
        }
        """What a hole or a particle of each spin adds to the excitation energy."""
        self._vertices: dict[tuple[str, Spins], Floats | None] = {}
        self._sums: dict[Topology, IndexSum] = {}

    def memory_needed(self, topology: Topology) -> int:
        """Peak bytes of `of`, on top of the integrals. It reads no integrals."""
        size = {space: max(map(len, costs)) for space, costs in self._costs.items()}
        spaces = _spaces(topology)
        cuts = [(size["o"] * size["v"]) ** level for level in topology.excitations]
        vertex = max(prod(size[spaces[line]] for line in step.legs) for step in _steps(topology))
        kept = min(_VERTEX_BLOCKS * _LARGEST_KEPT_VERTEX, 6 * sum(size.values()) ** 4)
        # Each cut stays in memory while those below it are summed. One at a time is also being reordered.
        return 16 * (sum(cuts) + max(cuts) + 3 * vertex + kept)

    def of(self, topology: Topology) -> IndexSum:
        if topology not in self._sums:
            signed, magnitude = self._descend(_steps(topology), _spaces(topology), {}, np.ones((2, 1)))
            factor = (2 if self._restricted else 1) / 2**topology.equivalent_pairs
            # Each cut was divided by its excitation energy, which is minus the denominator.
            sign = topology.sign * (-1) ** (topology.order - 1)
            total = IndexSum(float(sign * factor * signed) + 0.0, float(factor * magnitude))
            self._sums[topology] = self._sums[topology.mirrored()] = total
        return self._sums[topology]

    def _descend(self, steps: Sequence[_Step], spaces: str, spins: dict[int, int], above: Floats) -> Floats:
        """Sum over the labels of all lines that `steps` open. `above` is [2, kept × closed] of the first."""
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
        """[2, kept, opened] after one more vertex, or None where that vertex vanishes."""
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
        """<pq||rs> = (pr|qs) - (ps|qr)."""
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
    """All topologies of an order, unless they are too many to sum one by one."""
    check_summable(order)
    return list(topologies(order))


def check_summable(order: int) -> None:
    if order > _HIGHEST_SUMMED_ORDER:
        raise DiagMCError(
            f"Order {order} has over a million topologies, too many to sum one by one. Ask for an order up "
            f"to {_HIGHEST_SUMMED_ORDER}, for single topologies by ID, or for the energy by the auto scheme."
        )


def _spaces(topology: Topology) -> str:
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
    total = np.zeros(1)
    for vector in vectors:
        total = (total[:, None] + vector).ravel()
    return total
