"""Decides which jobs compute their N⁶ products in single precision.

Those are the large jobs whose statistical error is sure to be far larger than the rounding error.
"""

import math

from .._base.settings import Settings
from .._contractions.cost import Sizes, doubles_cost
from .._integrals.dense import DenseIntegrals
from .._integrals.system import System
from .fifth_cost import fifth_order_draws_win
from .triples_choice import FourthOrder

ORDERS = (4, 5)
"""The orders of the jobs that may use single precision."""
_LARGE = 2e10
"""The flop of t₂⁽²⁾ from which single precision saves a noticeable time."""
_MARGIN = 100
"""The least ratio of the target error to the bound on the rounding."""
_ROUNDING_PER_ELECTRON = 5e-9
"""The bound on the rounding for each active electron, in Eh. benchmarks/precision.py tests it."""
_USUAL_GAP = 0.25
"""The HOMO-LUMO gap, in Eh, below which that bound grows."""
_HIGHEST_VARIANCE = 32.0
"""A pessimistic variance of one sample, divided by the square of the typical triples energy."""
_MOST_OF_THE_SUM = 0.4
"""A job whose sampling costs more than this share of the exact triples often sums them to the end."""
_AMPLE = 1 << 60
"""A number of bytes in which every algorithm fits."""


def rounding_bound(system: System) -> float:
    """Return a bound on the rounding error of the energy, in Eh. A term of order 4 grows as 1/gap³."""
    gap = min(
        one.energies[one.nocc :].min(initial=math.inf) - one.energies[: one.nocc].max(initial=-math.inf)
        for one in system.orbitals
    )
    return _ROUNDING_PER_ELECTRON * system.spin_orbitals.nholes * max(_USUAL_GAP / max(gap, 1e-9), 1.0) ** 3


def may_round(n: Sizes, settings: Settings, set_up_seconds: float) -> bool:
    """Return whether this job may use single precision. `set_up_seconds` is the cost of its exact terms.

    The answer depends on neither the memory nor the threads, so that these have no effect on an exact term.
    """
    if settings.order not in ORDERS or not settings.method.has_triples:
        return False
    return rounding_is_harmless(n, settings) and _surely_samples(n.system, settings, set_up_seconds)


def rounding_is_harmless(n: Sizes, settings: Settings) -> bool:
    """Return whether single precision is allowed, would save time, and stays far below the target."""
    return (
        settings.precision == "auto"
        and settings.steps is None
        and not isinstance(n.system.integrals, DenseIntegrals)  # a model's energies can have any scale
        and doubles_cost(n).flop >= _LARGE
        and settings.target_error >= _MARGIN * rounding_bound(n.system)
    )


def _surely_samples(system: System, settings: Settings, set_up_seconds: float) -> bool:
    """Return whether the triples will be sampled even if they are twice as large as usual.

    A result that is reported as exact must not be rounded, since finite differences rely on it.
    """
    triples = FourthOrder(system, settings, _AMPLE, set_up_seconds)
    if settings.order == 5:
        return fifth_order_draws_win(system, 2 * triples.typical_energy / settings.target_error)
    whole, blocks = (triples.blocks_cost(energy) for energy in (math.inf, 2 * triples.typical_energy))
    quickest = min(blocks, triples.sampling_cost(_HIGHEST_VARIANCE))
    return not triples.is_free and blocks < whole and quickest < _MOST_OF_THE_SUM * whole


def note_on_rounding(system: System) -> dict[str, str]:
    """Return the line of the report that tells of the single precision."""
    return {"precision": f"single from order 3 on; rounding under {rounding_bound(system):.0e} Eh"}
