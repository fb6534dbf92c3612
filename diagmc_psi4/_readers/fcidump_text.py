"""Parse the text of an FCIDUMP: a Fortran namelist, then one record `value i j k l` on each line."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Ints
from .._base.errors import DiagMCError
from .._theory.spin_orbitals import Array
from .array_checks import NO_IMAGINARY_PART

_CHUNK = 2**20
"""The number of characters that are parsed at a time."""
_LONGEST_HEADER = 2**17
_HEADER_START = re.compile(r"[&$]\s*FCI")
_HEADER_END = re.compile(r"[&$]\s*END|/|^\s*[&$]\s*$")
_FORTRAN_TO_PYTHON = str.maketrans("Dd,!", "ee #")
_BARE_EXPONENT = re.compile(r"(?<=\d)([+-]\d{3}[\s,)])")
"""An exponent of three digits, before which Fortran drops the letter E."""
_NUMBER = r"[-+]?[\d.]+(?:[EeDd][-+]?\d+)?"
_COMPLEX_VALUE = re.compile(
    rf"^(?![ \t]*[-+]?\d+,\d)[ \t]*\(?[ \t]*({_NUMBER})[ \t,]+({_NUMBER})[ \t]*\)?"
    r"(?=(?:[ \t,]+\d+){4}[ \t,]*(?:[!#]|$))",
    re.MULTILINE,
)
"""A value written as `real imaginary` or `(real, imaginary)`, followed by four indices."""


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file as text. Its first bytes, not its name, decide the compression and the encoding."""
    with path.open("rb") as file:
        raw = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        wide = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with io.TextIOWrapper(raw, encoding="utf-16" if wide else "utf-8-sig", errors="replace") as text:
            yield text


@dataclass(frozen=True)
class Header:
    """The &FCI namelist at the top of the file."""

    entries: dict[str, list[str]]
    """The comma-separated words of each key, all in upper case."""
    lines: int
    """The number of lines up to the end of the header."""

    @classmethod
    def read(cls, stream: TextIO) -> "Header":
        """Read the header, and leave the stream at the first record."""
        parts: list[str] = []
        lines = size = 0
        while size < _LONGEST_HEADER and (line := stream.readline(_LONGEST_HEADER)):
            lines, size = lines + 1, size + len(line)
            line = re.split("[!#]", line.upper())[0]
            if not parts:
                if not (start := _HEADER_START.search(line)):
                    continue
                line = line[start.end() :]
            end = _HEADER_END.search(line)
            parts.append(line[: end.start()] if end else line)
            if end:
                if line[end.end() :].strip(" ,\t\n"):
                    raise DiagMCError(f"Line {lines} goes on after the end of the header. Start a new line.")
                return cls(_entries(" ".join(parts)), lines)
        if parts:
            raise DiagMCError("The header has no &END or / to close it. The file may be cut off.")
        raise DiagMCError("There is no &FCI header. Give an FCIDUMP file, as plain text or gzip.")

    def integers(self, key: str) -> list[int]:
        """Return the numbers of a key, with Fortran's repeats such as 3*1 written out."""
        numbers: list[int] = []
        for word in self.entries.get(key, []):
            if not (match := re.fullmatch(r"(?:(\d{1,3})\*)?([+-]?\d{1,18})", word)):
                raise DiagMCError(f"{key} in the header holds {word[:40]!r}, which is not a whole number.")
            numbers += [int(match[2])] * int(match[1] or 1)
        return numbers

    def integer(self, key: str, default: int | None = None) -> int:
        numbers = self.integers(key)
        if len(numbers) == 1:
            return numbers[0]
        if numbers or default is None:
            raise DiagMCError(f"The header must give one whole number for {key}.")
        return default

    def flag(self, key: str) -> bool:
        """Return whether a key is set to .TRUE. or to a number other than 0."""
        word = "".join(self.entries.get(key, [])).lstrip(".")
        return word.startswith("T") or (word.isdecimal() and word.strip("0") != "")


