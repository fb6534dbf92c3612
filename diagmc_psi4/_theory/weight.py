"""The weight of one labelled Hugenholtz diagram, by the paper's rules.

    w = (−1)^(hole lines + loops) 2^−(equivalent pairs) Π <pq||rs> / Π (Σ ε_i − Σ ε_a) / multiplicity

There is an integral for each vertex, and a denominator for each cut between two neighbouring vertices. This
is the readable version of cython_core/walk/bare_weight.pxd, which is tested against it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from .._base.arrays import Floats
from .topologies import Permutation, Topology


@dataclass(frozen=True)
class Diagram:
    """A topology, as two permutations of its vertices, with a spin orbital on each line."""

    first: Permutation
    second: Permutation
    labels: tuple[int, ...]
    """The spin orbital of each line v → first[v], and then of each line v → second[v]."""

    @classmethod
    def from_lines(cls, lines: Sequence[tuple[int, int, int]]) -> "Diagram":
        """Return the diagram of these (tail, head, label) lines, by dividing them into two permutations.

        Two lines that leave one vertex, or enter one, must go to different permutations. Those conditions
        link the lines into closed chains of even length, along which the two take turns.

        >>> Diagram.from_lines([(0, 1, 0), (0, 1, 1), (1, 0, 2), (1, 0, 3)])
        Diagram(first=(1, 0), second=(1, 0), labels=(0, 2, 1, 3))
        """
        left = list(lines)
        first: list[tuple[int, int, int]] = []
        second: list[tuple[int, int, int]] = []
        while left:
            following = [line for line in left if second and line[0] == second[-1][0]]
            first.append((following or left)[0])
            left.remove(first[-1])
            second.append(next(line for line in left if line[1] == first[-1][1]))
            left.remove(second[-1])
        _, heads, labels = zip(*sorted(first), *sorted(second), strict=True)
        return cls(heads[: len(first)], heads[len(first) :], labels)

    @property
    def lines(self) -> list[tuple[int, int, int]]:
        ends = Topology(self.first, self.second).lines
        return [(tail, head, label) for (tail, head), label in zip(ends, self.labels, strict=True)]

    @property
    def physical(self) -> bool:
        """Whether the diagram is connected, and has no line from a vertex to itself."""
        reached = {0}
        for _ in self.first:
            reached |= {head for tail, head, _ in self.lines if tail in reached}
        return len(reached) == len(self.first) and all(tail != head for tail, head, _ in self.lines)

    def weight(self, energies: Floats, integrals: Floats) -> float:
        """Return w, whose sum over all pairs of permutations and all labels is E(n).

        `energies` is ε[p], and `integrals` is <pq||rs> as [p, q, r, s].
        """
        if not self.physical:
            return 0.0
        shape, order = Topology(self.first, self.second), len(self.first)
        value = shape.sign / 2**shape.equivalent_pairs / shape.multiplicity
        one, other = self.labels[:order], self.labels[order:]
        for v in range(order):
            value *= integrals[one[v], other[v], one[self.first.index(v)], other[self.second.index(v)]]
        for cut in range(1, order):
            holes = sum(energies[label] for tail, head, label in self.lines if tail < cut <= head)
            particles = sum(energies[label] for tail, head, label in self.lines if head < cut <= tail)
            value /= holes - particles
        return float(value)


def labellings(first: Permutation, second: Permutation, nholes: int, nlabels: int) -> Iterator[Diagram]:
    """Yield every diagram with occupied orbitals on the lines that run down, and virtual ones on the rest.

    Of the `nlabels` spin orbitals, the first `nholes` are occupied.
    """
    ends = Topology(first, second).lines
    choices = [range(nholes) if tail <= head else range(nholes, nlabels) for tail, head in ends]
    return (Diagram(first, second, labels) for labels in product(*choices))
