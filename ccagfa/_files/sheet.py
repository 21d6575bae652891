"""Rows of text cells: the form that CSV files and worksheets share."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple, TextIO

from ccagfa._files import limits
from ccagfa._files.formulas import unescape

_HEAD_ROWS = 200
_HEAD_CELLS = 200_000


class Row(NamedTuple):
    number: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[str]

    def filled(self) -> list[int]:
        return [j for j, cell in enumerate(self.cells) if cell.strip()]

    def is_blank(self) -> bool:
        return not any(map(str.strip, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet:
    """A stream of rows whose first ones, the head, can be inspected before the rest is read."""

    def __init__(
        self, rows: Iterator[Row], where: str, separator: str | None, text: TextIO | None = None
    ) -> None:
        self.where = where
        self.separator = separator  # None for a worksheet
        self.text = text  # a text file's whole content again, if there is more than the head
        self.head: list[Row] = []  # without blank rows
        self._seen: list[Row] = []
        self._rest = rows
        n_cells = 0
        for row in rows:
            self._seen.append(row)
            if not row.is_blank():
                self.head.append(row)
                n_cells += len(row.cells)
            else:
                limits.check_count(len(self._seen), limits.MAX_BLANK_ROWS, "blank rows", where)
            if len(self.head) >= (_HEAD_ROWS if n_cells < _HEAD_CELLS else 12):
                break
        else:
            self.text = None

    def rows_from(self, number: int) -> Iterator[Row]:
        """All rows from a given one on. This can be done once."""
        return chain((row for row in self._seen if row.number >= number), self._rest)

    def at(self, number: int) -> str:
        return f"{self.where}, {'row' if self.separator is None else 'line'} {number}"


def as_name(cell: str) -> str:
    """A cell as a label, without padding and without our own guard against formulas."""
    return unescape(str(cell).strip())
