"""Order 5, and the terms in f_ia, as steps of the cost model."""

from math import comb

from .._base.cost import Cost, Step, copies
from .._contractions.cost import Sizes, doubles_cost, singles_cost
from .._contractions.ladder_forms import MATRICES_AT_ONCE, ROWS_AT_ONCE
from .._contractions.vertices import WINDOW_COLUMNS, holes_at_once
from .._integrals.system import System
from .._sampling.terms import Term
from .._triples.costs import DRAW_OVER_VISIT, TABLES, importance_bytes, row_bytes
from .._triples.rows import holes_in_a_segment
from .._triples.scratch import DRAWS_IN_A_PASS, STEPS_IN_A_PASS

_DRAW_VARIANCE = 120
"""Of all samplers of MP5 together, as if their time went to single draws, over the square of E(T)."""


def fifth_order_draws_win(system: System, energy_over_target: float) -> bool:
    """Over the exact sum, which visits each amplitude that spin and symmetry allow about eight times."""
    labels, n = system.spin_orbitals, Sizes(system)
    amplitudes = comb(labels.nholes, 3) * comb(len(labels.spins) - labels.nholes, 3) / (3 * n.nirrep)
    return DRAW_OVER_VISIT * _DRAW_VARIANCE * energy_over_target**2 < 8 * amplitudes / (1 + n.restricted)


def _doubles_bytes(n: Sizes) -> int:
    """Of one set, in dense spin blocks. With more holes than particles, <ij||kl> outgrows it."""
    return n.itemsize * n.o**2 * max(n.o, n.v) ** 2 * (1 if n.restricted else 3)


def _factor_bytes(n: Sizes) -> float:
    """Of `Integrals.factors`, for both spins."""
    return n.itemsize * (n.o + n.v) * n.v * n.nfit * n.nirrep * (1 if n.restricted else 2)


def _ring(n: Sizes) -> Cost:
    """A product of two dense tensors over a hole and a particle."""
    return (2 if n.restricted else 10) * (
        Cost(2 * (n.o * n.v) ** 3 / n.nirrep**2) + copies(3 * (n.o * n.v) ** 2)
    )


def _three_virtual_ladder(n: Sizes) -> Cost:
    return (1 if n.restricted else 4) * (n.reading(n.o * n.v**3 / 2) + Cost((n.o * n.v) ** 3 / n.nirrep))


def _vertex(n: Sizes) -> Cost:
    """Of `Vertices.batches`, and of the rows that they go to."""
    o, v, pairs = n.o, n.v, 1 if n.restricted else 4
    rings = (2 if n.restricted else 6) + (0 if n.nfit else 1 if n.restricted else 8)
    reading = o / holes_at_once(o, v) * n.reading(o * v**3 / 2) + n.reading(o * v**3)
    return rings * Cost(2 * o * o * v**4 / n.nirrep) + pairs * reading + 2 * _three_virtual_ladder(n)


def one_body_steps(n: Sizes, order: int) -> list[Step]:
    """At order 5 they make the third-order vertex too, but its memory is counted with the tables."""
    if not n.system.has_fov:
        return []
    size, ladder = _doubles_bytes(n) * (order > 2), _three_virtual_ladder(n)
    fifth = _vertex(n) + 2 * ladder + n.reading(4 * n.spin_blocks) + copies(100 * n.spin_blocks)
    return [
        Step(Term("singles", 2), keeps={"products with fov": 3 * size}),
        Step(Term("singles", 3), n.rounded(singles_cost(n)), {"products with fov": 5 * size}, 2 * size),
        Step(
            Term("triples with singles", 4),
            n.rounded(0.5 * (order < 5) * _ring(n) + ladder),
            work=3 * size + n.itemsize * n.v**3,
        ),
        Step(Term("products of singles", 4), copies(10 * n.t2_1), {"products with fov": 8 * size}, 2 * size),
        Step(Term("one-body vertex", 5), copies(10 * n.t2_1)),
        Step(Term("products of singles", 5), n.rounded(fifth)),
    ]


def fifth_order_steps(n: Sizes) -> list[Step]:
    """The exact terms."""
    size, unpacking = _doubles_bytes(n), copies(n.spin_blocks)
    four_particles = (2.5 if n.restricted else 12) * Cost(n.o**2 * n.v**4 / n.nirrep**2)
    squared = _ring(n) + four_particles + 0.5 * doubles_cost(n) + 40 * unpacking
    blocks = {"spin blocks": (4 if n.system.has_fov else 8) * size}
    in_ladder = (8 if n.ladder.copied else n.itemsize) * n.ladder.buffer
    return [
        Step(Term("singles-singles", 5), 10 * unpacking),
        Step(Term("singles-doubles", 5), n.rounded(singles_cost(n))),
        Step(Term("doubles-doubles", 5), n.rounded(0.6 * doubles_cost(n))),
        Step(Term("doubles-quadruples", 5), n.rounded(_ring(n) + 10 * unpacking), blocks, 5 * size),
        Step(Term("quadruples-quadruples", 5), n.rounded(squared), work=7.5 * size + in_ladder),
    ]


def fifth_order_triples(n: Sizes, threads: int, on_disk: int, order: int) -> tuple[list[Step], Step]:
    """Their tables, of which so many have their right rows `on_disk`, and their sampling."""
    system, o, v, size, spins = n.system, n.o, n.v, _doubles_bytes(n), 1 if n.restricted else 2
    left, right = (count * n.itemsize / 8 for count in row_bytes(system))
    third, second = (0 if on_disk > place else right for place in (0, 1))
    holes, of_one_hole = holes_at_once(o, v), right / spins / max(o, 1)
    in_vertex = n.itemsize * holes * v * v * (spins * v + (2 + spins) * o) + 1.5 * _factor_bytes(n)
    in_vertex += threads * min(WINDOW_COLUMNS + v, v * v) * v * (12 * o + 2 * n.itemsize * holes)
    in_vertex += threads * of_one_hole
    before = {"spin blocks": (3 if n.single else 4) * size, "third-order right rows": third}
    if system.has_fov:
        before["products with fov"] = 5 * size
        in_vertex += 8 * spins**2 * o * v**3 * (not n.nfit)
    released = {"spin blocks": size, "products with fov": 0, "t2_2": 0} if order == 5 else {}
    samplers = {
        "rows": left + second,
        "importance": importance_bytes(system),
        "ring": (1.7 if n.restricted else 1.1) * size,
        "crossed ladder": 110 * o**4,
    }
    tables = [
        Step(TABLES, Cost() if system.has_fov else n.rounded(_vertex(n)), before, in_vertex),
        Step(None, keeps={"third-order left rows": left}, work=3 * size + 150 * o**4),
        Step(
            TABLES,
            spins**2 * n.rounded(n.reading(o * v**3 / 2)),
            released | samplers,
            importance_bytes(system),
        ),
    ]
    slabs = 3 * (MATRICES_AT_ONCE if n.nfit and on_disk < 2 else STEPS_IN_A_PASS)
    in_slabs = n.itemsize * (4 * slabs * v * max(v, 6 * o) + ROWS_AT_ONCE * v * n.nfit * n.nirrep)
    in_slabs += 0 if n.nfit else 8 * n.ladder.buffer
    in_draws = on_disk * holes_in_a_segment(system) * of_one_hole + 100 * DRAWS_IN_A_PASS * bool(on_disk)
    return tables, Step(None, work=threads * max(in_slabs, in_draws) + _factor_bytes(n))
