"""Formats a result as text in the style of Psi4's output, or as plain data for JSON."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

from .._base.settings import Settings, format_bytes
from .._base.term_names import HIGHER_SINGLES_AND_DOUBLES
from .behaviour import behaviour_of
from .divergence import divergence_warning
from .result import OrderResult, Result, cluster_diagnostics, computed_orders, method_of, notes_of
from .series import series_rows

INDENT = "    "
_WIDTH = 96
_CITATION = (
    'G. Bighin, Q. P. Ho, M. Lemeshko and T. V. Tscherbul, "Diagrammatic Monte Carlo for electronic',
    'correlation in molecules: high-order many-body perturbation theory with low scaling",',
    "arXiv:2203.12666.",
)


def format_report(
    result: Result, settings: Settings | None = None, native: Mapping[int, float] | None = None
) -> str:
    """Return the report: the answer and its warnings, then the series, the job, and the single terms.

    `native` maps orders to another program's correlation energies, for comparison.
    """
    sections = {
        "DiagMC Energies": (*_totals(result), *_paragraphs(caveats(result))),
        "Warnings": (line for text in result.warnings for line in _wrapped(f"Warning: {text}", "  ")),
        "Series": _series(result),
        "Behaviour of the Series": _pairs(behaviour_of(result) | _diagnostic(result)),
        "Resummation": _resummations(result),
        "Comparison with Native MPn": _comparison(result, native or {}),
        "Job": _job(result, settings),
        "Acceptance": _pairs({name: f"{share:6.1%}" for name, share in result.acceptance.items()}),
        "Citation": _CITATION,
        "Terms": _terms(result),
    }
    bodies = {
        title: "".join(f"{INDENT}{line}".rstrip() + "\n" for line in lines)
        for title, lines in sections.items()
    }
    return "".join(f"\n  ==> {title} <==\n\n{body}" for title, body in bodies.items() if body) + "\n"


def caveats(result: Result) -> Iterator[str]:
    """Yield a paragraph for each thing that the error bar of the answer leaves out."""
    method = method_of(result)
    if divergence_warning(computed_orders(result)):
        yield "DO NOT RELY ON THIS ENERGY: the series diverges or converges too slowly. See the warnings."
    elif result.error and method.coupled_cluster:
        yield "The error bar covers any sampling, and an estimate of what more iterations would change."
    elif result.error:
        yield "The error bar covers the sampling only, and not the orders that the method leaves out."
    if notes_of(result).get("integrals", "").startswith("df"):
        yield (
            "The integrals are density-fitted. 'Exact' and the error bars leave out the fitting error, "
            "which is often 1e-5 to 1e-3 Eh. Compare with mp_type conv at order 2 or 3 to see its size."
        )
    if method.fno:
        yield (
            "Above order 2, only the natural virtual orbitals that were kept are correlated. That cut is in "
            "no error bar, and 'exact' leaves it out. Keep more orbitals to see its size."
        )


def as_data(result: Result) -> dict[str, Any]:
    """Return the result as plain data. JSON has no infinity, so an error that is not known yet is None."""
    data = {
        "correlation_energy": result.correlation_energy,
        "error": result.error,
        "total_energy": result.total_energy,
        "reference_energy": result.reference_energy,
        "method": result.method,
        "order": method_of(result).order,
        "scheme": result.scheme,
        "steps": result.steps,
        "seed": result.seed,
        "converged": result.converged,
        "series_diagnostic": result.series_diagnostic,
        "sampling_seconds": result.sampling_seconds,
        "orders": {str(order): _finite(asdict(row)) for order, row in result.orders.items()},
        "terms": [_finite(asdict(term)) for term in result.terms],
        "resummations": [_finite(asdict(estimate)) for estimate in result.resummations],
        "acceptance": dict(result.acceptance),
        "warnings": list(result.warnings),
    }
    if diagnostics := cluster_diagnostics(result):
        data["ccsd_iterations"], data["t1_diagnostic"] = diagnostics
    return _finite(data)


def _finite(data: dict[str, Any]) -> dict[str, Any]:
    """Return `data` with None in place of each infinite or undefined number."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in data.items()
    }


def _pairs(values: Mapping[str, object]) -> Iterator[str]:
    """Return aligned lines of the form 'name = value'."""
    width = max(map(len, values), default=0)
    return (f"{name:<{width}} = {value}" for name, value in values.items())


def _wrapped(text: str, hanging_indent: str = "") -> list[str]:
    """Return the lines of a paragraph. Paths and the names of methods stay whole."""
    return textwrap.wrap(
        text, _WIDTH, subsequent_indent=hanging_indent, break_long_words=False, break_on_hyphens=False
    )


def _paragraphs(texts: Iterable[str]) -> Iterator[str]:
    """Return the lines of these paragraphs, with a blank line before each."""
    return (line for text in texts for line in ("", *_wrapped(text)))


