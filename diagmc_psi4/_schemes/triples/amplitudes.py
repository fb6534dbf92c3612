"""The triples of the second and third order, as rows of which any amplitude can be made."""

from functools import cache, cached_property

from ..._base.arrays import Floats
from ..._integrals.integrals import SpinPair
from ..dressed.amplitudes import Amplitudes
from ..dressed.contraction import contract
from . import dressing
from .rows import Keep, RowParts, TriplesRows, unantisymmetrised


class Triples:
    def __init__(self, amplitudes: Amplitudes, keep: Keep = Keep.MEMORY) -> None:
        self.amplitudes, self._keep = amplitudes, keep

    @cached_property
    def rows(self) -> TriplesRows:
        """What makes any second-order triples amplitude on demand."""
        a = self.amplitudes
        return TriplesRows(RowParts(a.t2_1, a.integrals("ooov")), self._keep)

    @property
    def third_order_rows(self) -> Floats:
        return self.third_order.rows

    @cached_property
    def third_order(self) -> TriplesRows:
        """Rows, laid out as those of `rows`, for the connected triples of V (u + t²/2).

        V acts on t²/2 as the vertices below act on t:
            w_eibc = ½ <mn||ei> t_mnbc − P(bc) <mc||ef> t_mibf
            w_jkma = ½ <ma||ef> t_jkef + P(jk) <mn||je> t_knae
        """
        a = self.amplitudes
        t = a.t2_1
        hole = dressing.hole_vertex(t) + contract("mnje,knae->jkma", a.integrals("ooov"), t).antisymmetrised(
            0, 1
        )
        of_f = None
        if a.one_body:
            a.one_body.forget_integrals()
            hole, of_f = hole + a.one_body.hole_vertex(t), a.one_body.particle_vertex()

        @cache
        def of_fov(pair: SpinPair) -> Floats | None:
            return unantisymmetrised(of_f, pair[::-1]) if of_f else None

        def particle(i: int, pair: SpinPair) -> Floats:
            block = of_fov(pair)
            return dressing.particle_vertex(t, i, pair) + (0.0 if block is None else block[:, i].T)

        return TriplesRows(RowParts(a.t2_2, hole, particle), self._keep)
