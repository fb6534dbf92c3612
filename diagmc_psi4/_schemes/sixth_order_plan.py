"""Choose the terms of a job of order 6: which are summed exactly, and which are sampled.

The formulas are in `_sixth_order`.
"""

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
    """Return the sums that can be sampled, leaving out excitations for which there are too few orbitals."""
    highest_rank = min(tables.occupied.count, tables.virtual.count)
    parts: list[ListedItems] = [Hexagon(tables)]
    if highest_rank >= 3:
        parts.append(ThirdOrderTriples(tables, norms))
    if highest_rank >= 4:
        parts.append(Quadruples(tables, norms))
    return parts


def _summed_plan(job: Job, tables: Tables) -> tuple[Plan, Floats]:
    """Return the exact terms, and the norms of t₃⁽²⁾ that the samplers use as their importance.

    Both are computed only on demand, because a resumed job finds them in its checkpoint.
    """
    amplitudes = tables.amplitudes
    contracted: Callable[[], Contracted] = cache(partial(contracted_triples, tables))
    residuals: Callable[[], tuple[Tensor, Tensor]] = cache(partial(third_order_residuals, amplitudes))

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
            "disconnected triples": lambda: product_square(amplitudes.t1_2, amplitudes.t2_1),
            "disconnected quadruples": lambda: product_square(amplitudes.t2_2, amplitudes.t2_1),
            "hextuples": lambda: cube_square(amplitudes.t2_1),
        }
    )
    return from_pass + from_stored, importance


def _plan_of(job: Job, part: ListedItems) -> Plan:
    """Return a plan that samples `part`, or that sums it exactly if it has few items."""
    if not part.is_few:
        return Plan(samplers=(part,))
    sums = cache(part.exact_sum)

    def value(place: int) -> float:
        return float(sums()[place])

    return Plan(tuple(job.exact(term, partial(value, place)) for place, term in enumerate(part.terms)))
