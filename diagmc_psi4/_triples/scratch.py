"""The scratch file in which order 5 keeps icb rows that do not fit in memory.

The rows of the third order cost N⁶ to build, so reading them is quicker than building them again. The file
has no name, so even a job that is killed leaves nothing behind.
"""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from .._base.errors import DiagMCError
from .._base.settings import format_bytes
from .._integrals.system import System
from .row_layout import RowLayout


class RowFile:
    """A file that any number of threads may read and write at once. Positions are in bytes."""

    def __init__(self, system: System) -> None:
        self._folder = _folder(system)
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise _cannot_write(self._folder, error) from None
        weakref.finalize(self, self._file.close)

    def write(self, values: np.ndarray, position: int) -> None:
        data = values.view(np.uint8).data
        try:
            while data:
                written = os.pwrite(self._file.fileno(), data, position)
                data, position = data[written:], position + written
        except OSError as error:
            raise _cannot_write(self._folder, error) from None

    def read(self, out: np.ndarray, position: int) -> None:
        data = out.view(np.uint8).data
        while data:
            if not (count := os.preadv(self._file.fileno(), [data], position)):
                raise _refusal(self._folder, "lost the end of a file")
            data, position = data[count:], position + count


def check_scratch(system: System, tables: int, single: bool) -> None:
    """Refuse the job unless the scratch folder can take so many tables of icb rows in this precision."""
    folder, needed = (
        _folder(system),
        tables * RowLayout(system, np.float32 if single else np.float64).icb.nbytes,
    )
    try:
        free = shutil.disk_usage(folder).free
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _cannot_write(folder, error) from None
    if free < needed:
        raise _refusal(folder, f"has {format_bytes(free)} free of the {format_bytes(needed)} needed")


def _folder(system: System) -> Path:
    return system.scratch or Path(tempfile.gettempdir())


def _cannot_write(folder: Path, error: OSError) -> DiagMCError:
    return _refusal(folder, f"cannot be written ({error.strerror})")


def _refusal(folder: Path, fault: str) -> DiagMCError:
    return DiagMCError(
        f"With this memory setting, order 5 keeps its largest tables in the scratch folder {folder}, which "
        f"{fault}. Raise the memory, or name another folder with PSI_SCRATCH (without Psi4, TMPDIR)."
    )
