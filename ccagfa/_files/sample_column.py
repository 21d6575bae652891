"""Finding the column that labels the samples."""

import re
from collections.abc import Callable, Sequence

from ccagfa._files.messages import listed, shown
from ccagfa._files.numbers import is_fraction, is_number, is_text
from ccagfa._files.options import AUTO

_UNITS = "sample|subject|patient|participant|donor|specimen|individual|animal|mouse|cell|obs|case"
_CERTAIN = re.compile(
    rf"(({_UNITS})s?\W?_?(id|name|label|no|number|code)s?|id|samples?|barcodes?|row\W?_?names?)",
    re.IGNORECASE,
)
_LIKELY = re.compile(
    rf"(?i:({_UNITS}|name|label|index|row|gene|feature|probe)s?|unnamed: 0|.*[\W_]id)|.*[a-z]I[Dd]"
)


def is_label_name(name: str, *, strictly: bool = False) -> bool:
    """Whether a column's name says that it holds labels."""
    name = name.strip()
    return bool(_CERTAIN.fullmatch(name) or (not strictly and _LIKELY.fullmatch(name)))


def find_sample_column(
    names: Sequence[str] | None,
    width: int,
    column: Callable[[int], list[str]],
    choice: int | str | None,
    where: str,
) -> tuple[int | None, list[int]]:
    """The position of the sample labels, if any, and the positions of the other columns to keep.

    `column(j)` gives the first cells of column j.
    """
    if choice == AUTO:
        found = _find(names, column, where)
    else:
        found = None if choice is None else _chosen(names, width, choice, where)
    others = [j for j in range(width) if j != found]
    if found and names and names[0] in ("", "Unnamed: 0") and all(map(str.isdigit, column(0))):
        others.remove(0)  # the row numbers that R and pandas write beside a sample column
    return found, others


def _chosen(names: Sequence[str] | None, width: int, choice: int | str, where: str) -> int:
    if isinstance(choice, int):
        if choice > width:
            raise ValueError(f"{where} has only {width} columns, so no sample column {choice}")
        return choice - 1
    if choice not in (names or ()):
        known = f"its columns are {listed(names)}" if names else "it has no header"
        raise ValueError(f"{where} has no column {shown(choice)}; {known}")
    return list(names or ()).index(choice)


def _find(
    names: Sequence[str] | None, column: Callable[[int], list[str]], where: str
) -> int | None:
    cells = [cell.strip() for cell in column(0)]
    name = names[0] if names else None
    if name and is_label_name(name, strictly=True):
        return 0
    n_text, n_numbers = sum(map(is_text, cells)), sum(map(is_number, cells))
    if n_text > n_numbers and len(set(cells)) == len(cells):
        return 0
    for j, other in enumerate(names or ()):
        if j and is_label_name(other, strictly=True) and _could_label(column(j)):
            return j
    if n_text > n_numbers:
        return 0
    if any(map(is_fraction, cells)) and name != "":
        return None
    if (name is not None and (not name or is_label_name(name))) or any(map(_is_padded, cells)):
        if sum(map(is_fraction, cells)) * 2 <= len(cells):
            return 0
    elif not n_text and not _could_label(cells):
        return None
    raise ValueError(
        f"{where}: the first column{f', {shown(name)},' if name else ''} holds {listed(cells[:3])}"
        ", ..., which could be sample labels or a feature; pass sample_column=1 if they are "
        "labels, or sample_column=None if the table has none"
    )


def _could_label(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and not any(
        is_fraction(cell) or cell.lstrip().startswith("-") for cell in cells
    )


def _is_padded(cell: str) -> bool:
    return len(cell) > 1 and cell.isdigit() and cell.startswith("0")
