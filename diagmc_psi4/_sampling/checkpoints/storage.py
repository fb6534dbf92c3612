"""Guards a checkpoint file: one job at a time replaces it atomically, and keeps the previous version."""

import contextlib
import os
import shutil
import sys
from pathlib import Path

from ..._base.errors import DiagMCError


def previous_save(path: Path) -> Path:
    """Return the path at which the save before the newest one is kept."""
    return Path(os.path.realpath(path) + ".previous")


class GuardedFile:
    """A `with` block on this object holds the sole right to write `path`.

    Entering the block refuses a path that cannot be written, or that another job holds.
    """

    def __init__(self, path: Path) -> None:
        self.name = path
        self._path = Path(os.path.realpath(path))
        self._draft = self._path.parent / f".{self._path.name}.tmp"
        self._lock = self._path.parent / f".{self._path.name}.lock"

    def __enter__(self) -> "GuardedFile":
        try:
            if self._path.exists() and not self._path.is_file():
                raise OSError(0, "It is not a regular file")
            if self._path.exists() and not os.access(self._path, os.W_OK):
                raise OSError(0, "It is read-only")
            self._descriptor = self._acquire()
        except OSError as error:
            raise self.refusal(error) from None
        try:
            self._write_draft(b"\0")
            self._draft.unlink()
        except OSError as error:
            self.__exit__()
            raise self.refusal(error) from None
        return self

    def __exit__(self, *exception: object) -> None:
        for leftover in (self._draft, self._lock):
            with contextlib.suppress(OSError):
                leftover.unlink()
        os.close(self._descriptor)

    def refusal(self, error: OSError) -> DiagMCError:
        """Return the error that tells the user why the checkpoint cannot be written."""
        return DiagMCError(
            f"The checkpoint {self.name} cannot be written: {error.strerror}. "
            "Name a file in a writable folder that exists and has free space."
        )

    def replace(self, content: bytes, keep_previous: bool) -> None:
        """Write `content` so that the path always holds either the whole old file or the whole new one."""
        self._write_draft(content)
        if keep_previous and self._path.exists():
            previous = previous_save(self._path)
            previous.unlink(missing_ok=True)
            try:
                os.link(self._path, previous)
            except OSError:  # a file system without hard links
                shutil.copyfile(self._path, previous)
        self._draft.replace(self._path)
        with contextlib.suppress(OSError):  # not every system can sync a folder
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _write_draft(self, content: bytes) -> None:
        self._draft.unlink(missing_ok=True)
        with self._draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def _acquire(self) -> int:
        """Take the lock and return its file descriptor.

        The system drops the lock when its holder dies, so a killed job never blocks the next.
        """
        while True:
            descriptor = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o666)
            if _is_held(descriptor):
                os.close(descriptor)
                raise DiagMCError(
                    f"The checkpoint {self.name} is in use by a running job. "
                    "Give each job a file of its own; `diagmc report` merges them."
                )
            # The last holder may have removed the file between the open and the lock.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), self._lock.stat()):
                    return descriptor
            os.close(descriptor)


def _is_held(descriptor: int) -> bool:
    """Try to take the lock, and return whether another process holds it.

    On a file system without locks, the job goes on without one.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False
