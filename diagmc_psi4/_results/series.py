"""The sequence of methods that leads up to a result's own, as its report, HTML view and plot show it.

For MP4 that is MP2, MP2.5, MP3, MP3.5 and MP4. For CCSD(T) it is MP2, CCSD and CCSD(T).
"""

from dataclasses import dataclass, replace

from .._base.methods import Method
from .result import OrderResult, Result, energy_of, method_of, methods_in, sum_of_terms


@dataclass(frozen=True)
class SeriesRow:
    """The energy of one method of the sequence, in Eh."""

    method: Method
    correlation_energy: float
    error: float
    correction: tuple[float, float] | None
    """The energy and error that the method's highest order adds, or None if the method scales its terms."""
    statistics: OrderResult | None
    """The result of that order, if the method takes it whole."""
    is_asked_for: bool

    @property
    def name(self) -> str:
        return self.method.name.upper()

    @property
    def position(self) -> float:
        """The place of the method on an axis of orders, such as 4.5 for MP4.5."""
        return self.method.order - (0 if self.method.splits_an_order else 1 - self.method.top_weight)


def series_rows(result: Result) -> list[SeriesRow]:
    """Return the whole and half orders that the job computed, and its own method, from lowest to highest."""
    own = method_of(result)
    steps = [
        method
        for method in methods_in(result)
        if method.fno == own.fno and method.top_weight in (0.5, 1.0) and not method.splits_an_order
    ]
    # A method with two names, such as MP4(SDTQ), appears once: under the name asked for, or else its first.
    distinct = {replace(method, name=""): method for method in (*reversed(steps), own)}
    rows = [_row(result, method) for method in distinct.values()]
    return sorted(rows, key=lambda row: (row.position, row.is_asked_for))


def _row(result: Result, method: Method) -> SeriesRow:
    is_scaled = method.top_weight != 1 or method.spin_weights != (1.0, 1.0)
    whole = None if is_scaled else result.orders.get(method.order)
    correction = (whole.energy, whole.error) if whole else None
    if not is_scaled and not whole:  # a part of an order, or a step of coupled cluster
        correction = sum_of_terms(result, method.order)
    return SeriesRow(method, *energy_of(result, method), correction, whole, method == method_of(result))
