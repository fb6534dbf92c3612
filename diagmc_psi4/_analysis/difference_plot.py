"""The picture of a table of energy differences: a curve for a scan, and otherwise one bar for each row."""

import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._base.units import per_hartree
from .._results.differences import Differences
from .canvas import BLUE, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNIT = "kcal/mol"
_ENERGY_LABEL = f"Energy difference / ({_UNIT})"


def difference_figure(table: Differences) -> "Figure":
    """Return the figure of the table. It is a scan if every name is a number."""
    energies, errors = per_hartree(_UNIT) * np.array([(row.energy, row.error) for row in table.values()]).T
    if coordinates := _as_numbers(table):
        figure, order = new_figure(4.8, 3.4), np.argsort(coordinates)
        axes = figure.add_subplot(xlabel="Scanned coordinate", ylabel=_ENERGY_LABEL)
        axes.errorbar(
            np.sort(coordinates), energies[order], errors[order], fmt="o-", color=BLUE, ms=4, capsize=3
        )
        return figure
    # matplotlib would read the text between two dollar signs as a formula.
    labels = [str(name).replace("$", r"\$") for name in table]
    figure = new_figure(4.2 + 0.09 * max(map(len, labels)), 1.0 + 0.4 * len(labels))
    axes = figure.add_subplot(xlabel=_ENERGY_LABEL)
    axes.barh(range(len(labels)), energies, 0.6, xerr=errors, color=BLUE, capsize=3, tick_label=labels)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.invert_yaxis()
    return figure


def _as_numbers(names: Iterable[Hashable]) -> list[float] | None:
    """Return the names as finite numbers, or None if any is not one."""
    try:
        numbers = [float(str(name)) for name in names]
    except ValueError:
        return None
    return numbers if all(map(math.isfinite, numbers)) else None
