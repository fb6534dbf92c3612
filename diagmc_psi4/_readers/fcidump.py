"""Read a Hamiltonian from an FCIDUMP file (Knowles and Handy, Comput. Phys. Commun. 54, 75 (1989)).

A file is first read as one over real orbitals, with eight-fold symmetry. If its content contradicts that, it
is read again with four-fold symmetry, and goes to the general route.
"""

import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .._base.errors import DiagMCError
from .._integrals.system import System
from .._orbitals.frozen_spaces import FrozenSpaces
from .fcidump_fourfold import FourfoldTables
from .fcidump_tables import Tables
from .fcidump_text import Header, open_text, read_records
from .fourfold import FourfoldHamiltonian
from .from_packed import NotEightfoldError, system_from_packed

AnyTables = TypeVar("AnyTables", bound=Tables)


def system_from_fcidump(
    path: str | os.PathLike[str],
    memory: float | str | None,
    orbitals: str,
    frozen: FrozenSpaces,
    fourfold: bool = False,
) -> System:
    """Return the system of a file. The arguments are those of `Hamiltonian.from_fcidump`."""
    if not isinstance(path, str | os.PathLike):
        raise DiagMCError(f"Give the path of an FCIDUMP file, not a {type(path).__name__}.")
    try:
        finding = None
        if not fourfold:
            try:
                return _read_eightfold(Path(path), memory, orbitals, frozen)
            except NotEightfoldError as error:
                finding = str(error)
        return _read_fourfold(Path(path), memory, finding).system(orbitals, frozen, memory, "FCIDUMP")
    except DiagMCError as error:
        raise DiagMCError(f"{path}: {error}") from None
    except (EOFError, zlib.error) as error:
        raise DiagMCError(f"{path}: The gzip file is cut off or damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise DiagMCError(f"{path}: Cannot read the file: {error.strerror or error}.") from None
    except MemoryError:
        raise DiagMCError(f"{path}: The integrals do not fit in the memory that is free.") from None


def _read_eightfold(path: Path, memory: float | str | None, orbitals: str, frozen: FrozenSpaces) -> System:
    packed = _filled(path, lambda header: Tables(header, memory)).finish()
    return system_from_packed(packed, orbitals, frozen, {"integrals": "FCIDUMP"})


def _read_fourfold(path: Path, memory: float | str | None, finding: str | None) -> FourfoldHamiltonian:
    """Read the file with four-fold symmetry. `finding` says what showed that, unless the user stated it."""
    if finding and not path.is_file():
        raise DiagMCError(
            f"{finding} A pipe cannot be read again with four-fold symmetry. Set symmetry=4 (--symmetry 4)."
        )
    try:
        return _filled(path, lambda header: FourfoldTables(header, memory, stated=not finding)).fourfold()
    except DiagMCError as error:
        if finding:
            raise DiagMCError(f"{finding} Reading it with four-fold symmetry fails too. {error}") from None
        raise


def _filled(path: Path, new_tables: Callable[[Header], AnyTables]) -> AnyTables:
    """Return the tables for the file's header, with all its records in them."""
    with open_text(path) as stream:
        header = Header.read(stream)
        tables = new_tables(header)
        for records in read_records(stream, header.lines + 1):
            tables.add(records)
    return tables
