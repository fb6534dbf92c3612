"""A scratch file for rows. It has no name, so even a killed job leaves nothing."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from .._base.errors import DiagMCError
from .._base.settings import format_bytes
from .._integrals.system import System


class RowFile:
    """Any number of threads may read and write at once. Places are in bytes."""

    def __init__(self, system: System) -> None:
        self._folder = _folder(system)
        self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, values: np.ndarray, place: int) -> None:
        data = values.view(np.uint8).data
        try:
            while data:
                written = os.pwrite(self._file.fileno(), data, place)
                data, place = data[written:], place + written
        except OSError as error:
            raise _refusal(self._folder, f"cannot be written ({error.strerror})") from None

    def read(self, out: np.ndarray, place: int) -> None:
        data = out.view(np.uint8).data
        while data:
            if not (count := os.preadv(self._file.fileno(), [data], place)):
                raise _refusal(self._folder, "lost the end of a file")
            data, place = data[count:], place + count


def check_room(system: System, needed: int) -> None:
    folder = _folder(system)
    try:
        free = shutil.disk_usage(folder).free
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _refusal(folder, f"cannot be written ({error.strerror})") from None
    if free < needed:
        raise _refusal(folder, f"has {format_bytes(free)} free of the {format_bytes(needed)} needed")


def _folder(system: System) -> Path:
    return system.scratch or Path(tempfile.gettempdir())


def _refusal(folder: Path, fault: str) -> DiagMCError:
    return DiagMCError(
        f"With this memory setting, order 5 keeps its largest tables in the scratch folder {folder}, which "
        f"{fault}. Raise the memory, or name another folder with PSI_SCRATCH (without Psi4, TMPDIR)."
    )
