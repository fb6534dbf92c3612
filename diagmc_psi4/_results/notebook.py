"""Formats a result as HTML, for notebooks."""

from collections.abc import Iterable
from html import escape

from .report import caveats, format_error, format_report
from .result import Result, method_of
from .series import SeriesRow, series_rows

_COLUMNS = ("Method", "Correction / Eh", "Correlation energy / Eh", "Error / Eh")


def add_html_view() -> None:
    """Give `Result` the method that Jupyter looks for. Its own module cannot, since the report imports it."""
    Result._repr_html_ = as_html  # type: ignore[attr-defined]


def as_html(result: Result) -> str:
    """Return the answer, the warnings and the series, with the whole report folded away below them."""
    answer = f"{result.total_energy:.10f} ± {format_error(result.error)} Eh"
    rows = [_table_row("th", _COLUMNS), *(_table_row("td", _cells(row)) for row in series_rows(result))]
    parts = [
        f"<p>{_bold(f'{method_of(result).label} total energy: {answer}')}</p>",
        *(f"<p>{_bold('Warning:')} {escape(text)}</p>" for text in result.warnings),
        *(f"<p>{escape(text)}</p>" for text in caveats(result)),
        f"<table>{''.join(rows)}</table>",
        f"<details><summary>Full report</summary><pre>{escape(format_report(result))}</pre></details>",
    ]
    # These classes keep Jupyter from reading the text between two dollar signs of a path as a formula.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _cells(row: SeriesRow) -> list[str]:
    correction = f"{row.correction[0]:.10f}" if row.correction else ""
    texts = [row.name, correction, f"{row.correlation_energy:.10f}", format_error(row.error)]
    return list(map(_bold if row.is_asked_for else escape, texts))


def _table_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _bold(text: str) -> str:
    return f"<strong>{escape(text)}</strong>"
