"""The fast way through a long text table: NumPy's parser, which rounds exactly.

It takes only tables in plain form. At anything else it gives up, and the rows are read one by one,
which alone decides what is an error.
"""

from itertools import islice
from typing import TextIO

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._files.sheet import as_name

_BLOCK_CHARACTERS = 2**20


def read_in_bulk(
    text: TextIO, first_line: int, separator: str, width: int, *, labelled: bool, points: bool
) -> tuple[list[str], Floats] | None:
    """The labels and the values, from lines of an optional label and `width` numbers.

    `points` says that a point is known to be the decimal mark.
    """
    record = np.dtype([*[("label", object)] * labelled, ("values", float, (width,))])
    labels: list[str] = []
    blocks = []
    next(islice(text, first_line - 1, first_line - 1), None)
    while lines := text.readlines(_BLOCK_CHARACTERS):
        block = "".join(lines)
        rows = _parse(block, separator, record) if points or "." not in block else None
        if rows is None or np.isinf(rows["values"]).any():
            return None
        if labelled:
            joined = "\0".join(rows["label"])
            if any(sign in joined for sign in ('"', "\n", f"{separator}nan")):
                return None
            labels += map(as_name if "'" in joined else str.strip, rows["label"])
        blocks.append(rows["values"].copy())
    return None if "" in labels else (labels, np.concatenate(blocks))


def _parse(block: str, separator: str, record: np.dtype) -> np.ndarray | None:
    block = block.rstrip("\n") + "\n"
    for missing in ("NA", ""):
        for end in (separator, separator, "\n"):  # twice, since neighbours share a separator
            block = block.replace(f"{separator}{missing}{end}", f"{separator}nan{end}")
    lines = block.split("\n")[:-1]
    if "" in lines:
        return None
    try:
        rows = np.loadtxt(lines, record, None, separator, ndmin=1, quotechar='"')
    except ValueError:
        return None
    return rows if len(rows) == len(lines) else None
