"""Which jobs make their N⁶ products in single precision: large ones whose error bar hides the rounding."""

import math

from .._base.settings import Settings
from .._contractions.cost import Sizes, doubles_cost
from .._integrals.dense import DenseIntegrals
from .._integrals.system import System
from .fifth_cost import fifth_order_draws_win
from .triples_choice import FourthOrder

ORDERS = (4, 5)
_LARGE = 2e10
"""Flop of the second-order doubles."""
_MARGIN = 100
_ROUNDING_PER_ELECTRON, _USUAL_GAP = 5e-9, 0.25
"""In Eh. benchmarks/precision.py measures the rounding beside this bound."""
_HIGHEST_VARIANCE = 32.0
"""Of a draw, over the square of the typical energy."""
_MOST_OF_THE_SUM = 0.4
"""Of the cost of the exact triples. Nearer to it, a job is often finished instead."""
_AMPLE = 1 << 60


def rounding_bound(system: System) -> float:
    """In Eh. Terms of order n grow as 1/gap^(n − 1)."""
    gap = min(
        one.energies[one.nocc :].min(initial=math.inf) - one.energies[: one.nocc].max(initial=-math.inf)
        for one in system.orbitals
    )
    return _ROUNDING_PER_ELECTRON * system.spin_orbitals.nholes * max(_USUAL_GAP / max(gap, 1e-9), 1.0) ** 3


def may_round(n: Sizes, settings: Settings, set_up_seconds: float) -> bool:
    """It depends on neither the memory nor the threads, so that these have no effect on an exact term."""
    system = n.system
    if (
        settings.precision != "auto"
        or settings.order not in ORDERS
        or settings.steps is not None
        or not settings.method.weight(4, "triples")
        or isinstance(system.integrals, DenseIntegrals)  # a model's energies can have any scale
        or doubles_cost(n).flop < _LARGE
        or settings.target_error < _MARGIN * rounding_bound(system)
    ):
        return False
    return _surely_samples(system, settings, set_up_seconds)


def _surely_samples(system: System, settings: Settings, set_up_seconds: float) -> bool:
    """Even if the triples are twice as large as usual: finite differences rest on exact results."""
    triples = FourthOrder(system, settings, _AMPLE, set_up_seconds)
    if settings.order == 5:
        return fifth_order_draws_win(system, 2 * triples.typical_energy / settings.target_error)
    whole, blocks = (triples.blocks_cost(energy) for energy in (math.inf, 2 * triples.typical_energy))
    quickest = min(blocks, triples.draws_cost(_HIGHEST_VARIANCE))
    return not triples.is_free and blocks < whole and quickest < _MOST_OF_THE_SUM * whole


def note_on_rounding(system: System) -> dict[str, str]:
    return {"precision": f"single from order 3 on; rounding under {rounding_bound(system):.0e} Eh"}
