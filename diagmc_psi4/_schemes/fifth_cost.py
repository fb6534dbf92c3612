"""Order 5, and the terms in f_ia, as steps of the cost model."""

from math import comb

from .._base.cost import Cost, Step, copies
from .._integrals.system import System
from .._sampling.terms import Term
from .dressed.cost import Sizes, doubles_cost, quadruples_cost, singles_cost
from .dressed.vertices import WINDOW_COLUMNS, holes_at_once
from .triples.costs import DRAW_OVER_VISIT, TABLES, importance_bytes, row_bytes
from .triples.scratch import DRAWS_IN_A_PASS, segment_doubles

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
    return (1 if n.restricted else 4) * (n.reading(n.o * n.v**3 / 2) + Cost(2 * (n.o * n.v) ** 3))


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
        Step(Term("triples with singles", 4), n.rounded(_ring(n) + ladder)),
        Step(Term("products of singles", 4), copies(10 * n.t2_1), {"products with fov": 8 * size}, 2 * size),
        Step(Term("one-body vertex", 5), copies(10 * n.t2_1)),
        Step(Term("products of singles", 5), n.rounded(fifth)),
    ]


def fifth_order_steps(n: Sizes) -> list[Step]:
    """The exact terms."""
    size, unpacking = _doubles_bytes(n), copies(n.spin_blocks)
    four_particles = (4 if n.restricted else 18) * Cost(n.o**2 * n.v**4 / n.nirrep**2) + doubles_cost(n)
    squared = 5 * _ring(n) + four_particles + quadruples_cost(n) + 40 * unpacking
    blocks = {"spin blocks": (2 if n.system.has_fov else 4) * size}
    in_ladder = (8 if n.ladder.copied else n.itemsize) * n.ladder.buffer
    return [
        Step(Term("singles-singles", 5), 10 * unpacking),
        Step(Term("singles-doubles", 5), n.rounded(singles_cost(n))),
        Step(Term("doubles-doubles", 5), n.rounded(doubles_cost(n))),
        Step(Term("doubles-quadruples", 5), n.rounded(2 * _ring(n) + 10 * unpacking), blocks, 6 * size),
        Step(Term("quadruples-quadruples", 5), n.rounded(squared), work=12 * size + in_ladder),
    ]


def fifth_order_triples(n: Sizes, threads: int, on_disk: bool, order: int) -> tuple[list[Step], Step]:
    """Their tables, and their sampling."""
    system, o, v, size, spins = n.system, n.o, n.v, _doubles_bytes(n), 1 if n.restricted else 2
    left, right = (count * n.itemsize / 8 for count in row_bytes(system))
    rows, holes = left + (16 * threads * v * v * (o + v) if on_disk else right), holes_at_once(o, v)
    in_vertex = n.itemsize * holes * v * v * (spins * v + (2 + spins) * o) + _factor_bytes(n)
    in_vertex += threads * min(WINDOW_COLUMNS + v, v * v) * v * (16 * o + 2 * n.itemsize * holes)
    if system.has_fov:
        in_vertex += 4 * size + 8 * spins**2 * o * v**3 * (not n.nfit)
    released = {"spin blocks": size, "products with fov": 0, "t2_2": 0} if order == 5 else {}
    second = {
        "rows": rows,
        "importance": importance_bytes(system),
        "ring": (3 if n.restricted else 5 / 3) * size,
    }
    tables = [
        Step(
            TABLES,
            n.rounded(_vertex(n)) if not system.has_fov else Cost(),
            {"third-order rows": rows},
            in_vertex,
        ),
        Step(
            TABLES, spins**2 * n.rounded(n.reading(o * v**3 / 2)), released | second, importance_bytes(system)
        ),
    ]
    steps = 16 if n.nfit and not on_disk else 64
    in_slabs = threads * (
        8 * steps * v * max(20 * v, 60 * o) + n.itemsize * (32 * v * n.nfit * n.nirrep + n.ladder.buffer)
    )
    if on_disk:
        in_slabs += threads * (32 * segment_doubles(system) + 100 * DRAWS_IN_A_PASS)
    return tables, Step(None, work=in_slabs + _factor_bytes(n))
