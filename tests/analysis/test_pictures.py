import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import synthetic
from helpers.fcidumps import expected, psi4_text
from helpers.systems import random_model
from matplotlib.backends.backend_agg import FigureCanvasAgg

from diagmc_psi4 import DiagMCError, compute, plot, topology_table
from diagmc_psi4._analysis.drawing import diagram_figure, diagram_text
from diagmc_psi4._cli.main import main
from diagmc_psi4._theory.topologies import Topology, topologies

PNG = b"\x89PNG"


@pytest.fixture
def result(monkeypatch):
    synthetic.use(monkeypatch, synthetic.Draws(means=(-0.1, -0.05), spreads=(0.1, 0.3)))
    return compute(random_model(1, 2), 4, steps=20_000, seed=1)


@pytest.mark.slow
def test_panels_of_a_result(result):
    series, error, sign = plot(result, "$a^{.png").axes
    assert Path("$a^{.png").read_bytes().startswith(PNG)
    plain, pade, feenberg, asked = (container[0].get_ydata().tolist() for container in series.containers)
    assert plain == [row.correlation_energy for row in result.orders.values()]
    assert asked == [result.correlation_energy]
    assert pade[1:] + feenberg[1:] == [estimate.correlation_energy for estimate in result.resummations[2:]]
    (_, low), (_, high) = series.containers[0][2][0].get_segments()[-1]
    assert high - low == pytest.approx(2 * result.error)
    assert tuple(error.lines[0].get_xydata()[-1]) == (result.steps, result.error)
    assert sign.lines[0].get_ydata().tolist() == [-result.orders[n].average_sign for n in (3, 4)]
    assert len(plot(result, kind="sign").axes) == 1


@pytest.mark.filterwarnings("ignore:The perturbation series diverges")
@pytest.mark.parametrize(("method", "position"), [("mp4.5", 4.5), ("scs-mp2", 2), ("ccsd(t)", 4)])
def test_the_energy_asked_for_is_marked(method, position):
    result = compute(random_model(2, 5), method=method, target_error=0)
    (axes,) = plot(result, kind="series").axes
    mark = axes.containers[-1]
    assert mark.get_label() == f"{method.upper()}, asked for"
    assert mark[0].get_xydata().tolist() == [[position, result.correlation_energy]]


@pytest.mark.slow
def test_legends_hide_no_point_and_fit_in_the_figure(result):
    for figure in (plot(result), plot(topology_table(random_model(2, 4), 4))):
        FigureCanvasAgg(figure).draw()
        legends = [axes.get_legend().get_window_extent() for axes in figure.axes if axes.get_legend()]
        assert legends
        for box in legends:
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
            assert not any(box.overlaps(axes.get_window_extent()) for axes in figure.axes)


def test_exact_result_has_only_its_series(monkeypatch):
    synthetic.use(monkeypatch)
    exact = compute(random_model(1, 2), 2)
    assert len(plot(exact).axes) == 1
    with pytest.raises(DiagMCError, match="sampled nothing"):
        plot(exact, kind="error")


def test_r_by_id_is_split_by_sign():
    rows = topology_table(random_model(2, 4), 4)
    for axes, sign in zip(plot(rows).axes, (1, -1), strict=True):
        points = sorted(tuple(point) for line in axes.lines for point in line.get_xydata())
        assert points == [(row.id, row.r) for row in rows if sign * row.energy > 0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"kind": "r"}, "'series'"), ({"path": "a.txt"}, "format"), ({"path": "none/a.png"}, "no folder")],
)
def test_bad_requests(result, arguments, cause):
    with pytest.raises(DiagMCError, match=cause):
        plot(result, **arguments)


def test_without_matplotlib(result, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(DiagMCError, match="pip install matplotlib"):
        plot(result)
    assert main(["diagrams", "2"]) == 0
    assert "[ 0  2 ]" in capsys.readouterr().out


def test_text_shows_the_lines_of_the_matrix():
    for topology in topologies(5):
        rows = [row.split("[")[0].ljust(40) for row in diagram_text(topology).split("\n")]
        drawn = np.zeros((5, 5), dtype=int)
        for column in map("".join, zip(*rows, strict=True)):
            if "+" in column:
                top, bottom = column.index("+") // 2, column.rindex("+") // 2
                drawn[(top, bottom) if "v" in column else (bottom, top)] += 1
        assert (drawn == topology.adjacency).all()


def test_figure_shows_the_lines_and_the_matrix():
    topology = Topology.from_id(4, 233)
    (axes,) = diagram_figure([topology]).axes
    arcs = [line.get_ydata() for line in axes.lines if len(line.get_ydata()) > 10]
    assert [(arc[0], arc[-1]) for arc in arcs] == list(topology.lines)
    assert [int(text.get_text()) for text in axes.texts] == topology.adjacency.ravel().tolist()


@pytest.mark.parametrize(
    ("command", "count"),
    [("4", 39), ("4 --class t --brief", 16), ("3 -o d.png", 3), ("10 --id 1484589663513", 1)],
)
def test_diagrams_command(command, count, capsys):
    assert main(["diagrams", *command.split()]) == 0
    assert capsys.readouterr().out.count("ID ") == count
    assert Path("d.png").exists() == ("-o" in command)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("8", "too many"),
        ("1", "2 to 10"),
        ("4 --id 5", "not the ID"),
        ("5 -o d.png", "at most 60"),
        ("4 --class X", "class X"),
    ],
)
def test_diagrams_command_refuses(command, cause, capsys):
    assert main(["diagrams", *command.split()]) == 1
    assert cause in capsys.readouterr().err


def test_table_command(capsys):
    Path("FCIDUMP").write_text(psi4_text("water/sto-3g"))
    assert main(["table", "FCIDUMP", "--order", "3", "-o", "r.png"]) == 0
    _, *rows, total = (line.split() for line in capsys.readouterr().out.splitlines())
    assert [row[0] for row in rows] == ["21", "22", "28"]
    assert float(total[1]) == pytest.approx(expected("water/sto-3g")[2], abs=1e-8)
    assert Path("r.png").read_bytes().startswith(PNG)


@pytest.mark.slow
def test_plot_command():
    compute(random_model(1, 3), 3, scheme="topology", steps=4e5, seed=1, checkpoint="run.npz")
    assert main(["plot", "run.npz", "--kind", "error", "-o", "error.svg"]) == 0
    assert "Standard error" in Path("error.svg").read_text()
    assert main(["plot", "missing.npz", "-o", "missing.png"]) == 1
