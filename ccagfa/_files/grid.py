"""A sheet of text cells as a table of numbers."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccagfa._arrays import Floats
from ccagfa._files import limits
from ccagfa._files.bulk import read_in_bulk
from ccagfa._files.header import Header, find_header
from ccagfa._files.messages import note, shown
from ccagfa._files.numbers import NumberReader, is_text
from ccagfa._files.options import ReadOptions
from ccagfa._files.sample_column import find_sample_column
from ccagfa._files.sheet import Row, Sheet, as_name

_BATCH_CELLS = 20_000
_SUMMARY_LABEL = re.compile(r"(grand |col(umn)? )?(totals?|sums?|means?|average):?", re.IGNORECASE)


class _Columns(NamedTuple):
    label: int | None
    features: list[int]
    names: list[str] | None  # of the features


def read_numbers(sheet: Sheet, options: ReadOptions) -> pd.DataFrame:
    """The sheet's table. An axis without labels gets a RangeIndex."""
    header = find_header(sheet, options.header_row)
    label_at, kept = find_sample_column(
        header.names,
        len(header.columns),
        lambda j: [row.cell(header.columns[j]) for row in header.body],
        options.sample_column,
        sheet.where,
    )
    columns = [header.columns[j] for j in kept]
    names = None if header.names is None else [header.names[j] for j in kept]
    _check_columns(sheet, header, columns, names)
    label_column = None if label_at is None else header.columns[label_at]
    reader = NumberReader(options.decimal, sheet.separator, len(columns))
    labels, values = _read_cells(sheet, header, _Columns(label_column, columns, names), reader)
    index = None
    if label_at is not None:
        index = pd.Index(labels, name=(header.names and header.names[label_at]) or None)
    table = pd.DataFrame(values, index, names, copy=False)
    return _without_totals(table, sheet.where)


def _read_cells(
    sheet: Sheet, header: Header, columns: _Columns, reader: NumberReader
) -> tuple[list[str], Floats]:
    labels: list[str] = []
    blocks: list[Floats] = []
    width, n_rows = len(columns.features), 0
    for batch in _batches(data_rows(sheet, header, keep_blank=columns.label is None), width):
        if columns.label is not None:
            labels += sample_labels(sheet, batch, columns.label)
        blocks.append(_convert(sheet, batch, columns, reader))
        # The first batch has settled the decimal mark, if it has any.
        if not n_rows and (whole := _try_bulk(sheet, header, columns, reader.decimal)):
            return whole
        n_rows += len(batch)
        limits.check_cells((n_rows, width), sheet.where)
    return labels, np.concatenate(blocks)


def _try_bulk(
    sheet: Sheet, header: Header, columns: _Columns, decimal: str | None
) -> tuple[list[str], Floats] | None:
    labelled, width = columns.label == 0, len(columns.features)
    is_plain = columns.features == list(range(labelled, labelled + width))
    if not (is_plain and (labelled or columns.label is None)):
        return None
    if sheet.text is None or sheet.separator is None or sheet.separator == " ":
        return None
    points = decimal == "." or (decimal is None and sheet.separator == ",")
    return read_in_bulk(
        sheet.text, header.first_row, sheet.separator, width, labelled=labelled, points=points
    )


def data_rows(sheet: Sheet, header: Header, *, keep_blank: bool) -> Iterator[Row]:
    """The rows below the header, each as wide as the table and with nothing outside it.

    Where samples are known only by position, a row of empty cells between others is a sample.
    """
    width = header.columns[-1] + 1
    gaps = sorted(set(range(width)) - set(header.columns))
    pending: list[Row] = []
    started, n_blank = False, 0
    for row in sheet.rows_from(header.first_row):
        if row.is_blank():
            n_blank += 1
            limits.check_count(n_blank, limits.MAX_BLANK_ROWS, "blank rows", sheet.where)
            if keep_blank and _is_empty_sample(sheet, row, width, started):
                pending.append(row)
            continue
        if pending:
            note(f"{sheet.at(pending[0].number)} is empty; it counts as a sample with no values")
            yield from (Row(blank.number, [""] * width) for blank in pending)
            pending = []
        started = True
        yield _fitted(sheet, row, width, gaps) if gaps or len(row.cells) != width else row


