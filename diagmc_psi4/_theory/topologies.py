"""Hugenholtz topologies, and the IDs that the paper's supplement gives them.

Vertex 0 is at the top. Each of two permutations sends a line from vertex v to vertex P[v], so their matrices
add up to the adjacency matrix. A line that runs down (above the diagonal) is a hole line. With permutations
ranked in lexicographic order, the ID is the least n! rank(P1) + rank(P2) among the pairs with that matrix.

>>> triple = Topology.from_id(4, 233)
>>> triple.first, triple.second, triple.excitation_class
((1, 2, 3, 0), (2, 3, 1, 0), 'T')
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, permutations
from math import factorial
from numbers import Integral

import numpy as np

from .._base.arrays import Ints
from .._base.errors import DiagMCError

Permutation = tuple[int, ...]

HIGHEST_ORDER = 10
HIGHEST_LISTED_ORDER = 7
_LEVEL_LETTERS = "0SDTQPH789X"
"""The letter of each excitation level: singles, doubles, triples, quadruples and so on."""


@dataclass(frozen=True)
class Topology:
    """A connected diagram without labels, held as the pair of permutations that gives its ID."""

    first: Permutation
    second: Permutation

    @classmethod
    def of(cls, first: Sequence[int], second: Sequence[int]) -> "Topology":
        """Return the topology whose adjacency matrix is the sum of these two permutations."""
        low, high = list(first), list(second)
        for cycle in _exchange_cycles(first, second):
            if first[cycle[0]] > second[cycle[0]]:
                for vertex in cycle:
                    low[vertex], high[vertex] = second[vertex], first[vertex]
        return cls(tuple(low), tuple(high))

    @classmethod
    def from_id(cls, order: int, number: int) -> "Topology":
        """Return the topology of an order that has this ID, or refuse a number that is no ID."""
        _check_order(order)
        cure = f"`diagmc diagrams {order}` lists the IDs."
        if order > HIGHEST_LISTED_ORDER:
            cure = f"An ID is {order}! rank(P1) + rank(P2), for a connected pair with no fixed point."
        if isinstance(number, Integral) and 0 <= number < factorial(order) ** 2:
            pair = [_unrank(order, rank) for rank in divmod(int(number), factorial(order))]
            if all(map(_is_derangement, pair)) and _is_connected(*pair):
                topology = cls.of(*pair)
                if topology.id == number:
                    return topology
                cure = f"That adjacency matrix goes by its lowest number: use {topology.id}."
        raise DiagMCError(f"{number} is not the ID of a topology of order {order}. {cure}")

    @property
    def order(self) -> int:
        return len(self.first)

    @property
    def id(self) -> int:
        return factorial(self.order) * _rank(self.first) + _rank(self.second)

    @property
    def lines(self) -> tuple[tuple[int, int], ...]:
        """The tail and the head of each line: first those of `first`, then those of `second`."""
        return (*enumerate(self.first), *enumerate(self.second))

    @property
    def adjacency(self) -> Ints:
        """The number of lines from each vertex to each other, as [tail, head]."""
        identity = np.eye(self.order, dtype=np.intp)
        return identity[list(self.first)] + identity[list(self.second)]

    @property
    def equivalent_pairs(self) -> int:
        """The number of pairs of lines with the same tail and head. Each gives a factor of ½."""
        return sum(one == other for one, other in zip(self.first, self.second, strict=True))

    @property
    def multiplicity(self) -> int:
        """The number of ordered pairs of permutations that add up to the adjacency matrix."""
        return 2 ** (len(_exchange_cycles(self.first, self.second)) - self.equivalent_pairs)

    @property
    def sign(self) -> int:
        """The sign (−1)^(hole lines + loops).

        It holds for vertices <out₁ out₂||in₁ in₂>, in which out₁ and in₁ are lines of the first permutation.
        """
        holes = sum(start < end for start, end in self.lines)
        return -1 if (holes + len(_cycles(self.first)) + len(_cycles(self.second))) % 2 else 1

    @property
    def excitations(self) -> tuple[int, ...]:
        """The excitation level between each two neighbouring vertices, from the top."""
        lines = self.lines
        return tuple(sum(start < cut <= end for start, end in lines) for cut in range(1, self.order))

    @property
    def excitation_class(self) -> str:
        """The excitation levels as letters, such as S, D, T or Q at order 4.

        The first and the last level are always doubles, and are left out.
        """
        return "".join(_LEVEL_LETTERS[level] for level in self.excitations[1:-1]) or "D"

    def mirrored(self) -> "Topology":
        """Return the diagram upside down, with its arrows reversed. Real integrals give it the same value."""
        last = self.order - 1
        flipped = [[last - p.index(last - v) for v in range(self.order)] for p in (self.first, self.second)]
        return Topology.of(*flipped)


def topologies(order: int) -> Iterator[Topology]:
    """Return the connected topologies of an order, by rising ID."""
    _check_order(order)
    if order > HIGHEST_LISTED_ORDER:
        raise DiagMCError(
            f"Order {order} has too many topologies to list (order 7 already has 1,232,280). "
            f"Ask for an order up to {HIGHEST_LISTED_ORDER}, or for single topologies by ID."
        )
    derangements = filter(_is_derangement, permutations(range(order)))
    return (
        topology
        for first, second in combinations_with_replacement(derangements, 2)
        if (topology := Topology.of(first, second)).first == first and _is_connected(first, second)
    )


def _check_order(order: int) -> None:
    if not (isinstance(order, Integral) and 2 <= order <= HIGHEST_ORDER):
        raise DiagMCError(f"The order must be a whole number from 2 to {HIGHEST_ORDER}, not {order!r}.")


def _is_derangement(permutation: Permutation) -> bool:
    """Return whether a permutation has no fixed point, so that no line returns to its own vertex."""
    return all(start != end for start, end in enumerate(permutation))


def _is_connected(first: Permutation, second: Permutation) -> bool:
    # As many lines leave any set of vertices as enter it, so following the arrows reaches all that is joined.
    reached = [0]
    for vertex in reached:
        reached.extend({first[vertex], second[vertex]}.difference(reached))
    return len(reached) == len(first)


def _cycles(permutation: Sequence[int]) -> list[list[int]]:
    """Return the cycles of a permutation, each starting with its lowest member."""
    cycles, seen = [], set()
    for vertex in range(len(permutation)):
        cycle = []
        while vertex not in seen:
            seen.add(vertex)
            cycle.append(vertex)
            vertex = permutation[vertex]
        if cycle:
            cycles.append(cycle)
    return cycles


def _exchange_cycles(first: Sequence[int], second: Sequence[int]) -> list[list[int]]:
    """Return the cycles of P1⁻¹P2: the sets of rows that P1 and P2 can trade without changing their sum."""
    return _cycles([first.index(end) for end in second])


def _rank(permutation: Permutation) -> int:
    """Return the place of a permutation in lexicographic order, counted from 0."""
    rank = 0
    for place, value in enumerate(permutation):
        rank = rank * (len(permutation) - place) + sum(later < value for later in permutation[place:])
    return rank


def _unrank(order: int, rank: int) -> Permutation:
    unused, values = list(range(order)), []
    while unused:
        place, rank = divmod(rank, factorial(len(unused) - 1))
        values.append(unused.pop(place))
    return tuple(values)
