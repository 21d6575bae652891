"""How messages name groups, columns and rows."""

from collections.abc import Iterable

import numpy as np

from ccagfa._files.messages import listing
from ccagfa._groups.names import Labels

_MOST_LISTED = 8


def quoted(label: object) -> str:
    return repr(label.item() if isinstance(label, np.generic) else label)


def listed(labels: Iterable[object]) -> str:
    """The first few labels, and how many more there are."""
    return listing(labels, _MOST_LISTED, quoted)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place(noun: str, labels: Labels | None, position: int) -> str:
    """Such as "column 'age'", or "column 3" (from 0) where there are no labels."""
    return f"{noun} {position if labels is None else quoted(labels[position])}"


def cell(group: str, features: Labels | None, samples: Labels | None, row: int, column: int) -> str:
    return f"{group}, {place('column', features, column)}, {place('row', samples, row)}"
