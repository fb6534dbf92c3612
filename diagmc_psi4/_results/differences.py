"""The table of energy differences that `reaction_energies` returns, as a mapping, as text and as HTML."""

import html
import math
import textwrap
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from .._base.units import per_hartree

_UNITS = ("kcal/mol", "kJ/mol")
_FEWEST_DECIMALS, _EXACT_DECIMALS, _MOST_DECIMALS = 2, 4, 6
_LINE_WIDTH = 96


@dataclass(frozen=True)
class Difference:
    """The energy of the products less that of the reactants, with its standard error, both in Eh."""

    energy: float
    error: float


class Differences(Mapping[Hashable, Difference]):
    """A mapping from each reaction's text, or each molecule's name, to its `Difference`."""

    def __init__(
        self, rows: Mapping[Hashable, Difference], title: str, heading: str, warnings: Sequence[str] = ()
    ) -> None:
        """`heading` stands above the keys, and `warnings` below the table."""
        self._rows, self._title, self._heading, self._warnings = dict(rows), title, heading, tuple(warnings)

    def __getitem__(self, key: Hashable) -> Difference:
        return self._rows[key]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        cells = self._cells("+/-")
        label_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = [
            "   ".join([label.ljust(label_width), *map(str.rjust, numbers, widths)])
            for label, *numbers in cells
        ]
        lines.insert(1, "-" * len(lines[0]))
        warnings = ["\n" + textwrap.fill(f"Warning: {text}", _LINE_WIDTH) for text in self._warnings]
        return "\n".join([self._title, "", *lines, *warnings])

    def _repr_html_(self) -> str:
        """Return the table that a notebook shows."""

        def line(tag: str, label: str, *numbers: str) -> str:
            first = f'<{tag} style="text-align: left">{_as_html(label)}</{tag}>'
            return f"<tr>{first}{''.join(f'<{tag}>{number}</{tag}>' for number in numbers)}</tr>"

        head, *body = self._cells("±")
        return (
            f"<table><caption>{_as_html(self._title)}</caption><thead>{line('th', *head)}</thead>"
            f"<tbody>{''.join(line('td', *cells) for cells in body)}</tbody></table>"
        ) + "".join(f"<p><b>Warning:</b> {_as_html(text)}</p>" for text in self._warnings)

    def _cells(self, plus_minus: str) -> list[tuple[str, ...]]:
        """Return the texts [row][column] of the table, with the headings as its first row."""
        columns = [_column(list(self.values()), unit, plus_minus) for unit in _UNITS]
        return [(self._heading, *_UNITS), *zip(map(str, self), *columns, strict=True)]


def _column(rows: Sequence[Difference], unit: str, plus_minus: str) -> list[str]:
    """Return each difference in this unit, with enough decimals for two digits of the smallest error."""
    scale = per_hartree(unit)
    smallest = scale * min((row.error for row in rows if row.error), default=0.0)
    if not smallest:
        return [f"{scale * row.energy:.{_EXACT_DECIMALS}f}" for row in rows]
    decimals = min(max(1 - math.floor(math.log10(smallest)), _FEWEST_DECIMALS), _MOST_DECIMALS)
    # A small error must not be shown as zero, which would mean that the row is exact.
    errors = [max(scale * row.error, 10**-decimals) if row.error else 0.0 for row in rows]
    return [
        f"{scale * row.energy:.{decimals}f} {plus_minus} {error:.{decimals}f}"
        for row, error in zip(rows, errors, strict=True)
    ]


def _as_html(text: str) -> str:
    """Return HTML that shows this text as it is. A `$` in an element of its own starts no formula."""
    return html.escape(text).replace("$", "<span>$</span>")
