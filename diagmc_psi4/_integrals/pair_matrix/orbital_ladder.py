"""The particle ladder over the virtual orbitals, from integrals that are built a few rows at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from ..._base.arrays import Floats, Ints
from ..._base.parallel import in_parallel, spans
from ..._base.tasks import own_range
from ..orbitals import Orbitals
from .ladder import LadderBlock, add_ladder, groups, ladder, ladder_forms, orbital_costs
from .pair_array import PairArray, irreps_of
from .pairs import MixedPairs, Pairs
from .triangle import Triangle

Fill = Callable[[tuple[int, int], int, slice, slice, Floats], None]
"""A function of (spins, irrep, rows, columns, out) that writes (ab|cd) for those pairs to out[ab, cd]."""
ROWS, COLUMNS_AT_ONCE = 768, 2048


class OrbitalLadder:
    """The ladders of ladder.py, for sources that can write any four-virtual integrals through a `Fill`."""

    def __init__(self, orbitals: tuple[Orbitals, Orbitals], nirrep: int) -> None:
        alpha = Pairs(irreps_of(orbitals[0], "v"), nirrep)
        beta = alpha if orbitals[0] is orbitals[1] else Pairs(irreps_of(orbitals[1], "v"), nirrep)
        self.pairs = alpha, beta

    def _layout(self, spins: tuple[int, int]) -> Pairs | MixedPairs:
        first, second = (self.pairs[spin] for spin in spins)
        return first if first is second else MixedPairs(first, second)

    @cached_property
    def buffer_size(self) -> int:
        """The largest number of integrals that are held at a time."""
        spins = (0,) if self.pairs[0] is self.pairs[1] else (0, 1)
        layouts = [self._layout((first, second)) for first in spins for second in spins]
        everything = [
            (one, group) for one in layouts for group in groups(one, range(len(one.starts) - 1), ROWS)
        ]
        return max((_size(*one) for one in everything), default=0)

    def of_matrices(self, fill: Fill, x: Floats, spins: tuple[int, int], dtype: DTypeLike) -> Floats:
        """Compute `Integrals.ladder`."""
        layout = self._layout(spins)
        return ladder(_triangles(partial(fill, spins), layout, range(x.shape[1]), dtype), layout, x, dtype)

    def forms(self, fill: Fill, x: Floats, spins: tuple[int, int], dtype: DTypeLike) -> Floats:
        """Compute `Integrals.ladder_forms`."""
        layout = self._layout(spins)
        return ladder_forms(
            _triangles(partial(fill, spins), layout, range(x.shape[1]), dtype), layout, x, dtype
        )

    def add(self, fill: Fill, x: PairArray, out: PairArray, spins: tuple[int, int], for_form: bool) -> None:
        """Compute one ladder of `Integrals.add_ladders`."""
        layout = self._layout(spins)
        own = own_range(orbital_costs(layout))
        blocks = [
            LadderBlock(part.irrep, part.sign, x.part(part.irrep, part.sign).values, part.values)
            for part in out.parts
        ]
        add_ladder(
            _triangles(partial(fill, spins), layout, own, out.values.dtype), layout, blocks, own, for_form
        )


def _shape(layout: Pairs | MixedPairs, group: range) -> tuple[Pairs, Ints]:
    """Return the pairs of the rows, and the number of columns that the ladder reads in each irrep."""
    if isinstance(layout, MixedPairs):
        return layout.first, layout.second.counts
    return layout, layout.starts[group.stop]


def _size(layout: Pairs | MixedPairs, group: range) -> int:
    rows, widths = _shape(layout, group)
    return int((rows.starts[group.stop] - rows.starts[group.start]) @ widths)


def _triangles(
    fill: Callable[[int, slice, slice, Floats], None],
    layout: Pairs | MixedPairs,
    orbitals: range,
    dtype: DTypeLike,
) -> Iterator[Triangle]:
    """Yield the integrals of one group of orbitals after another, all in the same buffer."""
    chosen = list(groups(layout, orbitals, ROWS))
    buffer = np.empty(max((_size(layout, group) for group in chosen), default=0), dtype)
    for group in chosen:
        rows, widths = _shape(layout, group)
        triangle, tasks = Triangle(rows, group, buffer, widths), []
        for irrep, width in enumerate(widths):
            own, block = slice(*rows.starts[[group.start, group.stop], irrep]), triangle.block(group, irrep)
            tasks += [
                (irrep, own, span, block[:, span]) for span in spans(width, COLUMNS_AT_ONCE) if len(block)
            ]
        in_parallel(lambda task: fill(*task), tasks)
        yield triangle
