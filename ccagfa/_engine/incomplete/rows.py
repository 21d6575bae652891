"""The rows of incomplete data, sorted by pattern, with long runs of one pattern compressed."""

from typing import NamedTuple

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.compression import gram_root
from ccagfa._engine.incomplete.patterns import Patterns

_WORTHWHILE_RATIO = 2


class Rows(NamedTuple):
    """In each pattern, `[ones, Y]` has the cross-products of the data beside a column of 1."""

    Y: Floats  # (rows, D) zero in the missing cells
    ones: Floats  # (rows,)
    starts: Ints  # (P + 1,) where each pattern begins


def stored_rows(Y: Floats, patterns: Patterns) -> Rows:
    """Y is (N, D), with zero in the missing cells."""
    counts = np.bincount(patterns.of_row)
    members = np.argsort(patterns.of_row, kind="stable")
    ends = np.cumsum(counts)
    length = Y.shape[1] + 1
    long = counts >= _WORTHWHILE_RATIO * length
    lengths = np.where(long, length, counts)
    starts = np.concatenate([[0], np.cumsum(lengths)])
    sources = np.arange(starts[-1]) + np.repeat(ends - counts - starts[:-1], lengths)
    rows = Rows(Y[members[sources]], np.ones(len(sources)), starts)
    for p in np.flatnonzero(long):
        run = Y[members[ends[p] - counts[p] : ends[p]]]
        mean, first, root = run.mean(axis=0), starts[p], np.sqrt(len(run))
        run -= mean
        rows.Y[first], rows.ones[first] = root * mean, root
        rest = slice(first + 1, starts[p + 1])
        rows.Y[rest], rows.ones[rest] = gram_root(run.T @ run), 0.0
    return rows
