"""Psi4's file of unique two-electron integrals over symmetry-adapted basis functions."""

import secrets
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from psi4 import core

from .._errors import DiagMCError
from .._hamiltonian.basis_matrix import Records

_ONE_ELECTRON_UNIT, _UNIT = 35, 33
_KEY, _KEY_START, _RECORDS_START = b"IWL Buffers\0", 8, 120
_RECORD = np.dtype([("last", "i4"), ("count", "i4"), ("labels", "i2", (2980, 4)), ("values", "f8", 2980)])
_RECORDS_AT_ONCE = 32


class IntegralFile:
    """Making one computes the integrals. The file loses its name at once, so it cannot be left behind."""

    def __init__(self, basis: Any) -> None:
        files, manager = core.IO.shared_object(), core.IOManager.shared_object()
        folders = {unit: Path(manager.get_file_path(unit)) for unit in (_UNIT, _ONE_ELECTRON_UNIT)}
        # A name of its own keeps clear of the files that Psi4's other modules keep under these numbers.
        outer, own = core.IO.get_default_namespace(), f"diagmc{secrets.token_hex(6)}"
        core.IO.set_default_namespace(own)
        try:
            helper = core.MintsHelper(basis)
            helper.set_print(0)
            helper.integrals()
            self._file = next(folders[_UNIT].glob(f"*{own}.{_UNIT}")).open("rb")
            weakref.finalize(self, self._file.close)
        except RuntimeError as error:
            raise DiagMCError(
                f"Psi4 could not write the two-electron integrals to {folders[_UNIT]}. "
                "Free space there, point PSI_SCRATCH to a larger disk, or set mp_type df."
            ) from error
        finally:
            core.IO.set_default_namespace(outer)
            for unit, folder in folders.items():
                for path in folder.glob(f"*{own}.{unit}"):
                    path.unlink()
                    if files.open_check(unit):
                        files.close(unit, 0)

    def __call__(self) -> Iterator[Records]:
        self._file.seek(_KEY_START)
        known = self._file.read(len(_KEY)) == _KEY
        self._file.seek(_RECORDS_START)
        buffer = np.empty(_RECORDS_AT_ONCE, _RECORD)
        while known and (count := self._file.readinto(buffer.view(np.uint8).data) // _RECORD.itemsize):
            records = buffer[:count]
            yield records["count"], records["labels"], records["values"]
            if records["last"].any():
                return
        raise DiagMCError(
            f"Psi4 {core.version()} wrote a file of two-electron integrals that is cut off, or in a format "
            "that is not known here. Check the scratch disk, or set mp_type df."
        )
