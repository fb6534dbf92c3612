"""Pictures of a result, of energy differences or of a topology table."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import DiagMCError
from .._results.differences import Differences
from .._results.result import Result, history_of, method_of
from .._results.series import series_rows
from .canvas import AMBER, BLUE, GREEN, RED, new_figure, save
from .difference_plot import difference_figure
from .table import TopologyRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELLED_TOPOLOGIES = 3
"""The number of topologies, those with the smallest R, whose IDs are written in the figure."""
_LEGEND_STYLE: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "frameon": False}


def plot(
    data: Result | Differences | Iterable[TopologyRow],
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
) -> "Figure":
    """Return a matplotlib figure of a `Result` or of a topology table, and save it to `path` if given.

    For a result, `kind` is 'series', 'error' (against steps) or 'sign' (against order). By default, all that
    the result has are drawn side by side. For the rows of a topology table, `kind` is 'r' (the R factor
    against the ID). The table that `reaction_energies` returns has one picture, and takes no `kind`.
    """
    if isinstance(data, Result):
        figure = _result_figure(data, kind)
    elif isinstance(data, Differences):
        if kind is not None:
            raise DiagMCError(f"Energy differences have only one kind of picture. Leave out kind={kind!r}.")
        figure = difference_figure(data)
    else:
        rows = list(data) if isinstance(data, Iterable) else []
        if not rows or not all(isinstance(row, TopologyRow) for row in rows):
            raise DiagMCError(
                "plot takes what compute returns, or rows that topology_table or reaction_energies returns."
            )
        if kind not in (None, "r"):
            raise DiagMCError(f"The kind of picture for a topology table is 'r', not {kind!r}.")
        figure = _r_figure(rows)
    if path is not None:
        save(figure, path)
    return figure


def _result_figure(result: Result, kind: str | None) -> "Figure":
    available = ["series"] + ["error"] * bool(_error_history(result)) + ["sign"] * bool(_signs(result))
    if kind is not None and kind not in RESULT_PANELS:
        raise DiagMCError(f"The kind of picture for a result is 'series', 'error' or 'sign', not {kind!r}.")
    if kind is not None and kind not in available:
        raise DiagMCError(
            f"This result has no {kind} to show: it sampled nothing, or too little, or joins several runs."
        )
    kinds = available if kind is None else [kind]
    figure = new_figure(0.6 + 3.8 * len(kinds), 4.0)
    for place, name in enumerate(kinds, 1):
        RESULT_PANELS[name](figure.add_subplot(1, len(kinds), place), result)
    return figure


def _series(axes: "Axes", result: Result) -> None:
    """Plot the correlation energy through each order, its resummations, and the energy that was asked for."""
    rows = series_rows(result)
    whole = [row for row in rows if row.correction]
    is_coupled_cluster = method_of(result).coupled_cluster
    points = [(row.position, row.correlation_energy, row.error) for row in whole]
    _error_bars(axes, points, fmt="o-", color=BLUE, label="Series" if is_coupled_cluster else "MPn")
    sound = [estimate for estimate in result.resummations if estimate.problem is None]
    for method, label, marker, colour, shift in (
        ("pade", "Padé", "s", RED, -0.07),
        ("feenberg", "Feenberg", "D", GREEN, 0.07),
    ):
        points = [(e.order + shift, e.correlation_energy, e.error) for e in sound if e.method == method]
        _error_bars(axes, points, fmt=marker, color=colour, label=label)
    own = next(row for row in rows if row.is_asked_for)
    # The ring is hollow and large, so that it hides no point that it shares with the series.
    ring = {"fmt": "o", "markersize": 12, "markerfacecolor": "none", "color": "k"}
    answer = [(own.position, own.correlation_energy, own.error)]
    _error_bars(axes, answer, **ring, label=f"{own.name}, asked for")

    axes.set(ylabel="Correlation energy / Eh", xticks=[row.position for row in whole])
    axes.margins(0.08)
    if is_coupled_cluster:
        axes.set_xticklabels([row.name for row in whole])
    else:
        axes.set_xlabel("Order n")
    if axes.containers:
        _legend_above(axes, title="Bars leave out higher orders")


def _error_bars(axes: "Axes", points: Sequence[tuple[float, float, float]], **style: Any) -> None:
    """Plot those of the points (x, y, error of y) whose error is known."""
    if known := [point for point in points if math.isfinite(point[2])]:
        axes.errorbar(*np.array(known).T, **{"markersize": 4, "capsize": 3, **style})


def _legend_above(axes: "Axes", title: str | None = None) -> None:
    """Put the legend outside the axes, where it cannot hide a point."""
    axes.legend(title=title, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=2, **_LEGEND_STYLE)


def _error_history(result: Result) -> list[tuple[int, float]]:
    return [(steps, error) for steps, error in history_of(result) if 0 < error < math.inf]


def _error(axes: "Axes", result: Result) -> None:
    """Plot the error against the number of steps, beside the line that 1/√steps would give."""
    steps, errors = np.array(_error_history(result)).T
    axes.loglog(steps, errors, "o", color=BLUE, markersize=3, label="This run")
    axes.loglog(steps, errors[-1] * np.sqrt(steps[-1] / steps), "--", color="0.5", label="1 / √steps")
    axes.set(xlabel="Steps", ylabel="Standard error / Eh")
    axes.tick_params(axis="x", which="minor", labelrotation=45)  # in a short run, their labels would collide
    _legend_above(axes)


def _signs(result: Result) -> dict[int, float]:
    return {order: row.average_sign for order, row in result.orders.items() if row.average_sign}


def _sign(axes: "Axes", result: Result) -> None:
    """Plot the magnitude of the average sign against the order."""
    signs = _signs(result)
    axes.semilogy(list(signs), np.abs(list(signs.values())), "o-", color=BLUE, markersize=4)
    axes.set(xlabel="Order n", ylabel="|Average sign|", xticks=list(signs))
    axes.set_ylim(min(0.09, min(map(abs, signs.values())) / 2), 1.3)


RESULT_PANELS: dict[str, Callable[["Axes", Result], None]] = {
    "series": _series,
    "error": _error,
    "sign": _sign,
}


def _r_figure(rows: Sequence[TopologyRow]) -> "Figure":
    """Plot R against the ID, with positive sums on the left and negative ones on the right.

    This follows Figure S1 in the supplement of arXiv:2203.12666.
    """
    figure = new_figure(8.2, 3.4)
    positive = figure.add_subplot(
        1, 2, 1, title="Positive sum", xlabel="Topology ID", ylabel="R", ylim=(0, 1.05)
    )
    negative = figure.add_subplot(
        1, 2, 2, title="Negative sum", xlabel="Topology ID", sharex=positive, sharey=positive
    )
    shown = [row for row in rows if row.abs_sum]
    # Above order 4 a class has several letters; the highest excitation among them sets the colour.
    styles = {"S": ("^", GREEN), "D": ("o", BLUE), "T": ("s", RED), "Q": ("D", AMBER), "Higher": ("*", "k")}
    levels = list(styles)
    highest = [max(levels.index(c) if c in levels else 4 for c in row.excitation_class) for row in shown]
    for level in sorted(set(highest)):
        marker, colour = styles[levels[level]]
        for axes in (positive, negative):
            group = [
                row
                for row, own in zip(shown, highest, strict=True)
                if own == level and (row.energy < 0) == (axes is negative)
            ]
            label = levels[level] if axes is positive else None
            axes.plot(
                [row.id for row in group], [row.r for row in group], marker, color=colour, ms=4, label=label
            )
    for row in sorted(shown, key=lambda row: row.r)[:_LABELLED_TOPOLOGIES]:
        axes = negative if row.energy < 0 else positive
        axes.annotate(str(row.id), (row.id, row.r), (5, 0), textcoords="offset points", fontsize="small")
    if shown:
        entries = positive.get_legend_handles_labels()
        negative.legend(
            *entries, title="Excitation", loc="center left", bbox_to_anchor=(1, 0.5), **_LEGEND_STYLE
        )
    return figure
