"""Reports the progress of a job, in the output file and on the terminal."""

import contextlib
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable

import numpy as np

from .._base import blas
from .._base.cost import SECONDS_PER_FLOP
from .._base.errors import DiagMCWarning
from .._base.parallel import on_threads
from .._base.settings import format_bytes
from .._results.report import INDENT, format_error
from .._sampling.goal import Progress
from .._sampling.terms import Convergence, Term
from .._schemes.job import CostEstimate

BAR_WIDTH = 20


class Watcher:
    """A watcher is told what a job does. This base class only issues the warnings that cannot wait."""

    def planned(self, estimate: CostEstimate, peak_bytes: int, threads: int) -> None:
        """Take note of the expected cost. This is called before any long work, if the scheme estimates it."""

    def finished(self, stage: Term | str, energy: float | None = None) -> None:
        """Take note that a stage of the set-up has ended. An exact term comes with its energy."""

    def iterated(self, state: Convergence, is_stored: bool = False) -> None:
        """Take note of a CCSD iteration, or of the one that the checkpoint holds."""

    def began_sampling(self, exact_cost: float | None, threads: int) -> None:
        """Take note that the set-up has ended.

        `exact_cost` is the modelled seconds of a finite sum that will run to its end, if there is one.
        """

    def sampled(self, progress: Progress) -> None:
        """Take note of the sampling's progress. This is called about ten times a second."""

    def warn(self, text: str) -> None:
        """Issue a warning now, without waiting for the result."""
        with contextlib.suppress(DiagMCWarning):  # a filter that makes it an error must not end the job
            warnings.warn(text, DiagMCWarning, stacklevel=2)


