"""Decides when a job is saved: after exact terms, as sampling starts, at intervals, and at its end."""

import time
from collections.abc import Callable
from dataclasses import replace

from ..run import Run
from .format import encode, load
from .record import Record
from .storage import GuardedFile, previous_save

SHORTEST_INTERVAL, LONGEST_INTERVAL = 1.0, 60.0
"""The limits on the time between two saves, in seconds."""
_SAMPLING_PER_WRITING = 10


def earlier_record(file: GuardedFile) -> Record | None:
    """Return the record to resume from, or None if the file is missing or empty, as mktemp leaves it."""
    path = file.name
    is_new = not path.exists() or (path.stat().st_size == 0 and not previous_save(path).exists())
    return None if is_new else load(path)


class Saver:
    """A saver writes the checkpoints of one job. Its `earlier` is the record that the file held at first."""

    def __init__(self, file: GuardedFile, warn: Callable[[str], None]) -> None:
        self._file, self._warn = file, warn
        self.earlier = self._record = saved = earlier_record(file)
        self._keeps_previous = saved is not None and not saved.damage
        self._start = self._last = time.monotonic()
        self._write_seconds = 0.0
        self.failure: str | None = None
        """The warning to give if the latest save has failed, and otherwise None."""

    def save_set_up(self, record: Record) -> None:
        """Save the exact terms so far, unless they are quick to recompute or the file holds samples."""
        if time.monotonic() - self._last >= SHORTEST_INTERVAL and not (self._record and self._record.planned):
            self._save(record)

    def save_iteration(self, record: Record) -> None:
        """Save new CCSD amplitudes. Any samples in the file belong to older ones, and are given up."""
        self._save(record)

    def start(self, record: Record) -> None:
        """Save the state that sampling starts from, so that a full disk is refused before any sampling."""
        try:
            self._write(record)
        except OSError as error:
            raise self._file.refusal(error) from None
        self._start = self._last = time.monotonic()

    def save_if_due(self, run: Run) -> None:
        """Save whenever the sampling time has grown by a quarter, so that a kill loses little of any run."""
        interval = min(max((self._last - self._start) / 4, SHORTEST_INTERVAL), LONGEST_INTERVAL)
        # Amplitudes make the file large, and then writing it must not become the main work.
        if time.monotonic() - self._last >= max(interval, _SAMPLING_PER_WRITING * self._write_seconds):
            self.save(run)

    def save(self, run: Run) -> None:
        assert self._record
        self._save(replace(self._record, run=run))

    def _save(self, record: Record) -> None:
        """Save, or warn on failure. The job goes on: its result is still wanted, and space may come free."""
        try:
            self._write(record)
        except OSError as error:
            failure = f"The checkpoint {self._file.name} could not be saved: {error.strerror}."
            if not self.failure:
                self._warn(
                    f"{failure} The job goes on and will try again; free some space, or restore the folder."
                )
            if self._record and self._file.name.exists():
                failure += f" It still holds the save at {self._record.run.steps:,} steps."
            self.failure = failure
        self._last = time.monotonic()

    def _write(self, record: Record) -> None:
        start = time.monotonic()
        self._file.replace(encode(record), self._keeps_previous)
        self._write_seconds = time.monotonic() - start
        self._record, self._keeps_previous, self.failure = record, True, None
