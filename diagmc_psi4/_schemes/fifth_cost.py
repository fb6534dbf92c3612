"""Order 5, and the terms in f_ia, as steps of the cost model."""

from math import comb

from .._base.cost import Cost, Step, copies
from .._integrals.system import System
from .._sampling.terms import Term
from .dressed.cost import Sizes, doubles_cost, quadruples_cost, singles_cost
from .dressed.ladder_forms import batch_size
from .triples.costs import DRAW_OVER_VISIT, TABLES, importance_bytes, row_bytes
from .triples.scratch import DRAWS_IN_A_PASS, segment_doubles


_DRAW_VARIANCE = 120
"""That of all samplers of MP5 together, as if each of their steps were a single draw, over the square of E(T)."""


def fifth_order_draws_win(system: System, energy_over_target: float) -> bool:
    """Over the exact sum, which visits each amplitude that spin and symmetry allow about eight times."""
    labels, n = system.spin_orbitals, Sizes(system)
    amplitudes = comb(labels.nholes, 3) * comb(len(labels.spins) - labels.nholes, 3) / (3 * n.nirrep)
    return DRAW_OVER_VISIT * _DRAW_VARIANCE * energy_over_target**2 < 8 * amplitudes / (1 + n.restricted)


def _block_bytes(n: Sizes) -> int:
    """Of a dense spin block. With more holes than particles, <ij||kl> outgrows the amplitudes."""
    return 8 * n.o**2 * max(n.o, n.v) ** 2


def one_body_steps(n: Sizes, order: int) -> list[Step]:
    """Their products are whole spin blocks. Order 5 also transforms the integrals a second time."""
    if not n.system.has_fov:
        return []
    o, v = n.o, n.v
    products = ((0, 10, 16, 16) if n.restricted else (0, 24, 36, 36))[min(order, 5) - 2] * _block_bytes(n)
    if order >= 5:
        products += 8 * (1 if n.restricted else 4) * (o * (o + v) * int(n.ladder.pairs.sum()) + o * v**3)
    return [
        Step(Term("singles", 2), keeps={"products with fov": products}),
        Step(Term("singles", 3), singles_cost(n)),
        Step(Term("triples with singles", 4), 4 * quadruples_cost(n)),
        Step(Term("products of singles", 4), copies(10 * n.t2_1)),
        Step(Term("one-body vertex", 5), quadruples_cost(n)),
        Step(Term("products of singles", 5), 8 * doubles_cost(n)),
    ]


def fifth_order_steps(n: Sizes) -> list[Step]:
    """The exact terms."""
    unpacking, block = copies(n.t2_1 * n.nirrep), _block_bytes(n) * (1 if n.restricted else 2)
    blocks = {"spin blocks": 8 * 2 * n.spin_blocks, "integral blocks": 8 * 2 * n.spin_blocks + 2 * block}
    return [
        Step(Term("singles-singles", 5), 10 * unpacking),
        Step(Term("singles-doubles", 5), singles_cost(n)),
        Step(Term("doubles-doubles", 5), doubles_cost(n)),
        Step(Term("doubles-quadruples", 5), 4 * quadruples_cost(n) + 50 * unpacking, blocks, 8 * block),
        Step(Term("quadruples-quadruples", 5), 6 * doubles_cost(n) + 150 * unpacking, work=16 * block),
    ]


def fifth_order_triples(n: Sizes, threads: int, on_disk: bool) -> tuple[Step, Step]:
    """Their tables, and their sampling."""
    system, o, v = n.system, n.o, n.v
    left, right = row_bytes(system)
    slab = 2 * (o + v) ** 2
    in_slabs = 8 * threads * 4 * batch_size(slab) * slab
    if on_disk:
        right = 16 * o * v * v
        in_slabs += threads * (32 * segment_doubles(system) + 100 * DRAWS_IN_A_PASS)
    keeps = {"rows": 2 * (left + right), "importance": importance_bytes(system)}
    keeps["pair matrices"] = 2 * _block_bytes(n)
    in_dressing = 8 * threads * 8 * v * v * (o + v) + 6 * _block_bytes(n)
    if system.has_fov:
        in_dressing += 8 * (5 if n.restricted else 8) * o * v**3
    # For each pair of holes, three products with (ia|bc) and the copies that read it.
    dressing = (1 if n.restricted else 6) * o * o * v**3 * (Cost(6 * v / n.nirrep) + copies(4))
    sampling = Step(None, keeps={"products with fov": 0}, work=in_slabs)
    return Step(TABLES, dressing, keeps, in_dressing), sampling
