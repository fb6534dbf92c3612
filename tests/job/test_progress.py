"""What a job says while it runs."""

import io
import math
import sys
import time

from helpers.systems import random_model

from diagmc_psi4._base.cost import Cost, Step
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._job.compute import run_job
from diagmc_psi4._job.progress import ProgressPrinter
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.goal import Progress
from diagmc_psi4._schemes.job import CostEstimate


def lines_of(**settings):
    lines = []
    with ProgressPrinter(lines.append) as progress:
        run_job(system_of(random_model(3, 7)), Settings(target_error=0, **settings), progress)
    return "".join(lines)


def test_a_long_job_gives_its_plan_each_stage_and_the_time_of_its_exact_sum(monkeypatch):
    monkeypatch.setattr(ProgressPrinter, "FIRST_LINE_SECONDS", 0.0)
    text = lines_of()
    parts = (
        "plan: about",
        "memory up to",
        "  triples",
        "integrals done",
        "order 2, doubles = -0.",
        "exactly",
    )
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)
    assert "order 4, quadruples = " in text


def test_the_bar_moves_during_the_set_up(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(ProgressPrinter, "FIRST_BAR_SECONDS", 0.01)
    with ProgressPrinter() as progress:
        progress.planned(
            CostEstimate([Step(name, Cost(1e13)) for name in ("integrals", "triples")], 0, 0, 0), 10**9, 1
        )
        deadline = time.monotonic() + 30
        while "integrals" not in terminal.getvalue():
            assert time.monotonic() < deadline
            time.sleep(0.01)
    assert terminal.getvalue().endswith("\r\x1b[K")


def test_progress_lines_get_rarer_and_no_bar_goes_to_a_file(capsys):
    lines = []
    with ProgressPrinter(lines.append) as progress:
        for second in range(3600):
            progress.sampled(Progress(10**6 * second, -0.1, 1e-3, second, 3600 - second))
    assert 10 < len(lines) < 20
    assert "+/- 1.00e-03, time left 59.9 min" in lines[0]
    assert capsys.readouterr() == ("", "")


def test_bar_is_drawn_on_a_terminal_and_taken_away(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    with ProgressPrinter() as progress:
        progress.sampled(Progress(0, 0.0, math.inf, 1.0, math.inf))
        progress.sampled(Progress(100, -0.1, 2e-4, 10.0, 30.0))
    _, first, second, last = terminal.getvalue().split("\r")
    assert "error unknown  time left unknown" in first
    assert "[#####...............]  25%  error 2.00e-04  time left 30 s" in second
    assert last == "\x1b[K"
