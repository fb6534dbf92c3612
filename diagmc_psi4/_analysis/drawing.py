"""Draw Hugenholtz diagrams beside their adjacency matrices, as in Figure 1 of arXiv:2203.12666.

Particle lines run up on the left, and hole lines run down on the right.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import DiagMCError
from .._theory.topologies import Topology
from .canvas import BLUE, RED, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_IN_A_FIGURE = 60


def diagram_text(topology: Topology) -> str:
    """Return the diagram and its matrix as text.

    Each line has a column of its own, and is joined to a vertex, drawn as O, wherever it has a corner.
    """
    particles = sorted((line for line in topology.lines if line[0] > line[1]), key=lambda e: e[1] - e[0])
    holes = sorted((line for line in topology.lines if line[0] < line[1]), key=lambda e: e[1] - e[0])
    centre = 2 * len(particles) + 1
    columns = [*range(0, centre - 1, 2), *range(centre + 3, centre + 3 + 2 * len(holes), 2)]
    lanes = list(zip(columns, particles + holes, strict=True))
    grid = np.full((2 * topology.order - 1, columns[-1] + 1), " ")
    for column, line in lanes:
        grid[[2 * vertex for vertex in line], min(column, centre) : max(column, centre)] = "-"
    for column, (start, end) in lanes:
        top, bottom = 2 * min(start, end), 2 * max(start, end)
        grid[top:bottom, column] = "|"
        grid[top + 1 : bottom : 2, column] = "v" if start < end else "^"
        grid[[top, bottom], column] = "+"
    grid[::2, centre] = "O"
    rows = ["".join(row) for row in grid]
    for vertex, entries in enumerate(topology.adjacency):
        rows[2 * vertex] += f"     [ {'  '.join(map(str, entries))} ]"
    return "\n".join(f"    {row}".rstrip() for row in rows)


def diagram_figure(topologies: Sequence[Topology]) -> "Figure":
    """Return a figure with a grid of these topologies, which must all be of one order."""
    if len(topologies) > MOST_IN_A_FIGURE:
        raise DiagMCError(
            f"One figure holds at most {MOST_IN_A_FIGURE} diagrams. Choose some by ID or by class."
        )
    order = topologies[0].order
    columns = min(len(topologies), max(2, 24 // max(order, 4)))
    rows = -(-len(topologies) // columns)
    figure = new_figure(columns * (0.5 + 0.4 * order), rows * (0.6 + 0.25 * order))
    for place, topology in enumerate(topologies, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(f"{topology.id}  ({topology.excitation_class})", fontsize=9)
        axes.set(xlim=(-0.45 * order - 0.2, 1.25 * order + 0.8), ylim=(order - 0.6, -0.4))
        axes.set_axis_off()
        _draw_lines(axes, topology)
        _draw_matrix(axes, topology, left=0.5 * order + 0.9)
    return figure


def _draw_lines(axes: "Axes", topology: Topology) -> None:
    """Draw the vertices, and each line as an arc. The second of two equivalent lines bulges further."""
    along = np.linspace(0, 1, 41)
    for number, (start, end) in enumerate(topology.lines):
        twin = (start, end) in topology.lines[:number]
        x = (0.4 * (end - start) + 0.35 * twin * np.sign(end - start)) * np.sin(np.pi * along)
        y = start + (end - start) * along
        colour = RED if start < end else BLUE
        axes.plot(x, y, color=colour, linewidth=1)
        axes.plot(x[20], y[20], "v" if start < end else "^", color=colour, markersize=3.5)
    axes.plot(np.zeros(topology.order), range(topology.order), "ko", markersize=4.5)


def _draw_matrix(axes: "Axes", topology: Topology, left: float) -> None:
    for (row, column), count in np.ndenumerate(topology.adjacency):
        colour = "0.6" if not count else RED if row < column else BLUE
        axes.text(left + 0.7 * column, row, str(count), color=colour, ha="center", va="center", fontsize=9)
    top, bottom = -0.35, topology.order - 0.65
    for edge, serif in ((left - 0.45, 0.15), (left + 0.7 * topology.order - 0.25, -0.15)):
        axes.plot([edge + serif, edge, edge, edge + serif], [top, top, bottom, bottom], "k", linewidth=0.8)
