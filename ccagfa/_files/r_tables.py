"""R's matrices and data frames as tables."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccagfa._files.arrays import numeric_table
from ccagfa._files.messages import listed, parsing, shown
from ccagfa._files.numbers import is_text
from ccagfa._files.options import AUTO, ReadOptions
from ccagfa._files.r_objects import RValue, is_r_model, read_r_objects
from ccagfa._files.sample_column import find_sample_column, is_label_name
from ccagfa._files.selection import choose_variables, selected, tables_among

_NOT_MEASUREMENTS = ("factor", "Date", "POSIXct", "integer64")


def read_r_tables(content: bytes, path: Path, options: ReadOptions) -> dict[str, pd.DataFrame]:
    """The groups in an R file: one list of tables, or the tables in a workspace."""
    objects = read_r_objects(content, path)
    if "" not in objects and not options.select:
        lists = [name for name, value in objects.items() if _is_list_of_tables(value)]
        tables = [name for name, value in objects.items() if _is_table(value) and name != "labels"]
        objects = selected(objects, choose_variables(lists, tables, list(objects), path), path)
    elif "" not in objects and set(options.select) & set(objects):
        objects = selected(objects, options.select, path)
    groups: dict[str, RValue] = {}
    for name, value in objects.items():
        if is_r_model(value):
            raise ValueError(f"{path} holds a fitted model, not data; read_r_model opens it")
        groups |= _elements(value, name, path)
    if not set(options.select) <= set(objects):
        groups = selected(groups, options.select, path)
    elif not set(groups) <= set(options.select):
        groups = tables_among(groups, _is_table, path)
    if not groups:
        raise ValueError(f"{path} holds an empty list")
    return {
        name: _table(value, f"{path}, {shown(name)}" if name else str(path), options)
        for name, value in groups.items()
    }


def frame_columns(frame: RValue) -> tuple[list[str], list[Any], list[str] | None]:
    """A data frame's column names, columns (factors as text) and row names, if it has any."""
    names, columns = [], []
    for name, column in zip(frame.attribute("names") or (), frame.data, strict=False):
        if column.attribute("dim") is not None and column.kind == "numbers":  # a matrix column
            matrix = column.array().reshape(column.attribute("dim")[0], -1)
            parts = column.dimnames(1) or range(1, matrix.shape[1] + 1)
            names += [name] if matrix.shape[1] == 1 else [f"{name}.{part}" for part in parts]
            columns += list(matrix.T)
        else:
            names.append(name or "")
            columns.append(_column(column))
    rows = frame.attribute("row.names")
    if isinstance(rows, np.ndarray):  # NA and a count stand for R's automatic row numbers
        rows = None if not len(rows) or np.isnan(rows[0]) else as_labels(rows)
    return names, columns, rows


def as_labels(column: Any) -> list[str]:
    """A column as text, with whole numbers written as R prints them and NA as nothing."""
    if isinstance(column, list):
        return [cell or "" for cell in column]
    return ["" if np.isnan(x) else f"{x:.15g}" for x in column.astype(float).tolist()]


def _column(column: RValue) -> Any:
    if column.inherits("factor"):
        levels = column.attribute("levels")
        return [None if np.isnan(code) else levels[int(code) - 1] for code in column.data]
    if column.inherits("integer64"):
        whole = column.data.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    if column.inherits("Date", "POSIXct"):
        times = pd.to_datetime(column.data, unit="D" if column.inherits("Date") else "s")
        return [None if pd.isna(time) else str(time).removesuffix(" 00:00:00") for time in times]
    return (
        column.data if column.kind in ("numbers", "text") else ["<list>"] * len(column.data or ())
    )


def _is_table(value: RValue) -> bool:
    is_matrix = value.kind == "numbers" and value.attribute("dim") is not None
    return is_matrix or value.inherits("data.frame", "dgCMatrix")


def _is_list_of_tables(value: RValue) -> bool:
    if value.kind != "list" or _is_table(value) or is_r_model(value):
        return False
    return any(map(_is_table, value.data))


def _elements(value: RValue, name: str, path: Path) -> dict[str, RValue]:
    if value.kind != "list" or _is_table(value):
        return {name: value}
    names = value.attribute("names") or [""] * len(value.data)
    names = [given or f"{name or 'group'}{i}" for i, given in enumerate(names, 1)]
    if twice := [given for given in dict.fromkeys(names) if names.count(given) > 1]:
        raise ValueError(f"{path}: the list has more than one element named {listed(twice)}")
    return dict(zip(names, value.data, strict=True))


def _table(value: RValue, where: str, options: ReadOptions) -> pd.DataFrame:
    if value.inherits("data.frame"):
        return _data_frame(value, where, options)
    if value.inherits("dgCMatrix"):
        return _sparse_matrix(value, where)
    if value.kind != "numbers" or value.inherits(*_NOT_MEASUREMENTS):
        raise ValueError(
            f'{where} is not a numeric matrix or a data frame; name the groups with select="NAME"'
            ", or convert it in R"
        )
    rows, columns = (value.dimnames(axis) for axis in (0, 1))
    return numeric_table(
        value.array(), where, rows and as_labels(rows), columns and as_labels(columns)
    )


def _sparse_matrix(value: RValue, where: str) -> pd.DataFrame:
    from scipy.sparse import csc_array

    with parsing(where, "a sparse matrix"):
        parts = tuple(map(value.attribute, "xip"))
        matrix = csc_array(parts, shape=tuple(value.attribute("Dim")))
        matrix.check_format(full_check=True)
        rows, columns = (names.data for names in value.attribute("Dimnames"))
    return numeric_table(matrix, where, rows, columns)


def _data_frame(frame: RValue, where: str, options: ReadOptions) -> pd.DataFrame:
    names, columns, rows = frame_columns(frame)
    if not columns or not len(columns[0]):
        raise ValueError(f"{where} is an empty data frame")
    choice = options.sample_column
    if choice == AUTO:
        # Columns have types here, so numbers are labels only if their name says so.
        has_labels = any(is_label_name(name, strictly=True) for name in names)
        own_names = isinstance(frame.attribute("row.names"), list)
        if not has_labels and (own_names or not isinstance(columns[0], list)):
            choice = 1 if rows is None and is_label_name(names[0]) else None
        elif not has_labels:
            choice = 1
    label_at, kept = find_sample_column(
        names, len(names), lambda j: as_labels(columns[j][:200]), choice, where
    )
    if label_at is not None:
        rows = as_labels(columns[label_at])
    for j in kept:
        if isinstance(columns[j], list):
            cells = as_labels(columns[j])
            i = next((i for i, cell in enumerate(cells) if is_text(cell)), 0)
            raise ValueError(
                f"{where}, row {i + 1}, column {shown(names[j])}: {shown(cells[i])} is text or a "
                "factor level; a group holds only numbers"
            )
    if not kept:
        raise ValueError(f"{where} has sample labels but no features")
    values = np.column_stack([columns[j] for j in kept])
    return numeric_table(values, where, rows, [names[j] for j in kept])