def _job(result: Result, settings: Settings | None) -> Iterator[str]:
    """Return the lines that describe the settings, the system and the sampling."""
    method = method_of(result)
    values: dict[str, object] = {} if method.is_plain else {"Method": method.name.upper()}
    values |= {} if method.coupled_cluster else {"Order": method.order}
    values |= {"Scheme": result.scheme, "Seed": result.seed}
    if settings:
        if settings.steps is None:
            values["Target error"] = f"{settings.target_error:g} [Eh]"
        values["Time limit"] = f"{settings.max_time:g} [s]"
        values["Threads"] = settings.threads
        values["Memory"] = format_bytes(settings.memory)
        if settings.exact_topologies:
            values["Exact topologies"] = ", ".join(map(str, settings.exact_topologies))
        if settings.checkpoint:
            values["Checkpoint"] = settings.checkpoint
    values |= {name[:1].upper() + name[1:]: note for name, note in notes_of(result).items()}
    if diagnostics := cluster_diagnostics(result):
        values["CCSD iterations"], values["T1 diagnostic"] = diagnostics[0], f"{diagnostics[1]:.4f}"
    values["Steps"] = f"{result.steps:,}"
    values["Sampling time"] = f"{result.sampling_seconds:.2f} [s]"
    values["Sampling converged"] = "yes" if result.converged else "no"
    return _pairs(values)


def format_error(error: float) -> str:
    return "unknown" if math.isinf(error) else f"{error:.2e}" if error else "0"


def _terms(result: Result) -> Iterator[str]:
    if not result.terms:
        yield "No double excitation is possible, so every order is exactly zero."
        return
    width = max(4, *(len(term.name) for term in result.terms))
    yield f"Order  {'Term':<{width}}  {'Method':<8}  {'Energy [Eh]':>15}  {'Error':>8}  {'Time [s]':>9}"
    for term in result.terms:
        is_iterated = term.name == HIGHER_SINGLES_AND_DOUBLES
        how = "sampled" if term.sampled else "iterated" if is_iterated else "exact"
        yield (
            f"{term.order:5}  {term.name:<{width}}  {how:<8}  "
            f"{term.energy:15.10f}  {format_error(term.error):>8}  {term.seconds:9.2f}"
        )


def _series(result: Result) -> Iterator[str]:
    """Yield the table of the methods up to the result's own, with statistics if any order was sampled."""
    rows = series_rows(result)
    width = max(len("Method"), *(len(row.name) for row in rows))
    has_statistics = any(order.average_sign is not None for order in result.orders.values())
    yield (
        f"{'Method':<{width}}  {'Correction [Eh]':>15}  {'Error':>8}  {'Correlation [Eh]':>16}  {'Error':>8}"
        + f"  {'Avg. sign':>9}  {'Autocorr.':>9}" * has_statistics
    )
    for row in rows:
        correction = ""
        if row.correction:
            correction = f"{row.correction[0]:15.10f}  {format_error(row.correction[1]):>8}"
        yield (
            f"{row.name:<{width}}  {correction:25}  {row.correlation_energy:16.10f}  "
            f"{format_error(row.error):>8}"
            + _statistics(row.statistics) * has_statistics
            + "  <-- asked for" * row.is_asked_for
        )


def _statistics(order: OrderResult | None) -> str:
    """Return the columns for the average sign and the autocorrelation time of an order."""
    sign, time = (order.average_sign, order.autocorrelation_time) if order else (None, None)
    return f"  {'-' if sign is None else f'{sign:.4f}':>9}  {'-' if time is None else f'{time:.1f}':>9}"


def _diagnostic(result: Result) -> dict[str, str]:
    """Return the line for `Result.series_diagnostic`, with its error if the highest order is sampled."""
    series = computed_orders(result)
    (second, _), (_, error) = series[min(series)], series[max(series)]
    if result.series_diagnostic is None or not second:
        return {}
    noise = f" +/- {format_error(error / abs(second))}" if error else ""
    return {"Diagnostic": f"{result.series_diagnostic:.3f}{noise}, which is |E({max(series)})/E(2)|"}


def _resummations(result: Result) -> Iterator[str]:
    estimates = [estimate for estimate in result.resummations if estimate.order == max(result.orders)]
    if not estimates or not result.terms:
        return
    yield f"{'Method':<9}  {'Correlation [Eh]':>16}  Sampling error"
    for estimate in estimates:
        numbers = f"{estimate.correlation_energy:16.10f}  {format_error(estimate.error):>14}"
        yield f"{estimate.name:<9}  {f'not given: {estimate.problem}' if estimate.problem else numbers}"
    yield ""
    yield "These extrapolate the series. The sampling error is not their distance to full CI,"
    yield "which is unknown and can be far larger."


def _comparison(result: Result, native: Mapping[int, float]) -> Iterator[str]:
    """Yield a table of the differences from Psi4's own MPn energies, in Eh and in standard errors."""
    rows = [row for row in result.orders.values() if row.order in native]
    if rows:
        yield f"Order  {'Correlation [Eh]':>16}  {'Native MPn [Eh]':>16}  Difference  {'Distance':>12}"
    for row in rows:
        difference = row.correlation_energy - native[row.order]
        has_error_bar = 0 < row.correlation_error < math.inf
        distance = f"{difference / row.correlation_error:+.2f} sigma" if has_error_bar else "-"
        yield (
            f"{row.order:5}  {row.correlation_energy:16.10f}  {native[row.order]:16.10f}  "
            f"{difference:10.2e}  {distance:>12}"
        )


def _totals(result: Result) -> Iterator[str]:
    method, error = method_of(result).label, format_error(result.error)
    return _pairs(
        {
            f"{method} total energy": f"{result.total_energy:18.10f} +/- {error} [Eh]",
            f"{method} correlation energy": f"{result.correlation_energy:18.10f} +/- {error} [Eh]",
            "Reference energy": f"{result.reference_energy:18.10f} [Eh]",
        }
    )
