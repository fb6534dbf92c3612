"""The subcommands `diagmc diagrams`, `diagmc table` and `diagmc plot`, which call `_analysis`."""

import argparse
import sys
from collections.abc import Iterable
from itertools import islice
from typing import Any

from .._analysis.canvas import check_destination, save
from .._analysis.drawing import MOST_IN_A_FIGURE, diagram_figure, diagram_text
from .._analysis.plots import RESULT_PANELS, plot
from .._analysis.table import r_factor, topology_table
from .._base.errors import DiagMCError
from .._job.saved import result_of
from .._readers.hamiltonian import Hamiltonian
from .._theory.topologies import Topology, topologies


def add_commands(subparsers: Any) -> None:
    picture = {"metavar": "FILE", "help": "write a picture: .png, .pdf or .svg (needs matplotlib)"}
    ids = {"type": int, "nargs": "+", "help": "only these topologies"}

    diagrams = subparsers.add_parser("diagrams", help="list and draw the topologies of an order")
    diagrams.add_argument("order", metavar="ORDER", type=int, help="up to 7; with --id, up to 10")
    diagrams.add_argument("--id", **ids)
    diagrams.add_argument("--class", dest="letters", metavar="LETTERS", help="only this class, such as T")
    diagrams.add_argument("--brief", action="store_true", help="one line each, with no drawing")
    diagrams.add_argument("-o", "--output", **picture)
    diagrams.set_defaults(action=_diagrams)

    table = subparsers.add_parser(
        "table", help="sum each topology of an FCIDUMP file exactly, with its R factor"
    )
    table.add_argument("fcidump", metavar="FCIDUMP")
    table.add_argument("--order", metavar="N", default=4, help="up to 6; with --id, up to 10 (default 4)")
    table.add_argument("--id", **ids)
    table.add_argument("--memory", metavar="AMOUNT", help="such as 4GB (default: half of the machine's)")
    table.add_argument("-o", "--output", **picture)
    table.set_defaults(action=_table)

    run = subparsers.add_parser("plot", help="plot the series, error and sign of saved runs")
    run.add_argument("checkpoints", metavar="CHECKPOINT", nargs="+", help="several are merged")
    run.add_argument("--kind", choices=list(RESULT_PANELS), help="default: all, side by side")
    run.add_argument("-o", "--output", required=True, **picture)
    run.set_defaults(action=_plot)


def _diagrams(arguments: argparse.Namespace) -> None:
    order = arguments.order
    chosen: Iterable[Topology]
    chosen = (
        [Topology.from_id(order, number) for number in arguments.id] if arguments.id else topologies(order)
    )
    if arguments.letters:
        chosen = (topology for topology in chosen if topology.excitation_class == arguments.letters.upper())
    if arguments.output and (chosen := list(islice(chosen, MOST_IN_A_FIGURE + 1))):
        save(diagram_figure(chosen), arguments.output)

    count = 0
    for topology in chosen:
        count += 1
        title = f"ID {topology.id}  class {topology.excitation_class}  multiplicity {topology.multiplicity}"
        if arguments.brief:
            print(f"{title}  matrix {' '.join(''.join(map(str, row)) for row in topology.adjacency)}")
        else:
            print(f"{title}\n\n{diagram_text(topology)}\n")
    if not count:
        raise DiagMCError(
            f"No topology has the class {arguments.letters}. "
            f"At order {order} a class has {max(1, order - 3)} of the letters S, D, T, Q and so on."
        )
    print(f"{count} {'topology' if count == 1 else 'topologies'} of order {order}")


def _table(arguments: argparse.Namespace) -> None:
    if arguments.output:
        check_destination(arguments.output)
    hamiltonian = Hamiltonian.from_fcidump(arguments.fcidump, memory=arguments.memory)
    rows = topology_table(hamiltonian, arguments.order, ids=arguments.id, memory=arguments.memory)
    print(f"{'ID':>14}  {'Class':<7}  {'Energy [Eh]':>14}  {'Magnitudes [Eh]':>15}  {'R':>6}")
    groups = [(str(row.id), row.excitation_class, [row]) for row in rows] + [("all", "", list(rows))]
    for name, letters, group in groups:
        energy, abs_sum = sum(row.energy for row in group), sum(row.abs_sum for row in group)
        print(f"{name:>14}  {letters:<7}  {energy:14.10f}  {abs_sum:15.10f}  {r_factor(group):6.4f}")
    if arguments.output:
        plot(rows, arguments.output)


def _plot(arguments: argparse.Namespace) -> None:
    result = result_of(arguments.checkpoints)
    plot(result, arguments.output, kind=arguments.kind)
    for text in result.warnings:
        print(f"diagmc: warning: {text}", file=sys.stderr)
