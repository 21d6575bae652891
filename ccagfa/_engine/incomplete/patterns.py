"""Finding the rows, and the columns, that have the same holes."""

from dataclasses import dataclass

import numpy as np

from ccagfa._arrays import Flags, Floats, Ints


def distinct_rows(flags: Flags, labels: Ints | None = None) -> tuple[Ints, Ints]:
    """The first row with each pattern, and the pattern of each row.

    Rows with different `labels` never share a pattern, and patterns come in order of label.
    """
    packed = np.packbits(flags, axis=1)
    if labels is not None:
        packed = np.hstack([labels.astype(">u4")[:, None].view(np.uint8), packed])
    keys = np.ascontiguousarray(packed).view(np.dtype((np.void, packed.shape[1]))).ravel()
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    return first, pattern


@dataclass(frozen=True, eq=False)
class Patterns:
    """P patterns of rows and C patterns of columns. A column pattern lies within one group."""

    of_row: Ints  # (N,)
    of_column: Ints  # (D,)
    observed: Flags  # (P, C)
    row_counts: Floats  # (P,) samples with each row pattern
    column_counts: Floats  # (C,) samples observed under each column pattern


def find_patterns(observed: Flags, group_of_column: Ints) -> Patterns:
    rows, of_row = distinct_rows(observed)
    columns, of_column = distinct_rows(observed[rows].T, group_of_column)
    mask = observed[rows].take(columns, axis=1)
    row_counts = np.bincount(of_row).astype(float)
    return Patterns(of_row, of_column, mask, row_counts, observed.sum(axis=0)[columns] * 1.0)


def no_holes(n_rows: int, n_samples: int, group_of_column: Ints) -> Patterns:
    """Of complete data, whose `n_samples` may be stored as fewer rows."""
    mask, counts = np.ones((1, group_of_column[-1] + 1), bool), np.array([float(n_samples)])
    return Patterns(np.zeros(n_rows, np.intp), group_of_column, mask, counts, counts @ mask)
