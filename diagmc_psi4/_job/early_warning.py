"""Warns of a diverging series from its exact terms, before the job spends its time on the triples."""

import math
from collections.abc import Callable, Sequence

from .._base.methods import LOWEST_ORDER
from .._base.settings import Settings
from .._results.divergence import is_too_large, warning_text
from .._sampling.terms import ExactTerm

_HIGHEST_EXACT_ORDER = 3
_FIFTH_ORDER_MARGIN = 2.0
"""The triples of order 5 have either sign, so the other terms must exceed the limit by this factor."""


class EarlyWarning:
    """Watches the exact terms as they are computed, and calls `warn` at most once.

    Only the default scheme is watched. The exact terms of the other schemes are single diagrams, which can be
    large and yet cancel within their order. A job that ends at order 3 has no long work left to warn of.
    """

    def __init__(self, settings: Settings, warn: Callable[[str], None], reports: bool) -> None:
        """`reports` is False on the MPI ranks that leave all output to the first."""
        self._warn = warn
        is_series = settings.scheme == "auto" and not settings.method.coupled_cluster
        self._is_watching = reports and is_series and settings.order > _HIGHEST_EXACT_ORDER

    def after_term(self, terms: Sequence[ExactTerm]) -> None:
        """Judge the orders below that of the newest term, whose own order may still be incomplete."""
        self.after_all_terms([exact for exact in terms if exact.term.order < terms[-1].term.order])

    def after_all_terms(self, terms: Sequence[ExactTerm]) -> None:
        """Judge the orders of `terms`. No further exact terms of these orders may follow."""
        if self._is_watching and (text := _warning(terms)):
            self._is_watching = False
            self._warn(text)


def _warning(terms: Sequence[ExactTerm]) -> str | None:
    """Return a warning if the series is bad whatever the terms with triple excitations turn out to be."""
    second, third, fourth, fifth = (
        math.fsum(exact.energy for exact in terms if exact.term.order == order) for order in (2, 3, 4, 5)
    )
    # The triples of order 4 are negative, so they can shrink that order only if the rest is positive.
    cautious = {LOWEST_ORDER: second, 3: third, 4: min(fourth, 0.0), 5: fifth / _FIFTH_ORDER_MARGIN}
    series = {order: (energy, 0.0) for order, energy in cautious.items()}
    for order, energy in ((3, third), (4, fourth), (5, fifth)):
        if is_too_large(order, series):
            subject = "order 3 is" if order == 3 else f"the exact terms of order {order} are"
            return warning_text(subject, order, energy / second)
    return None
