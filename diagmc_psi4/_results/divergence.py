"""Decides from the ratios E(n)/E(2) whether a Møller-Plesset series fails to converge.

The ratio |E(5)/E(2)| is about 0.1 or less for ordinary molecules, and 0.25 or more for stretched N₂ and for
the transition-metal compounds that were tried. Lower orders need wider limits. The slowest series that still
converges well is that of Be/STO-3G, whose orders 3, 4 and 5 are 0.59, 0.33 and 0.16 times order 2. A series
that alternates in sign is in trouble at a smaller order 3: on PBE0 orbitals E(3)/E(2) is -0.22 for
O₃/6-31G, which converges, and -0.5 for NiCO/def2-SVP, which does not.
"""

from collections.abc import Mapping

from .._base.methods import LOWEST_ORDER, PREFIX

_LIMITS = {3: 0.7, 4: 0.4}
_ALTERNATING_THIRD_ORDER_LIMIT = 0.35
_HIGH_ORDER_LIMIT = 0.2
_HARMLESS_ENERGY = 1e-4
"""An order that is smaller than this, in Eh, raises no warning, however small order 2 is."""
_STANDARD_ERRORS = 5.0
"""A sampled order must exceed its limit by this many standard errors, so that noise raises no warning."""


def ratio_limit(order: int, alternates: bool) -> float:
    """Return the largest |E(order)/E(2)| of a well-behaved series.

    `alternates` says whether the two energies differ in sign.
    """
    if order == 3 and alternates:
        return _ALTERNATING_THIRD_ORDER_LIMIT
    return _LIMITS.get(order, _HIGH_ORDER_LIMIT)


def is_too_large(order: int, series: Mapping[int, tuple[float, float]]) -> bool:
    """Return whether an order clearly exceeds its limit. `series` maps orders to (energy, standard error)."""
    (energy, error), (second, second_error) = series[order], series[LOWEST_ORDER]
    smallest_size = abs(energy) - _STANDARD_ERRORS * error
    largest_second = abs(second) + _STANDARD_ERRORS * second_error
    limit = ratio_limit(order, energy * second < 0) * largest_second
    return second != 0 and smallest_size > max(limit, _HARMLESS_ENERGY)


def divergence_warning(series: Mapping[int, tuple[float, float]]) -> str | None:
    """Return a warning about the highest order that is too large, or None for a well-behaved series."""
    large = [order for order in series if order > LOWEST_ORDER and is_too_large(order, series)]
    if not large:
        return None
    order = max(large)
    return warning_text(f"order {order} is", order, series[order][0] / series[LOWEST_ORDER][0])


def warning_text(subject: str, order: int, ratio: float) -> str:
    """Return the warning with its cures. `subject` names what is too large, as in 'order 5 is'."""
    return (
        f"The perturbation series diverges or converges too slowly: {subject} {ratio:.2f} times order 2, "
        f"where a well-behaved series stays below {ratio_limit(order, ratio < 0):g} in size. The energy may "
        "be wrong by far more than its error bar, which covers only the sampling. "
        f"Use {PREFIX}ccsd(t), or try other orbitals (diagmc_orbitals). For stretched bonds and other "
        "near-degeneracies, use a multireference method."
    )
