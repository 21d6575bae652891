"""Reading annotations of the samples."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from ccagfa._files import limits
from ccagfa._files.delimited import open_text
from ccagfa._files.formats import file_format
from ccagfa._files.grid import data_rows, sample_labels
from ccagfa._files.header import find_header
from ccagfa._files.messages import listed
from ccagfa._files.numbers import is_fraction, parse_number
from ccagfa._files.options import AUTO, ReadOptions
from ccagfa._files.r_objects import is_r_file
from ccagfa._files.sample_column import find_sample_column, is_label_name
from ccagfa._files.sheet import Sheet, as_name
from ccagfa._files.workbook import LABELS, open_sheets

# Narrower than in a table of numbers: "None" may well be a treatment.
_UNKNOWN = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan"})
_NOT_A_QUANTITY = re.compile(r"0\d|true$|false$|inf|\d{16}$", re.IGNORECASE)


def read_labels(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | str = "auto",
    sample_column: int | str | None = "auto",
) -> pd.DataFrame:
    """Read annotations of the samples, such as a diagnosis, for colouring plots.

    Parameters
    ----------
    path : path
        A CSV, TSV or xlsx file with a header and a row a sample. Of a workbook, the sheet named
        "labels" is read, or else the first.
    encoding, separator, decimal, header_row, sample_column
        As in `read_groups`.

    Returns
    -------
    DataFrame of shape (n_samples, n_annotations)
        Indexed by the sample labels as text, or by position if the file has none. A column of
        numbers is numeric; any other is text. Unknown values are NaN.
    """
    options = ReadOptions(encoding, separator, decimal, header_row, sample_column)
    with text_sheet(Path(path).expanduser(), options) as sheet:
        header = find_header(sheet, header_row, numeric=False)
        names = header.names or [f"column{j + 1}" for j in header.columns]

        def column(j: int) -> list[str]:
            return [row.cell(header.columns[j]) for row in header.body]

        choice = _label_column(names, column(0)) if sample_column == AUTO else sample_column
        label_at, kept = find_sample_column(names, len(names), column, choice, sheet.where)
        rows = list(data_rows(sheet, header, keep_blank=label_at is None))
    index = None
    if label_at is not None:
        labels = sample_labels(sheet, rows, header.columns[label_at])
        index = pd.Index(labels, name=names[label_at] or None)
        check_unique(index, "sample labels", sheet.where)
    if not kept:
        raise ValueError(f"{sheet.where} has sample labels but no column of annotations")
    check_unique(pd.Index([names[j] for j in kept]), "column names", sheet.where)
    marks = decimal or (",." if sheet.separator == ";" else ".,")
    columns = {names[j]: [as_name(row.cells[header.columns[j]]) for row in rows] for j in kept}
    return pd.DataFrame({name: _typed(cells, marks) for name, cells in columns.items()}, index)


def check_unique(labels: pd.Index, what: str, where: str) -> None:
    if labels.has_duplicates:
        raise ValueError(
            f"{where} has duplicate {what}: {listed(labels[labels.duplicated()].unique())}"
        )


@contextmanager
def text_sheet(path: Path, options: ReadOptions) -> Iterator[Sheet]:
    """The one table of text in a delimited file or a workbook."""
    kind = file_format(path)
    if kind == "workbook":
        with open_sheets(path, ()) as sheets:
            filled = {name.lower(): sheet for name, sheet, _ in sheets if sheet.head}
            if not filled:
                raise ValueError(f"{path} is empty")
            tables = [sheet for sheet in filled.values() if len(sheet.head[-1].filled()) > 1]
            yield filled.get(LABELS) or next(iter(tables or filled.values()))
    elif kind == "stream" and not is_r_file(content := limits.read_bytes(path)):
        yield open_text(content, path, options)
    else:
        raise ValueError(f"{path} must be a CSV, TSV or xlsx file")


def _label_column(names: list[str], first: list[str]) -> int | None:
    """The number of the sample column. Any column may be text here, so names count for more."""
    if len(names) == 1 and not is_label_name(names[0], strictly=True):
        return None
    for j, name in enumerate(names):
        if is_label_name(name, strictly=True):
            return j + 1
    is_distinct = len(set(first)) == len(first) and not all(map(is_fraction, first))
    return 1 if is_distinct or not names[0] or is_label_name(names[0]) else None


def _typed(cells: list[str], marks: str) -> np.ndarray:
    known = {cell for cell in cells if cell not in _UNKNOWN}
    if not any(map(_NOT_A_QUANTITY.match, known)):
        for mark in marks:
            number_of = {cell: parse_number(cell, mark) for cell in known}
            if all(x is not None and np.isfinite(x) for x in number_of.values()):
                values = np.array([number_of.get(cell, np.nan) for cell in cells], float)
                is_whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
                return values.astype(np.int64) if is_whole else values
    return np.array([cell if cell in known else np.nan for cell in cells], object)
