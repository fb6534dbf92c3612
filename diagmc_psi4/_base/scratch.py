"""Scratch files for arrays that do not fit in memory. They have no name, so even a killed job leaves none."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from .errors import DiagMCError
from .settings import format_bytes


class ScratchFile:
    """Any number of threads may read and write at once. Offsets are in bytes."""

    def __init__(self, folder: Path | None, purpose: str) -> None:
        """`purpose` says in error messages what the file is for, as in 'CCSD keeps its DIIS history'."""
        self._folder, self._purpose = folder or Path(tempfile.gettempdir()), purpose
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(f"cannot be written ({error.strerror})") from None
        weakref.finalize(self, self._file.close)

    def write(self, values: np.ndarray, offset: int) -> None:
        data = values.view(np.uint8).data
        try:
            while data:
                written = os.pwrite(self._file.fileno(), data, offset)
                data, offset = data[written:], offset + written
        except OSError as error:
            raise self._refusal(f"cannot be written ({error.strerror})") from None

    def read(self, out: np.ndarray, offset: int) -> None:
        data = out.view(np.uint8).data
        while data:
            if not (count := os.preadv(self._file.fileno(), [data], offset)):
                raise self._refusal("lost the end of a file")
            data, offset = data[count:], offset + count

    def check_room(self, needed: int) -> None:
        """Refuse a job whose scratch folder does not have `needed` bytes free."""
        if (free := shutil.disk_usage(self._folder).free) < needed:
            raise self._refusal(f"has {format_bytes(free)} free of the {format_bytes(needed)} needed")

    def _refusal(self, fault: str) -> DiagMCError:
        return DiagMCError(
            f"With this memory setting, {self._purpose} in the scratch folder {self._folder}, which {fault}. "
            "Raise the memory, or name another folder with PSI_SCRATCH (without Psi4, TMPDIR)."
        )
