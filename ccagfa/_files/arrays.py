"""NumPy and MATLAB files."""

import struct
import sys
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ccagfa._files import limits
from ccagfa._files.messages import parsing, shown
from ccagfa._files.options import ReadOptions
from ccagfa._files.selection import choose_variables, selected, tables_among

_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def load_npz(
    path: Path, *, only: str | None = None, any_size: bool = False
) -> dict[str, np.ndarray]:
    """The arrays of an .npz file, never through pickle. `any_size` limits only compression."""
    members = limits.check_archive(path, sys.maxsize if any_size else None)
    with zipfile.ZipFile(path) as archive:
        arrays = {}
        for member in (name for name in members if name.endswith(f"{only or ''}.npy")):
            with parsing(path, "an .npz file"):
                file = archive.open(member)
            with file:
                size = archive.getinfo(member).file_size
                arrays[member[:-4]] = _load_array(file, size, f"{path}, array {member[:-4]!r}")
    return arrays


def read_npz(path: Path, options: ReadOptions) -> dict[str, pd.DataFrame]:
    arrays = load_npz(path)
    if "ccagfa_format" in arrays:
        raise ValueError(f"{path} is a saved model, not data; ccagfa.load opens it")
    if {"indptr", "indices", "data"} <= set(arrays) or {"row", "col", "data"} <= set(arrays):
        from scipy import sparse

        with parsing(path, "a sparse matrix"):
            matrix = sparse.load_npz(path)
        return {"": numeric_table(matrix, str(path))}
    return _tables(arrays, path, options)


def read_npy(path: Path) -> dict[str, pd.DataFrame]:
    with path.open("rb") as file:
        return {"": numeric_table(_load_array(file, path.stat().st_size, str(path)), str(path))}


def read_mat(path: Path, options: ReadOptions) -> dict[str, pd.DataFrame]:
    from scipy.io import loadmat

    with parsing(path, "a MATLAB file"):
        expanded = _mat_bytes(path)
    limits.check_bytes(expanded, path.stat().st_size, path)
    with parsing(path, "a MATLAB file"), path.open("rb") as file:
        variables = loadmat(file)
    if "None" in variables:  # how SciPy names the objects that it cannot read
        raise ValueError(f"{path} holds a MATLAB table or object; save table2array of it instead")
    kept = {
        name: value.ravel() if _is_vector(value) else value
        for name, value in variables.items()
        if not name.startswith("__")
    }
    return _tables(kept, path, options)


def numeric_table(values: Any, where: str, rows: Any = None, columns: Any = None) -> pd.DataFrame:
    """A matrix, dense or sparse, or a vector, as a float64 table with optional labels."""
    if values.dtype.kind not in "biuf":
        raise ValueError(f"{where} holds {values.dtype.name} values, not real numbers")
    if values.ndim not in (1, 2) or 0 in values.shape:
        raise ValueError(f"{where} has shape {values.shape}; a group is samples by features")
    limits.check_cells(values.shape, where)
    if hasattr(values, "toarray"):
        values = values.toarray()
    values = np.asarray(values, np.float64).reshape(len(values), -1)
    for labels, count, axis in zip((rows, columns), values.shape, ("rows", "columns"), strict=True):
        if labels is not None and len(labels) != count:
            raise ValueError(f"{where} has {count} {axis} but {len(labels)} labels for them")
    return pd.DataFrame(values, rows, columns, copy=False)


def _load_array(file: IO[bytes], size: int, where: str) -> np.ndarray:
    npy = np.lib.format
    with parsing(where, "a NumPy array"):
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError(
            f"{where} holds pickled Python objects, which are unsafe to load; save numbers as "
            "float and names as str"
        )
    with parsing(where, "a NumPy array"):
        if np.prod(shape, dtype=float) * dtype.itemsize > size:
            raise EOFError("it is shorter than its shape needs")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _mat_bytes(path: Path) -> int:
    """The size of a MAT file's variables once decompressed, from their tags alone."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_MAT_HEADER_BYTES).endswith(b"IM") else ">II")
        while head := file.read(tag.size):
            kind, size = tag.unpack(head)
            end = file.tell() + size
            if end > path.stat().st_size:
                raise EOFError("a variable runs past the end of the file")
            if kind == _MAT_COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size)
                size = tag.unpack(inner)[1]
            total += size
            file.seek(end)
    return total


def _tables(arrays: Mapping[str, Any], path: Path, options: ReadOptions) -> dict[str, pd.DataFrame]:
    """The groups among named arrays, labelled by the arrays `samples` and `<group>_features`."""
    labels = {
        name: _labels(value)
        for name, value in arrays.items()
        if name == "samples" or (name.endswith("_features") and not _is_numeric(value))
    }
    variables = {name: value for name, value in arrays.items() if name not in labels}
    return {
        name: numeric_table(
            values,
            f"{path}, array {shown(name)}",
            labels.get("samples"),
            labels.get(f"{name}_features"),
        )
        for name, values in _chosen(variables, options.select, path).items()
    }


def _chosen(variables: dict[str, Any], select: tuple[str, ...], path: Path) -> dict[str, Any]:
    members = {name: _members(value, name) for name, value in variables.items()}
    if select:
        inner = {name: value for found in members.values() for name, value in found.items()}
        chosen = selected(inner | variables, select, path)
    else:
        lists = [name for name, found in members.items() if any(map(_is_numeric, found.values()))]
        tables = [n for n, value in variables.items() if _is_numeric(value) and n != "labels"]
        matrices = [name for name in tables if _is_matrix(variables[name])]
        names = choose_variables(lists, matrices or tables, list(variables), path)
        chosen = {name: variables[name] for name in names}
    groups: dict[str, Any] = {}
    for name, value in chosen.items():
        groups |= tables_among(members.get(name) or {name: value}, _is_matrix, path)
    return groups


def _is_numeric(value: Any) -> bool:
    return value.dtype.kind in "biufc" and np.prod(value.shape) > 1


def _is_vector(value: Any) -> bool:
    """Whether this is how MATLAB stores a vector."""
    return isinstance(value, np.ndarray) and value.ndim == 2 and 1 in value.shape


def _is_matrix(value: Any) -> bool:
    return _is_numeric(value) and value.ndim > 1 and value.shape[0] > 1


def _members(value: Any, name: str) -> dict[str, Any]:
    """The fields of a MATLAB struct or the cells of a cell array; nothing for other arrays."""
    if value.dtype.names and value.size == 1:
        return {field: value.flat[0][field] for field in value.dtype.names}
    if value.dtype.kind == "O":
        return {f"{name}{i}": cell for i, cell in enumerate(value.ravel(order="F"), 1)}
    return {}


def _labels(array: np.ndarray) -> list[str]:
    # A MATLAB cell array wraps each label in an array, and a char matrix pads it with spaces.
    items = [np.ravel(item)[0].item() if np.size(item) else "" for item in array.ravel()]
    items = [int(i) if isinstance(i, float) and i.is_integer() else i for i in items]
    return [(i.decode(errors="replace") if isinstance(i, bytes) else str(i)).strip() for i in items]