class ProgressPrinter(Watcher):
    """This watcher shows a bar on a terminal, and passes ever rarer lines to `write`.

    A short job writes no lines. Use it in a `with` block, which removes the bar at the end.
    """

    FIRST_LINE_SECONDS, LONGEST_SILENCE, FIRST_BAR_SECONDS = 5.0, 300.0, 0.5

    def __init__(self, write: Callable[[str], object] | None = None) -> None:
        self._write, self._bar = write, _Bar()
        self._next_line = self.FIRST_LINE_SECONDS
        self._start = time.monotonic()
        self._ahead: dict[Term | str, float] = {}
        """The expected seconds of the stages that have not ended."""
        self._is_long = False
        self._set_up_ended = threading.Event()

    def __enter__(self) -> "ProgressPrinter":
        return self

    def __exit__(self, *exception: object) -> None:
        self._set_up_ended.set()
        self._bar.clear()

    def planned(self, estimate: CostEstimate, peak_bytes: int, threads: int) -> None:
        if sum(estimate.stages.values()) < self.FIRST_LINE_SECONDS / 2:
            return
        self._is_long, pace = True, _seconds_per_flop() / SECONDS_PER_FLOP / threads
        self._ahead = {stage: seconds * pace for stage, seconds in estimate.stages.items()}
        rest = "" if "triples" in self._ahead else ", and then any sampling"
        total = _duration(sum(self._ahead.values()))
        self._line(f"DiagMC plan: about {total}{rest}; memory up to {format_bytes(peak_bytes)}")
        for stage, seconds in self._ahead.items():
            self._line(f"  {_name(stage):<32}{_duration(seconds):>10}")
        if estimate.recomputes_integrals:
            self._line("This plan computes the integrals again for each pass over them.")
            self._line(f"About {format_bytes(estimate.cache)} more memory would keep them.")
        if self._bar.is_visible:
            threading.Thread(target=self._show_set_up, daemon=True).start()

    def finished(self, stage: Term | str, energy: float | None = None) -> None:
        self._ahead = {other: seconds for other, seconds in self._ahead.items() if other != stage}
        seconds = time.monotonic() - self._start
        if self._is_long or seconds >= self.FIRST_LINE_SECONDS:
            value = "done" if energy is None else f"= {energy:.10f}"
            self._line(f"DiagMC after {_duration(seconds)}: {_name(stage)} {value}")

    def iterated(self, state: Convergence, is_stored: bool = False) -> None:
        when = "from the checkpoint" if is_stored else f"after {_duration(time.monotonic() - self._start)}"
        self._line(
            f"CCSD iteration {state.iterations:3}: E(corr) {state.energy:.10f} +/- {state.remainder:.1e}, "
            f"step {state.step:.1e}, {when}"
        )

    def began_sampling(self, exact_cost: float | None, threads: int) -> None:
        self._set_up_ended.set()
        self.finished(next((stage for stage in self._ahead if isinstance(stage, str)), "set-up"))
        if exact_cost and exact_cost >= self.FIRST_LINE_SECONDS / 2:
            seconds = exact_cost / SECONDS_PER_FLOP * _seconds_per_flop() / threads
            self._line(f"DiagMC sums the triples exactly, which will take about {_duration(seconds)}.")

    def sampled(self, progress: Progress) -> None:
        left, error = _duration(progress.remaining_seconds), format_error(progress.error)
        if progress.seconds >= self._next_line:
            self._next_line = progress.seconds + min(progress.seconds, self.LONGEST_SILENCE)
            self._line(
                f"DiagMC after {_duration(progress.seconds)} of sampling: {progress.steps:.2e} steps, "
                f"E(corr) {progress.correlation_energy:.8f} +/- {error}, time left {left}"
            )
        if self._is_long or progress.seconds >= self.FIRST_BAR_SECONDS:
            share = progress.seconds / (progress.seconds + progress.remaining_seconds or 1.0)
            self._bar.draw(share, f"error {error}  time left {left}")

    def warn(self, text: str) -> None:
        self._line(f"Warning: {text}")
        super().warn(text)

    def _line(self, text: str) -> None:
        if self._write:
            self._bar.clear()
            self._write(f"{INDENT}{text}\n")

    def _show_set_up(self) -> None:
        """Advance the bar from a background thread, but never past the end of the stage that is running."""
        total = sum(self._ahead.values())
        while not self._set_up_ended.wait(self.FIRST_BAR_SECONDS) and (ahead := self._ahead):
            stage, seconds = next(iter(ahead)), time.monotonic() - self._start
            share = min(seconds, total - sum(ahead.values()) + ahead[stage]) / total
            self._bar.draw(share, _name(stage), unless=self._set_up_ended)


class _Bar:
    def __init__(self) -> None:
        self.is_visible = sys.stderr is not None and sys.stderr.isatty()
        self._terminal, self._shown, self._lock = sys.stderr, False, threading.Lock()

    def draw(self, share: float, text: str, unless: threading.Event | None = None) -> None:
        with self._lock:
            if self.is_visible and not (unless and unless.is_set()):
                self._show(
                    f"DiagMC [{('#' * int(BAR_WIDTH * share)).ljust(BAR_WIDTH, '.')}] {share:4.0%}  {text}"
                )

    def clear(self) -> None:
        with self._lock:
            if self._shown:
                self._show("")

    def _show(self, text: str) -> None:
        with contextlib.suppress(OSError):  # the terminal was closed
            print(f"\r{text}\x1b[K", end="", file=self._terminal, flush=True)
        self._shown = bool(text)


def _name(stage: Term | str) -> str:
    return stage if isinstance(stage, str) else f"order {stage.order}, {stage.name}"


def _seconds_per_flop() -> float:
    """Measure the seconds per flop of a matrix product on one core. They are shown, but decide nothing."""
    side, times = 600, []
    matrix = np.ones((side, side))
    with on_threads(1):
        for _ in range(3):
            start = time.perf_counter()
            blas.product(matrix, matrix)
            times.append(time.perf_counter() - start)
    return min(times) / (2 * side**3)


def _duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "unknown"
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.0f} s"
