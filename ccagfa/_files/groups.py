"""`read_groups`: users' files as named tables."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccagfa._files.annotated import from_annotated, is_anndata, is_mudata
from ccagfa._files.feature_map import split_table
from ccagfa._files.formats import read_tables
from ccagfa._files.labels import check_unique
from ccagfa._files.messages import listed, note, shown
from ccagfa._files.options import ReadOptions
from ccagfa._files.sample_column import is_label_name
from ccagfa._files.selection import selected
from ccagfa._files.sources import file_stem, is_labels_file, list_files

# What spreadsheets in several languages, and NumPy, call a table that the user did not name.
_DEFAULT_NAME = re.compile(r"|(sheet|tabelle|feuil|hoja|foglio|blad|planilha|taul|arr_) ?\d*", re.I)
_FEATURE_HEADING = re.compile(r"(gene|feature|probe|variable)s?\W?_?(id|name|symbol)?", re.I)

Found = tuple[str, pd.DataFrame, str]  # a group's name, its table, and where it is from


def read_groups(
    source: Any,
    *,
    groups: Any = None,
    select: str | Iterable[str] | None = None,
    transposed: bool | str | Collection[str] = False,
    sample_column: int | str | None = "auto",
    header_row: int | str | None = "auto",
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Read groups of features from files, ready for `fit` or `predict`.

    The formats are CSV and TSV (a file a group; gzip, bzip2 or xz too), xlsx (a sheet a group),
    .npz, .npy, .mat, and R's .rds and .RData. Whatever a file leaves open is detected. If it is
    ambiguous, the error names the option that settles it; if something is left out, a warning
    says so.

    Parameters
    ----------
    source : path, list of paths, dict of name to path, AnnData or MuData
        A path may be a file, a folder or a pattern such as ``"data/*.csv"``. Among several files,
        one named ``labels`` is not a group, unless a dict names it as one.
    groups : dict, Series or path, optional
        Splits one wide table: ``{feature: group}``, ``{group: features}``, or a file with a column
        of features and one of groups. For an AnnData, also the name of a column of its ``var``.
    select : str or list of str, optional
        The sheets, variables, list elements or modalities to read.
    transposed : bool or list of str, default False
        Whether rows are features and columns samples: in all tables, or in the groups named.
    sample_column : str, int or None, default "auto"
        The column of row labels, by name or by number from 1. None if there is none.
    header_row : int or None, default "auto"
        The line of the header, from 1. None if there is none.
    encoding, separator, decimal : str, optional
        Of text files, such as ``"cp1251"``, ``";"`` and ``","``.

    Returns
    -------
    dict of str to DataFrame of shape (n_samples, n_features)
        Values are float64, with NaN for missing ones, and labels are text. An axis without labels
        has a RangeIndex. Rows stay in the file's order; the estimators align them.
    """
    chosen = (select,) if isinstance(select, str) else tuple(select or ())
    options = ReadOptions(encoding, separator, decimal, header_row, sample_column, chosen)
    if is_anndata(source) or is_mudata(source):
        found = _from_annotated(source, chosen)
        if is_anndata(source) and isinstance(groups, str) and groups in source.var:
            groups = source.var[groups]
    elif isinstance(source, Mapping):
        found = [_named(str(name), path, options) for name, path in source.items()]
    else:
        found = _from_files(_group_files(source, groups), options)
    if not found:
        raise ValueError("no files were given")
    tables = _checked(found, transposed)
    if groups is None:
        return tables
    if len(found) > 1:
        raise ValueError(f"a feature-to-group map splits one table, but there are {listed(tables)}")
    return split_table(tables[found[0][0]], groups, found[0][2], encoding)


def _from_annotated(source: Any, select: tuple[str, ...]) -> list[Found]:
    parts = {"X": source} if is_anndata(source) else selected(source.mod, select, "the MuData")
    return [
        (name, from_annotated(part).astype(np.float64), f"the AnnData {name!r}")
        for name, part in parts.items()
    ]


def _group_files(source: Any, groups: Any) -> list[Path]:
    is_list = isinstance(source, Iterable) and not isinstance(source, str | bytes | pd.DataFrame)
    files = list_files(source if is_list else [source])
    if isinstance(groups, str | os.PathLike):
        files = [file for file in files if file.resolve() != Path(groups).expanduser().resolve()]
    labels = [file for file in files if is_labels_file(file)]
    if labels and len(labels) < len(files):
        note(f"left out {labels[0]}: a file of that name annotates the samples")
        return [file for file in files if file not in labels]
    return files


def _from_files(files: list[Path], options: ReadOptions) -> list[Found]:
    found = []
    for path in files:
        tables = read_tables(path, options)
        for name, table in tables.items():
            if len(tables) > 1:
                found.append((name, table, f"{path}, {shown(name)}"))
            else:
                by_file = len(files) > 1 or _DEFAULT_NAME.fullmatch(name)
                found.append((file_stem(path) if by_file else name, table, str(path)))
    return found


def _named(name: str, path: Any, options: ReadOptions) -> Found:
    found = _from_files(list_files([path]), options)
    if len(found) > 1:
        raise ValueError(
            f"{path} holds {listed(item[0] for item in found)}, not the one group {shown(name)}"
        )
    return name, found[0][1], found[0][2]


def _checked(found: list[Found], transposed: Any) -> dict[str, pd.DataFrame]:
    names = [name for name, _, _ in found]
    if isinstance(transposed, bool | np.bool_):
        transposed = names if transposed else []
    turned = [transposed] if isinstance(transposed, str) else list(transposed)
    if unknown := [name for name in turned if name not in names]:
        raise ValueError(f"cannot transpose {listed(unknown)}: the groups are {listed(names)}")
    tables = {}
    for name, table, where in found:
        if name in tables:
            raise ValueError(
                f"{found[names.index(name)][2]} and {where} would both be the group {shown(name)}; "
                "give each its own name"
            )
        if name in turned:
            table = table.T.rename_axis(index=None, columns=None)
        elif _FEATURE_HEADING.fullmatch(str(table.index.name)):
            note(
                f"{where}: the rows are headed {shown(table.index.name)} but were read as samples; "
                "if they are features, pass transposed=True"
            )
        _check_table(table, where)
        tables[name] = table
    return tables


def _check_table(table: pd.DataFrame, where: str) -> None:
    check_unique(table.index, "sample labels", where)
    check_unique(table.columns, "feature names", where)
    for name in table.columns:
        if isinstance(name, str) and is_label_name(name, strictly=True):
            note(f"{where}: the column {shown(name)} was read as a feature; delete it if it is not")
    if (infinite := np.argwhere(np.isinf(table.to_numpy()))).size:
        i, j = infinite[0]
        raise ValueError(
            f"{where}, row {shown(table.index[i])}, column {shown(table.columns[j])} is infinite"
        )
