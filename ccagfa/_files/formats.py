"""Telling a file's format from its content, and reading its tables."""

from pathlib import Path

import pandas as pd

from ccagfa._files import arrays, limits
from ccagfa._files.delimited import open_text
from ccagfa._files.grid import read_numbers
from ccagfa._files.options import ReadOptions
from ccagfa._files.r_objects import is_r_file
from ccagfa._files.r_tables import read_r_tables
from ccagfa._files.workbook import read_workbook

_UNREADABLE = {
    b"MATLAB 7.3": "is a MATLAB 7.3 file; save it again with save(..., '-v7')",
    b"\x89HDF": "is an HDF5 file; open it with anndata or mudata and pass the object",
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook or has a password; save it as plain .xlsx",
    b"PAR1\x15": "is a Parquet file; read it with pandas and pass the table",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; use gzip, bzip2 or xz",
    b"%PDF": "is a PDF document, not a table",
    b"<!DOCTYPE": "is a web page, not a table; did a download fail?",
    b"<html": "is a web page, not a table; did a download fail?",
    b"version https://git-lfs": "is a Git LFS pointer; fetch the data with git lfs pull",
}
_BINARY_SUFFIXES = (".xlsx", ".xlsm", ".npz", ".npy", ".mat", ".rds", ".rda", ".rdata")
SUFFIXES = (".csv", ".tsv", ".tab", ".txt", *_BINARY_SUFFIXES)
COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz")


def file_format(path: Path) -> str:
    """ "workbook", "npz", "npy" or "mat"; "stream" for text and R files, compressed or not."""
    limits.check_file(path)
    with path.open("rb") as file:
        start = file.read(32)
    for magic, problem in _UNREADABLE.items():
        if start.lower().startswith(magic.lower()):
            raise ValueError(f"{path} {problem}")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = limits.check_archive(path)
        if "xl/workbook.xml" in members:
            return "workbook"
        if any(name.endswith(".npy") for name in members):
            return "npz"
        raise ValueError(f"{path} is a zip archive but not .xlsx or .npz; unpack or convert it")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    return "mat" if start.startswith(b"MATLAB 5") else "stream"


def read_tables(path: Path, options: ReadOptions) -> dict[str, pd.DataFrame]:
    """A file's tables by name; a table that has no name of its own is under ""."""
    match file_format(path):
        case "workbook":
            return read_workbook(path, options)
        case "npz":
            return arrays.read_npz(path, options)
        case "npy":
            return arrays.read_npy(path)
        case "mat":
            return arrays.read_mat(path, options)
    content = limits.read_bytes(path)
    if is_r_file(content):
        return read_r_tables(content, path, options)
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError(f"{path} is damaged, or is not the {path.suffix} file that its name says")
    return {"": read_numbers(open_text(content, path, options), options)}
