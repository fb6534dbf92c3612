"""The triples of the second and third order, as rows of which any amplitude can be made."""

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
    def __init__(self, amplitudes: Amplitudes, on_disk: int = 0) -> None:
        """So many tables of right rows are `on_disk`. The third order's goes first: no slab reads it."""
        self.amplitudes, self._keep = amplitudes, Keep.DISK if on_disk > 1 else Keep.MEMORY
        self.vertices = _VerticesOfRows(amplitudes, Keep.DISK if on_disk else Keep.MEMORY)

    @cached_property
    def rows(self) -> TriplesRows:
        """What makes any second-order triples amplitude on demand."""
        a = self.amplitudes
        return TriplesRows(RowParts(a.t2_1, a.blocks.integrals("ooov")), self._keep, a.dtype)

    @property
    def third_order_rows(self) -> Floats:
        return cast(Floats, self.third_order.rows)

    @property
    def third_order(self) -> TriplesRows:
        """Rows, laid out as those of `rows`, for the connected triples of V (u + t²/2)."""
        return self.vertices.rows

    @cached_property
    def ladder(self) -> LadderEstimates:
        return LadderEstimates(self.amplitudes.system, self.amplitudes.dtype)

    @cached_property
    def interactions(self) -> tuple[ParticleLadder, HoleLadder, Ring]:
        a = self.amplitudes
        return ParticleLadder(a, self.ladder), HoleLadder(a), Ring(a)


class _VerticesOfRows(Vertices):
    """One pass gives both the rows and the products."""

    def __init__(self, amplitudes: Amplitudes, keep: Keep) -> None:
        super().__init__(amplitudes)
        self._keep = keep

    @cached_property
    def rows(self) -> TriplesRows:
        a = self._amplitudes
        return TriplesRows(_ThirdOrderParts(a, self), self._keep, a.dtype)

    def products(self) -> VertexProducts:
        assert self.rows
        return super().products()


class _ThirdOrderParts(RowParts):
    def __init__(self, amplitudes: Amplitudes, vertices: Vertices) -> None:
        holes = vertices.of_holes
        if amplitudes.one_body:
            holes += amplitudes.one_body.hole_vertex(amplitudes.t2_1)
        super().__init__(amplitudes.t2_2, holes, self._of_hole)
        self._batches = vertices.batches()
        self.flop_per_element += 4.0 * max(one.nocc * one.nvir for one in self.system.orbitals)

    def batches(self, holes: range) -> Iterator[Sequence[int]]:
        for spin, own, blocks in self._batches:
            self._blocks, self._first, shift = blocks, own.start, spin * self.system.orbitals[0].nocc
            yield range(shift + own.start, shift + own.stop)

    def _of_hole(self, i: int, spins: SpinPair) -> Floats:
        return self._blocks[spins[1]][i - self._first].transpose(1, 2, 0)
