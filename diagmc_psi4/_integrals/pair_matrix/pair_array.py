"""Storage of an x[i, k, a, c] with two occupied and two virtual indices, without what symmetry repeats or
forbids.

There is one matrix [pair ik, pair ac] for each irrep. If i and k have one spin, and a and c too, or for a
closed shell, then x[i, k, a, c] = x[k, i, c, a]. Such an array is *folded*: it keeps only i ≥ k and a ≥ c of

    x± = (x[i, k, a, c] ± x[i, k, c, a]) / 2

In names, i and k are the `holes`, and a and c the `particles`, as in the diagrams.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._base.arrays import Floats, Ints
from ..._base.parallel import round_into, spans, zeros
from ..._core.pair_blocks import Action, PairBlocks
from ..orbitals import Orbitals

Sides = tuple[Orbitals, Orbitals]
EVEN, ODD, PLAIN = 1, -1, 0
"""The sign of a part: x+, x−, or all of an x that is not folded."""


def irreps_of(orbitals: Orbitals, space: str) -> Ints:
    return orbitals.irreps[orbitals.span(space)]


def irrep_count(orbitals: Sequence[Orbitals]) -> int:
    """Return the number of irreps of the smallest point group that holds these orbitals' irreps."""
    return 1 << max(int(one.irreps.max(initial=0)) for one in orbitals).bit_length()


@dataclass(frozen=True, eq=False)
class Part:
    """The matrix of one irrep and one sign."""

    irrep: int
    sign: int
    values: Floats
    """A view of the array, as [pair ik, pair ac]."""
    holes: Ints
    """The orbitals i and k, as [2, row]. The pairs i = k come last, and x− has none."""
    particles: Ints
    """The orbitals a and c, as [2, column], in the order of `Pairs`."""
    hole_energies: Floats
    """The sum ε_i + ε_k of each row."""
    particle_energies: Floats
    """The sum ε_a + ε_c of each column."""

    def denominators(self, rows: slice) -> Floats:
        """Return D = ε_i + ε_k − ε_a − ε_c for these rows, as [pair ik, pair ac]."""
        return self.hole_energies[rows, None] - self.particle_energies