def _entries(namelist: str) -> dict[str, list[str]]:
    _, *pieces = re.split(r"\b([A-Z]\w*)\s*=", namelist)
    return {key: text.replace(",", " ").split() for key, text in zip(pieces[::2], pieces[1::2], strict=True)}


@dataclass(frozen=True, eq=False)
class Records:
    """A chunk of consecutive records, with their text so that an error can quote its line."""

    values: Array
    """The values, which are complex only if some in this chunk have an imaginary part."""
    indices: Ints
    """The indices as [4, record]. As in the file, orbitals count from 1, and 0 stands for no orbital."""
    text: str
    first_line: int

    def refuse(self, bad: NDArray[np.bool_], cause: str) -> None:
        """Raise the error for the first record that is marked in `bad`, if there is one."""
        if bad.any():
            raise self.error(bad, cause)

    def error(self, bad: NDArray[np.bool_], cause: str) -> DiagMCError:
        return _line_error(*_numbered_lines(self.text, self.first_line)[bad.argmax()], cause)


def read_records(stream: TextIO, first_line: int) -> Iterator[Records]:
    """Yield the rest of the stream in chunks. `first_line` is the number of its next line."""
    while text := stream.read(_CHUNK) + stream.readline(_CHUNK):
        if len(table := _parse_chunk(text, first_line)):
            yield Records(table[:, 0], table[:, 1:].real.T.astype(np.intp, order="C"), text, first_line)
        first_line += text.count("\n")


def _parse_chunk(text: str, first_line: int) -> Array:
    """Return the records as [record, 5], or raise an error that quotes the first bad line."""
    if (table := _parse(text)) is not None or (table := _parse(_plain(text))) is not None:
        return table
    if (table := _parse(_plain(text), complex)) is not None:
        return table if table.imag.any() else table.real
    lines = _numbered_lines(text, first_line)
    number, line = next((number, line) for number, line in lines if _parse(_plain(line), complex) is None)
    if re.match(r"\s*[-+]?\d+,\d", line):
        raise _line_error(number, line, "is not a number followed by four indices. Use a decimal point.")
    hint = "The file is cut off; write it again." if text.endswith(line) else "Mend it, or write it again."
    raise _line_error(number, line, f"is not a number followed by four indices. {hint}")


def _plain(text: str) -> str:
    """Return the text with an E in every exponent, and each complex value as NumPy reads it."""

    def as_python(value: re.Match[str]) -> str:
        with suppress(ValueError):
            imaginary = float(value[2].translate(_FORTRAN_TO_PYTHON))
            if abs(imaginary) <= NO_IMAGINARY_PART:
                return value[1]
            if "(" in value[0] or not value[2].isdecimal():  # a bare whole number may be a fifth index
                return f"{value[1]}{imaginary:+}j"
        return value[0]

    return _COMPLEX_VALUE.sub(as_python, _BARE_EXPONENT.sub(r"e\1", text))


def _parse(text: str, dtype: type = float) -> Array | None:
    """Return each value and its four indices as [record, 5], or None if any line is not a record."""
    # The line put in front fixes the number of columns, and keeps the table from being empty.
    lines = ["0 0 0 0 0", *text.translate(_FORTRAN_TO_PYTHON).split("\n")]
    try:
        table: Array = np.loadtxt(lines, dtype, ndmin=2)[1:]
    except ValueError:
        return None
    indices = table[:, 1:]
    return table if ((np.abs(indices) < 2**31) & (indices == np.rint(indices.real))).all() else None


def _numbered_lines(text: str, first_line: int) -> list[tuple[int, str]]:
    """Return the number and the text of each line that is neither blank nor a comment."""
    lines = enumerate(text.split("\n"), first_line)
    return [(n, line) for n, line in lines if line.translate(_FORTRAN_TO_PYTHON).split("#")[0].strip()]


def _line_error(number: int, line: str, cause: str) -> DiagMCError:
    return DiagMCError(f"Line {number}, {' '.join(line.split())[:80]!r}, {cause}")