def sample_labels(sheet: Sheet, rows: list[Row], column: int) -> list[str]:
    labels = [as_name(row.cells[column]) for row in rows]
    if "" in labels:
        raise ValueError(f"{sheet.at(rows[labels.index('')].number)} has no sample label")
    return labels


def _is_empty_sample(sheet: Sheet, row: Row, width: int, after_data: bool) -> bool:
    """Tell a row of empty cells from a line that is only there for space."""
    if sheet.separator is not None and len(row.cells) >= width:
        return True
    return after_data and (width == 1 or sheet.separator is None)


def _fitted(sheet: Sheet, row: Row, width: int, gaps: list[int]) -> Row:
    count = len(row.cells)
    stray = [j for j in chain(gaps, range(width, count)) if row.cell(j).strip()]
    if sheet.separator is not None and (count < width or (stray and stray[-1] >= width)):
        cause = "is it cut short, or a note?" if count < width else "does a cell hold a separator?"
        raise ValueError(
            f"{sheet.at(row.number)} has {count} field{'s' * (count != 1)} where the table has "
            f"{width}, with {sheet.separator!r} as the separator; {cause}"
        )
    if stray:
        raise ValueError(
            f"{sheet.at(row.number)}: {shown(row.cells[stray[0]])} is in column {stray[0] + 1}, "
            "which has no name"
        )
    return Row(row.number, row.cells + [""] * (width - count))


def _check_columns(sheet: Sheet, header: Header, columns: list[int], names: list | None) -> None:
    if not columns:
        advice = '; if its separator was missed, pass separator="X"' if sheet.separator else ""
        raise ValueError(f"{sheet.where} has sample labels but no features{advice}")
    if names and "" in names:
        column = columns[names.index("")] + 1
        raise ValueError(f"{sheet.where}: column {column} has values but no name in the header")
    first, last = ([row.cell(j) for j in columns[:50]] for row in (header.body[0], header.body[-1]))
    if 2 * sum(map(is_text, first)) > len(first) > 1 and not any(map(is_text, last)):
        number = header.body[0].number
        raise ValueError(
            f"{sheet.at(number)} holds text such as {shown(next(filter(is_text, first)))}, like a "
            f"second header or a row of units; delete it, or pass header_row={number} if it names "
            "the features"
        )


def _batches(rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
    batch = []
    for row in rows:
        batch.append(row)
        if len(batch) * width >= _BATCH_CELLS:
            yield batch
            batch = []
    if batch:
        yield batch


def _convert(sheet: Sheet, rows: list[Row], layout: _Columns, reader: NumberReader) -> Floats:
    _, columns, names = layout

    def locate(position: int) -> str:
        i, j = divmod(position, len(columns))
        return f"{sheet.at(rows[i].number)}, column {shown(names[j]) if names else columns[j] + 1}"

    pick: Callable = itemgetter(*columns)
    if columns[-1] - columns[0] + 1 == len(columns):
        pick = itemgetter(slice(columns[0], columns[-1] + 1))
    cells = list(chain.from_iterable(pick(row.cells) for row in rows))
    return reader.convert(cells, locate).reshape(len(rows), -1)


def _without_totals(table: pd.DataFrame, where: str) -> pd.DataFrame:
    """Drop a last row of totals or means if its label and its values agree; warn if one does."""
    if len(table) < 3:
        return table
    above, last = table.to_numpy()[:-1], table.to_numpy()[-1]
    seen = np.isfinite(last)
    with np.errstate(over="ignore"):
        sums = np.sum(above, axis=0, where=np.isfinite(above))[seen]
    means = sums / np.maximum(np.isfinite(above).sum(axis=0)[seen], 1)
    is_sum, is_mean = (np.allclose(last[seen], x, rtol=1e-3, atol=0) for x in (sums, means))
    label = table.index[-1]
    if isinstance(label, str) and _SUMMARY_LABEL.fullmatch(label):
        if is_sum or is_mean:
            note(f"{where}: left out the last row, {shown(label)}, which sums up the others")
            return table.iloc[:-1]
        note(f"{where}: the last row, {shown(label)}, was read as a sample; delete it if it is not")
    elif is_sum and np.count_nonzero(sums) > 1:
        note(f"{where}: the last row is the sum of the others; delete it if it is not a sample")
    return table
