"""CSV and its relatives: finding the encoding and the separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from ccagfa._files import limits
from ccagfa._files.messages import note, shown
from ccagfa._files.numbers import is_text
from ccagfa._files.options import ReadOptions
from ccagfa._files.sheet import Row, Sheet

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;,| "  # in order of precedence
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_CODE_FENCE = re.compile(r"```\w*\s*")


def open_text(content: bytes, path: Path, options: ReadOptions) -> Sheet:
    """The rows of a delimited text file."""
    encoding = _checked_encoding(content, path, options.encoding)
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    head = _first_lines(lines)
    widest = max((line.count(mark) for line in head for mark in _SEPARATORS), default=0)
    limits.check_count(widest, limits.MAX_COLUMNS, "columns", path)
    separator = options.delimiter
    if head and (declared := _SEPARATOR_LINE.fullmatch(head[0])):
        separator, head[0] = separator or declared[1], "\n"
    separator = separator or _find_separator(head)
    if separator != " ":
        limits.check_cells([content.count(separator.encode())], path)
    lines = chain(head, lines)
    if head and _CODE_FENCE.fullmatch(head[0]):
        lines = ("\n" if _CODE_FENCE.fullmatch(line) else line for line in lines)
    text = io.TextIOWrapper(io.BytesIO(content), encoding)
    return Sheet(_rows(lines, separator, path), str(path), separator, text)


def _first_lines(lines: Iterator[str]) -> list[str]:
    head, size = [], 0
    for line in islice(lines, 60):
        head.append(line)
        size += len(line)
        if size > 2**18 and len(head) >= 6:
            break
    return head


def _split(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(lines: Iterable[str], separator: str, path: Path) -> Iterator[Row]:
    reader, number = _split(lines, separator), 1
    try:
        for cells in reader:
            yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {number}: a quotation mark is never closed, or the file is not a table "
            f"({error})"
        ) from error


def _find_separator(head: list[str]) -> str:
    """The separator that splits the most lines evenly, and then the most often into numbers."""
    lines = [line for line in head if line.strip()]
    merits = {separator: _merit(lines, separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][0] else ","


def _merit(lines: list[str], separator: str) -> tuple[int, float]:
    try:
        rows = list(_split(lines, separator)) if separator in "".join(lines) else []
    except csv.Error:
        rows = []
    if not rows:
        return 0, 0.0
    lower = rows[(len(rows) - 1) // 2 :]  # below any title
    width = Counter(map(len, lower)).most_common(1)[0][0]
    cells = [cell for row in lower for cell in row[1:20]]
    numeric = 1 - sum(map(is_text, cells)) / len(cells) if cells else 0.0
    if width == 1 or (separator == " " and not _spaces_separate(lines, numeric)):
        return 0, 0.0
    return sum(len(row) == width for row in rows), numeric


def _spaces_separate(lines: list[str], numeric: float) -> bool:
    """Spaces also occur inside names, so they need more evidence than other separators."""
    if all(line.startswith('"') for line in lines):
        return True
    return numeric >= 0.5 and all(" " in line.strip() for line in lines)


def _checked_encoding(content: bytes, path: Path, given: str | None) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = marked or given or _unmarked_utf16(content[:400]) or "utf-8"
    if b"\0" in content and not codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
        raise ValueError(
            f"{path} is not a text table, nor in another format that can be read "
            "(.xlsx, .npz, .npy, .mat, .rds, .RData)"
        )
    if (encoding == "utf-8" and content.isascii()) or _decodes(content, encoding):
        return encoding
    if marked or given:
        raise ValueError(f"{path} is not valid {encoding}: it is damaged, or in another encoding")
    return _legacy_encoding(content, path)


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > 0.4 * len(start) and 0 not in start[low::2]:
            return name
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding)
    try:
        while stream.read(2**22):
            pass
    except UnicodeError:
        return False
    return True


def _legacy_encoding(content: bytes, path: Path) -> str:
    """Windows-1252 if the text could be Western, with a warning. Nothing in a file confirms it."""
    found = islice(re.finditer(rb"[\x80-\xff]+", content), 200)
    spans = [match.span() for match in found]
    broken = [start for start, end in spans if not _decodes(content[start:end], "utf-8")]
    line = content.count(b"\n", 0, (broken or spans[0])[0]) + 1
    if 2 * len(broken) <= len(spans):
        raise ValueError(f"{path} mixes UTF-8 with another encoding; see line {line} and below")
    words = [content[max(0, start - 8) : end + 8] for start, end in spans]
    if max(end - start for start, end in spans) < 3 and _decodes(content, "cp1252"):
        note(
            f"{path} is not UTF-8 and was read as Windows-1252, as in "
            f'{shown(words[0].decode("cp1252"))}; if that looks wrong, pass encoding="NAME"'
        )
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(b" ".join(words)).best()
    raise ValueError(
        f"{path}, line {line}: the text is not UTF-8; save it as UTF-8, or name its encoding, "
        f'perhaps encoding="{guess.encoding if guess else "cp1251"}"'
    )
