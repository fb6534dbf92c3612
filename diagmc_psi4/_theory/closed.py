"""Generate the connected diagrams of <top| V … V |bottom>, where both ends are products of amplitudes.

A diagram is a graph whose nodes are the amplitudes and the vertices V. Its value is the sum, over all labels
of its lines, of the product of their tensors, times

    (−1)^(hole lines + loops) / (permutations of equivalent lines × symmetries of the graph)

These are the rules for antisymmetrised diagrams in Shavitt and Bartlett, Many-Body Methods in Chemistry and
Physics (Cambridge, 2009). fifth_order.py evaluates the diagrams by einsum.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, permutations, product
from math import factorial, prod
from string import ascii_letters

Adjacency = tuple[tuple[int, ...], ...]
"""The number of lines from node u to node w, as [u][w]. Nodes run upward, so u < w is a particle line."""


@dataclass(frozen=True)
class ClosedDiagram:
    """A diagram as an einsum: its value is `coefficient` times the full contraction of its tensors."""

    coefficient: float
    subscripts: tuple[str, ...]
    """The indices of each node, from the bottom up.

    An amplitude has its occupied indices first, and a vertex has the pqrs of <pq||rs> or the pq of f_pq.
    """
    holes: str
    """The indices that are hole lines, and so run over occupied orbitals."""


@cache
def closed_diagrams(
    bottom: tuple[int, ...], vertices: int, top: tuple[int, ...], mirror: bool = False, one_body: bool = False
) -> tuple[ClosedDiagram, ...]:
    """Return the diagrams between amplitudes of the given excitation ranks. No denominators are implied.

    Amplitudes of one rank at one end are the same tensor T, so (2, 2) stands for T²/2. With `mirror`, the two
    ends hold the same tensors, and a diagram also stands for its reflection. With `one_body`, the
    vertices are f_ia in place of <pq||rs>.

    >>> closed_diagrams((2,), 1, ())
    (ClosedDiagram(coefficient=0.25, subscripts=('cdab', 'cdab'), holes='cd'),)
    """
    degrees = (*bottom, *(1 if one_body else 2,) * vertices, *top)
    # Nodes of one level share no line.
    levels = (*(0,) * len(bottom), *range(1, vertices + 1), *(vertices + 1,) * len(top))
    relabellings = [
        order
        for order in permutations(range(len(degrees)))
        if all((levels[u], degrees[u]) == (levels[w], degrees[w]) for u, w in enumerate(order))
    ]

    def first_alike(adjacency: Adjacency) -> Adjacency:
        """Return the smallest of the matrices that draw the same diagram, to stand for them all."""
        forms = [adjacency]
        if mirror:
            forms.append(tuple(column[::-1] for column in zip(*adjacency, strict=True))[::-1])
        return min(
            tuple(tuple(form[u][w] for w in order) for u in order) for form in forms for order in relabellings
        )

    found = filter(_connected, _adjacencies(degrees, degrees, levels))
    if one_body:
        nodes = range(len(bottom), len(bottom) + vertices)
        found = filter(lambda adjacency: all(_turns_back(adjacency, u) for u in nodes), found)
    counts = Counter(map(first_alike, found))
    return tuple(_written_out(form, count / len(relabellings), len(bottom)) for form, count in counts.items())


def _adjacencies(
    outgoing: tuple[int, ...], room: tuple[int, ...], levels: tuple[int, ...]
) -> Iterator[Adjacency]:
    """Yield every way to fill the last rows of an adjacency matrix.

    `outgoing` counts the lines that leave each of those nodes, and `room` the lines that each node can still
    receive. Nodes with equal `levels` are not joined.
    """
    if not outgoing:
        yield ()
        return
    level = levels[len(levels) - len(outgoing)]
    choices = [range(1 if other == level else free + 1) for free, other in zip(room, levels, strict=True)]
    for row in product(*choices):
        if sum(row) == outgoing[0]:
            left = tuple(free - used for free, used in zip(room, row, strict=True))
            yield from ((row, *rest) for rest in _adjacencies(outgoing[1:], left, levels))


def _connected(adjacency: Adjacency) -> bool:
    reached = {0}
    for _ in adjacency:
        reached |= {w for u in reached for w, lines in enumerate(adjacency[u]) if lines}
    return len(reached) == len(adjacency)


def _turns_back(adjacency: Adjacency, node: int) -> bool:
    """Return whether a one-body vertex is f_ia or f_ai. The other blocks of the Fock matrix belong to H₀."""
    return sum(adjacency[node][:node]) == sum(row[node] for row in adjacency[:node])


def _written_out(adjacency: Adjacency, weight: float, nbottom: int) -> ClosedDiagram:
    """Return a graph as an einsum. `weight` is its symmetry factor, and `nbottom` nodes are in the ket."""
    nodes = range(len(adjacency))
    lines = [(u, w) for u in nodes for w in nodes for _ in range(adjacency[u][w])]
    first_out = [0, *accumulate(map(sum, adjacency))]
    incoming = [[line for line, (_, head) in enumerate(lines) if head == w] for w in nodes]

    # A line that enters slot s of a node goes on as the line that leaves slot s.
    following = {line: first_out[w] + slot for w in nodes for slot, line in enumerate(incoming[w])}
    loops = 0
    while following:
        line = next(iter(following))
        while line in following:
            line = following.pop(line)
        loops += 1

    subscripts = []
    for u in nodes:
        leaving = ascii_letters[first_out[u] : first_out[u + 1]]
        entering = "".join(ascii_letters[line] for line in incoming[u])
        subscripts.append(entering + leaving if u < nbottom else leaving + entering)
    holes = "".join(ascii_letters[line] for line, (u, w) in enumerate(lines) if u > w)
    equivalent = prod(factorial(count) for row in adjacency for count in row)
    return ClosedDiagram((-1) ** (len(holes) + loops) * weight / equivalent, tuple(subscripts), holes)
