"""From paths, folders and patterns to the files that hold groups."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from ccagfa._files.formats import COMPRESSION_SUFFIXES, SUFFIXES
from ccagfa._files.workbook import LABELS

PathLike = str | os.PathLike[str]


def list_files(sources: Iterable[PathLike]) -> list[Path]:
    """The files that paths, folders and patterns such as `data/*.csv` stand for."""
    files = []
    for source in sources:
        if not isinstance(source, str | os.PathLike):
            raise TypeError(f"expected the path of a file or folder, got {type(source).__name__}")
        path = Path(source).expanduser()
        if path.is_dir():
            found = [file for file in path.iterdir() if _is_data_file(file)]
            if not found:
                raise ValueError(f"the folder {path} has no data files ({', '.join(SUFFIXES)})")
        elif not path.exists() and re.search(r"[*?]", str(path)):
            found = [Path(name) for name in glob.glob(str(path))]
            if not found:
                raise FileNotFoundError(f"no file matches {path}")
        else:
            found = [path]
        files += sorted(found, key=_natural_order)
    return files


def file_stem(path: Path) -> str:
    """The file's name without its extensions: `mrna` for `mrna.csv.gz`."""
    return system_text(_uncompressed(path).stem)


def system_text(text: str) -> str:
    """A file name or argument as real text: in an ASCII locale it arrives as escaped bytes."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def is_labels_file(path: Path) -> bool:
    return file_stem(path).lower() == LABELS


def _uncompressed(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in COMPRESSION_SUFFIXES else path


def _is_data_file(path: Path) -> bool:
    # Names with "~$" are the lock files of open workbooks.
    is_other = path.name.lower().startswith((".", "~$", "readme", "license", "licence"))
    return path.is_file() and not is_other and _uncompressed(path).suffix.lower() in SUFFIXES


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]
