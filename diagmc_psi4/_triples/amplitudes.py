"""The tables from which orders 5 and up compute any triples amplitude of the second or the third order.

The second-order triples t₃⁽²⁾ come from the rows of rows.py. The connected triples of V (t₂⁽²⁾ + ½
t₂⁽¹⁾t₂⁽¹⁾) have the same form, if either the doubles are replaced by t₂⁽²⁾ or the integrals by the
third-order vertices of _contractions/vertices.py. So they need only a second set of rows in the same
layout.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

from .._base.arrays import Floats
from .._contractions.amplitudes import Amplitudes
from .._contractions.ladder_forms import LadderEstimates
from .._contractions.vertices import VertexProducts, Vertices
from .._integrals.integrals import SpinPair
from .pair_interactions import HoleLadder, ParticleLadder, Ring
from .rows import Keep, RowParts, TriplesRows


class Triples:
    """The rows of both orders, and the interactions between triples. Each is built when it is first used."""

    def __init__(self, amplitudes: Amplitudes, on_disk: int = 0) -> None:
        """`on_disk` tables of icb rows go to disk. The third order's is the first, as it is read least."""
        self.amplitudes, self._keep = amplitudes, Keep.DISK if on_disk > 1 else Keep.MEMORY
        self.vertices = _VerticesOfRows(amplitudes, Keep.DISK if on_disk else Keep.MEMORY)

    @cached_property
    def rows(self) -> TriplesRows:
        """Return the rows of the second order."""
        a = self.amplitudes
        return TriplesRows(RowParts(a.t2_1, a.blocks.integrals("ooov")), self._keep, a.dtype)

    @property
    def third_order_rows(self) -> Floats:
        return cast(Floats, self.third_order.rows)

    @property
    def third_order(self) -> TriplesRows:
        """Return the rows of the third order."""
        return self.vertices.rows

    @cached_property
    def ladder(self) -> LadderEstimates:
        return LadderEstimates(self.amplitudes.system, self.amplitudes.dtype)

    @cached_property
    def interactions(self) -> tuple[ParticleLadder, HoleLadder, Ring]:
        a = self.amplitudes
        return ParticleLadder(a, self.ladder), HoleLadder(a), Ring(a)


class _VerticesOfRows(Vertices):
    """The third-order vertices, with one pass over them that gives both the rows and the products."""

    def __init__(self, amplitudes: Amplitudes, keep: Keep) -> None:
        super().__init__(amplitudes)
        self._keep = keep

    @cached_property
    def rows(self) -> TriplesRows:
        a = self._amplitudes
        return TriplesRows(_ThirdOrderParts(a, self), self._keep, a.dtype)

    def products(self) -> VertexProducts:
        _ = self.rows  # Building the rows is the pass that accumulates the products.
        return super().products()


class _ThirdOrderParts(RowParts):
    """The columns of the third-order rows: t₂⁽²⁾ for the doubles, and the vertices for the integrals."""

    def __init__(self, amplitudes: Amplitudes, vertices: Vertices) -> None:
        ooov = vertices.of_holes
        if amplitudes.one_body:
            ooov += amplitudes.one_body.hole_vertex(amplitudes.t2_1)
        super().__init__(amplitudes.t2_2, ooov, self._three_virtual_of)
        self._batches = vertices.batches()
        self.flop_per_element += 4.0 * max(one.nocc * one.nvir for one in self.system.orbitals)

    def batches(self, occupied: range) -> Iterator[Sequence[int]]:
        for spin, own, blocks in self._batches:
            self._blocks, self._first, shift = blocks, own.start, spin * self.system.orbitals[0].nocc
            yield range(shift + own.start, shift + own.stop)

    def _three_virtual_of(self, i: int, spins: SpinPair) -> Floats:
        return self._blocks[spins[1]][i - self._first].transpose(1, 2, 0)