class PairArray:
    """An x[i, k, a, c] as a list of `parts`, which are views of the flat array `values`."""

    def __init__(
        self, holes: Sides, particles: Sides, signs: tuple[int, ...], nirrep: int, dtype: DTypeLike = float
    ) -> None:
        """Allocate zeros for the parts with these signs. `holes` has the orbitals of i and k."""
        self.holes, self.particles, self.folded = holes, particles, PLAIN not in signs
        self.nirrep, self._signs = nirrep, signs
        self.particle_counts = np.array(
            [np.bincount(irreps_of(one, "v"), minlength=nirrep) for one in particles]
        )
        """The number of virtual orbitals, as [a or c, irrep]."""
        hole_pairs, particle_pairs = self._listed(holes, "o"), self._listed(particles, "v")
        layout = []
        for irrep, (rows, columns) in enumerate(zip(hole_pairs, particle_pairs, strict=True)):
            alike = (rows[0] == rows[1]) & self.folded
            for sign in signs:
                kept = rows[:, ~alike] if sign == ODD else np.hstack([rows[:, ~alike], rows[:, alike]])
                if kept.size and columns.size:
                    layout.append((irrep, sign, kept, columns))
        # The kernel reads a row that is not stored at the start, so there must be room for one.
        size = sum(rows.shape[1] * columns.shape[1] for *_, rows, columns in layout)
        self.values = zeros(max(size, *(columns.shape[1] for columns in particle_pairs)), dtype)

        e_holes, e_particles = (
            _side_by_side([one.energies[one.span(space)] for one in sides])
            for sides, space in ((holes, "o"), (particles, "v"))
        )
        self.parts: list[Part] = []
        places, start = np.full((2, holes[0].nocc, holes[1].nocc), -1, np.intp), 0
        for irrep, sign, rows, columns in layout:
            (i, k), (a, c) = rows, columns
            values = self.values[start : start + len(i) * len(a)].reshape(len(i), len(a))
            energies = e_holes[0, i] + e_holes[1, k], e_particles[0, a] + e_particles[1, c]
            self.parts.append(Part(irrep, sign, values, rows, columns, *energies))
            places[int(sign == ODD), i, k] = start + len(a) * np.arange(len(i))
            start += values.size
        self.kernel = PairBlocks(
            self.values,
            np.maximum(places, places.swapaxes(1, 2)).copy() if self.folded else places,
            np.array([np.searchsorted(a, np.arange(particles[0].nvir)) for a, _ in particle_pairs]),
            np.array([np.searchsorted(irreps_of(one, "v"), np.arange(self.nirrep + 1)) for one in particles]),
            _side_by_side([irreps_of(one, "o") for one in holes]),
            e_holes,
            e_particles,
            self.folded,
        )

    def rounded(self) -> "PairArray":
        """Return a copy in single precision."""
        copy = PairArray(self.holes, self.particles, self._signs, self.nirrep, np.float32)
        round_into(copy.values, self.values)
        return copy

    def _listed(self, sides: Sides, space: str) -> list[Ints]:
        """Return the stored pairs of occupied ('o') or virtual ('v') orbitals, as [irrep][2, pair]."""
        products = irreps_of(sides[0], space)[:, None] ^ irreps_of(sides[1], space)
        allowed = np.tri(len(products), dtype=bool) if self.folded else True
        return [np.array(np.nonzero((products == irrep) & allowed)) for irrep in range(self.nirrep)]

    def part(self, irrep: int, sign: int) -> Part:
        return next(part for part in self.parts if (part.irrep, part.sign) == (irrep, sign))

    def pieces(self, doubles: int) -> Iterator[tuple[list[Part], slice]]:
        """Yield ranges of rows that fill about so many doubles as matrices [a, c], with the parts that have
        them.
        """
        most = max(1, doubles // max(1, self.particles[0].nvir * self.particles[1].nvir))
        for irrep in range(self.nirrep):
            parts, start = [part for part in self.parts if part.irrep == irrep], 0
            for stop in sorted({len(part.values) for part in parts}):
                present = [part for part in parts if len(part.values) >= stop]
                for span in spans(stop - start, most):
                    yield present, slice(start + span.start, start + span.stop)
                start = stop


def _side_by_side(arrays: list[Any]) -> Any:
    """Stack two arrays as [2, n], padding the shorter with zeros."""
    both = np.zeros((2, max(map(len, arrays))), np.result_type(*arrays))
    for row, array in zip(both, arrays, strict=True):
        row[: len(array)] = array
    return both


@dataclass(frozen=True)
class ParticleHoleView:
    """A `PairArray` seen as the matrix X[ia, kc] = plus x+ + minus x−, or plus x if it is not folded."""

    array: PairArray
    plus: float = 1.0
    minus: float = 1.0
    weighted: bool = False
    """Whether each element is multiplied by its denominator D. That turns t₂⁽¹⁾ back into (ia|kc)."""
    swap_holes: bool = False
    """Whether the rows have the second occupied index of x, and the columns the first."""
    swap_particles: bool = False
    """Whether the rows have the second virtual index of x, and the columns the first."""

    def lengths(self, side: int, irrep: int) -> Ints:
        """Return the number of rows (side 0) or columns (side 1) that each occupied orbital has in this
        irrep.
        """
        holes = self.array.holes[side ^ self.swap_holes]
        return self.array.particle_counts[side ^ self.swap_particles, holes.irreps[: holes.nocc] ^ irrep]

    def sides(self, side: int) -> Sides:
        """Return the `Orbitals` of the occupied and of the virtual index of the rows (0) or columns (1)."""
        return self.array.holes[side ^ self.swap_holes], self.array.particles[side ^ self.swap_particles]

    def move(self, action: Action, first: range, second: range, irrep: int, matrix: Floats) -> None:
        """Copy between x and matrix[ia, kc], for i in `first`, k in `second` and the pairs of one irrep.

        WRITE and ADD go to `matrix`. COLLECT is their transpose: it adds `matrix` to x, and for a folded x
        its mirror image too, so that factors of ½ give x±. COLLECT_LOWER takes only i ≥ k, and no mirror
        image.
        """
        self.array.kernel.move_matrix(self._request(action), first, second, irrep, matrix)

    def move_dense(self, action: Action, first: range, second: range, dense: Floats) -> None:
        """Do as `move`, for an array [i, a, k, c] over all virtual orbitals."""
        self.array.kernel.move_dense(self._request(action), first, second, dense)

    def _request(self, action: Action) -> dict[str, float]:
        names = "plus", "minus", "weighted", "swap_holes", "swap_particles"
        return {name: getattr(self, name) for name in names} | {"action": action}
