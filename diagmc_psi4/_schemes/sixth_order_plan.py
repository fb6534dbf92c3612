"""The terms of order 6: which are summed, and which are drawn."""

from collections.abc import Callable
from functools import cache, partial

from .._base.arrays import Floats
from .._contractions.item_sums import ListedItems
from .._contractions.tensors import Tensor
from .._sampling.terms import Plan, Term
from .._sixth_order.contracted_triples import Contracted, contracted_triples
from .._sixth_order.hexagon import Hexagon
from .._sixth_order.quadruples import Quadruples
from .._sixth_order.stored import cube_square, product_square, square, third_order_residuals
from .._sixth_order.tables import Tables
from .._sixth_order.third_order_triples import ThirdOrderTriples
from .._triples.amplitudes import Triples
from .job import Job

ORDER = 6


def sixth_order_plan(job: Job, triples: Triples) -> Plan:
    tables = Tables(triples)
    exact, norms = _summed_plan(job, tables)
    return sum((_plan_of(job, part) for part in item_sums(tables, norms)), exact)


def item_sums(tables: Tables, norms: Floats) -> list[ListedItems]:
    """Those that the numbers of holes and particles allow."""
    highest_rank = min(tables.holes.count, tables.particles.count)
    parts: list[ListedItems] = [Hexagon(tables)]
    if highest_rank >= 3:
        parts.append(ThirdOrderTriples(tables, norms))
    if highest_rank >= 4:
        parts.append(Quadruples(tables, norms))
    return parts


def _summed_plan(job: Job, tables: Tables) -> tuple[Plan, Floats]:
    """And the norms of the triples. A resumed job finds all of it in its checkpoint."""
    a = tables.amplitudes
    contracted: Callable[[], Contracted] = cache(partial(contracted_triples, tables))
    residuals: Callable[[], tuple[Tensor, Tensor]] = cache(partial(third_order_residuals, a))

    def summed(formulas: dict[str, Callable[[], float]]) -> Plan:
        return Plan(tuple(job.exact(Term(name, ORDER), formula) for name, formula in formulas.items()))

    from_pass = summed(
        {
            "quintuples, contracted": lambda: contracted().quintuples,
            "singles": lambda: square(residuals()[0] + contracted().singles),
            "doubles": lambda: square(residuals()[1] + contracted().doubles),
        }
    )
    importance = job.tuned("norms of the triples", lambda seed: contracted().norms)
    from_stored = summed(
        {
            "disconnected triples": lambda: product_square(a.t1_2, a.t2_1),
            "disconnected quadruples": lambda: product_square(a.t2_2, a.t2_1),
            "hextuples": lambda: cube_square(a.t2_1),
        }
    )
    return from_pass + from_stored, importance


def _plan_of(job: Job, part: ListedItems) -> Plan:
    if not part.is_few:
        return Plan(samplers=(part,))
    sums = cache(part.exact_sum)

    def value(place: int) -> float:
        return float(sums()[place])

    return Plan(tuple(job.exact(term, partial(value, place)) for place, term in enumerate(part.terms)))
