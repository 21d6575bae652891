"""Excel workbooks: a sheet a table."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ccagfa._files import limits
from ccagfa._files.grid import read_numbers
from ccagfa._files.messages import listed, note, parsing
from ccagfa._files.numbers import StoredNumber, is_number, is_text
from ccagfa._files.options import ReadOptions
from ccagfa._files.selection import selected
from ccagfa._files.sheet import Row, Sheet

LABELS = "labels"  # the name of a sheet or file that annotates the samples and is not a group
_ZERO_PADDED = re.compile(r"00+")


def read_workbook(path: Path, options: ReadOptions) -> dict[str, pd.DataFrame]:
    """Every sheet that is a group; without `select`, notes, labels and hidden sheets are not."""
    tables, skipped = {}, []
    with open_sheets(path, options.select) as sheets:
        for name, sheet, visible in sheets:
            is_group = visible and name.lower() != LABELS and _holds_numbers(sheet)
            if is_group or options.select:
                tables[name] = read_numbers(sheet, options)
            elif sheet.head:
                skipped.append(name)
    if not tables:
        raise ValueError(f"{path} has no sheet with a header and rows of numbers")
    if skipped:
        note(f"{path}: left out the sheets {listed(skipped)}, as notes, labels or hidden")
    return tables


@contextmanager
def open_sheets(path: Path, select: tuple[str, ...]) -> Iterator[Iterator[tuple[str, Sheet, bool]]]:
    """The workbook's sheets, each with its name and whether it is visible."""
    limits.check_archive(path, limits.MAX_WORKBOOK_BYTES)
    with path.open("rb") as file:
        values, formulas = (_load(file, path, data_only) for data_only in (True, False))
        pages = selected({page.title: page for page in values.worksheets}, select, path)

        def sheets() -> Iterator[tuple[str, Sheet, bool]]:
            for name, page in pages.items():
                where = f"{path}, sheet {name!r}"
                rows = _rows(page, formulas[name], where)
                yield name, Sheet(rows, where, None), page.sheet_state == "visible"

        yield sheets()


def _load(file: Any, path: Path, data_only: bool) -> Any:
    import openpyxl

    with parsing(path, "an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)


def _holds_numbers(sheet: Sheet) -> bool:
    """Tell data from notes, which have at most a number here and there."""
    cells = [row.cells[j] for row in sheet.head for j in row.filled()[:50]]
    return sum(map(is_number, cells)) >= 2 and 4 * sum(map(is_text, cells)) <= 3 * len(cells)


def _cell_rows(page: Any, where: str) -> Iterator[Any]:
    page.reset_dimensions()  # some writers declare a wrong size, which would cut the table short
    rows, n_cells = page.iter_rows(), 0
    while True:
        with parsing(where, "a worksheet"):
            cells = next(rows, None)
        if cells is None:
            return
        n_cells += len(cells)
        limits.check_count(n_cells, limits.MAX_SHEET_CELLS, "cells", where)
        yield cells


def _rows(page: Any, formula_page: Any, where: str) -> Iterator[Row]:
    from openpyxl.cell.read_only import EMPTY_CELL

    valueless, dates = set(), []
    for number, cells in enumerate(_cell_rows(page, where), 1):
        texts = [""] * len(cells)
        for cell in (cell for cell in cells if cell is not EMPTY_CELL):
            texts[cell.column - 1] = _text(cell)
            if isinstance(cell.value, datetime.date):
                dates.append(cell.coordinate)
            elif cell.value is None and cell.data_type == "n":
                valueless.add((cell.row, cell.column))
        yield Row(number, texts)
    uncalculated = _first_formula(formula_page, valueless, where) if valueless else None
    if uncalculated:
        raise ValueError(
            f"{where}, cell {uncalculated}: the formula has no stored result; open the workbook "
            "in a spreadsheet and save it"
        )
    if dates:
        note(f"{where}: {listed(dates, 3)} hold dates; Excel makes dates of names such as SEPT2")


def _first_formula(page: Any, places: set[tuple[int, int]], where: str) -> str | None:
    cells = (cell for row in _cell_rows(page, where) for cell in row if cell.data_type == "f")
    return next((cell.coordinate for cell in cells if (cell.row, cell.column) in places), None)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return StoredNumber(repr(value))
    padded = _ZERO_PADDED.fullmatch(cell.number_format or "")  # 7 that is shown as 007
    return StoredNumber(str(int(value)).zfill(len(padded[0]) if padded else 0))
