"""Pairing the rows of several tables: by label where they have labels, else by position."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._groups.memory import require_memory
from ccagfa._groups.names import Labels
from ccagfa._groups.table import Table
from ccagfa._groups.wording import counted, listed

_MOST_GROUPS_IN_A_NOTE = 5


class Paired(NamedTuple):
    arrays: tuple[Floats, ...]
    samples: Labels | None
    notes: tuple[str, ...] = ()


def require_unique(labels: Any, kind: str, group: str) -> None:
    if labels is None or (
        labels.is_unique if hasattr(labels, "is_unique") else len(set(labels)) == len(labels)
    ):
        return
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    raise ValueError(f"{group} has duplicate {kind}: {listed(repeated)}. Make them unique.")


def pair_by_position(tables: Sequence[Table], titles: Sequence[str]) -> Paired:
    """Row i of each table is sample i. `titles` is what messages call the tables."""
    for table, title in zip(tables, titles, strict=True):
        if table.values.shape[0] != tables[0].values.shape[0]:
            raise ValueError(
                f"{_sized(titles[0], tables[0])} and {_sized(title, table)} differ in their number "
                f"of rows, which must be the same samples.{_transposed_hint(tables[0], table)}"
            )
    samples = next((table.samples for table in tables if table.samples is not None), None)
    return Paired(tuple(table.values for table in tables), samples)


def pair_by_label(
    tables: Sequence[Table], titles: Sequence[str], ties: Sequence[Any] = ()
) -> Paired:
    """Every sample of any table, in order of first appearance; NaN where a table lacks one.

    `ties` are the indexes of further tables, which only show that the labels belong together.
    """
    indexes: list[Any] = [table.samples for table in tables if table.samples is not None]
    if all(map(only_counts, indexes)):
        return pair_by_position(tables, titles)
    for table, title in zip(tables, titles, strict=True):
        require_unique(table.samples, "sample labels", title)
    if all(index.equals(indexes[0]) for index in indexes):
        return pair_by_position(tables, titles)
    if len(indexes) < len(tables):
        title = next(t for t, table in zip(titles, tables, strict=True) if table.samples is None)
        raise ValueError(
            f"{title} has no sample labels, and the other groups list their samples differently, "
            "so its rows cannot be paired with theirs. Give it an index too."
        )
    samples = indexes[0].append(indexes[1:]).unique()
    rows = [samples.get_indexer(index) for index in indexes]
    tying = [np.flatnonzero(samples.isin(index)) for index in ties]
    _require_connected(tables, titles, [*rows, *tying], len(samples))
    width = sum(table.values.shape[1] for table in tables)
    require_memory(8 * len(samples) * width, f"Aligning {len(samples):,} samples")
    arrays = tuple(_placed(t.values, r, len(samples)) for t, r in zip(tables, rows, strict=True))
    return Paired(arrays, samples, _absence_notes(titles, rows, len(samples)))


def only_counts(index: Any) -> bool:
    """Whether this is the index or header that pandas gives a table that has none."""
    return getattr(index, "start", None) == 0 and index.step == 1 and index.name is None


def _placed(values: Floats, rows: Ints, n_samples: int) -> Floats:
    if np.array_equal(rows, np.arange(n_samples)):
        return values
    placed = np.full((n_samples, values.shape[1]), np.nan)
    placed[rows] = values
    return placed


def _require_connected(
    tables: Sequence[Table], titles: Sequence[str], rows: list[Ints], n_samples: int
) -> None:
    """Every table must be tied to the first by shared samples, if only through other tables."""
    reached = np.zeros(n_samples, dtype=bool)
    reached[rows[0]] = True
    apart = list(range(1, len(rows)))
    while tied := {m for m in apart if reached[rows[m]].any()}:
        for m in tied:
            reached[rows[m]] = True
        apart = [m for m in apart if m not in tied]
    if apart and apart[0] < len(tables):
        first, other = tables[0], tables[apart[0]]
        raise ValueError(
            f"{_sized(titles[0], first)} and {_sized(titles[apart[0]], other)} have no sample "
            f"label in common: one begins {_beginning(first)} and the other {_beginning(other)}."
            + (_transposed_hint(first, other) or " To pair rows by position, pass plain arrays.")
        )


def _beginning(table: Table) -> str:
    return listed(() if table.samples is None else table.samples[:2])


def _sized(title: str, table: Table) -> str:
    rows, columns = table.values.shape
    return f"{title} ({counted(rows, 'row')} x {counted(columns, 'column')})"


def _transposed_hint(a: Table, b: Table) -> str:
    def looks_transposed(table: Table, other: Table) -> bool:
        rows, columns = table.values.shape
        if table.features is not None and other.samples is not None:
            counts_only = only_counts(table.features) or only_counts(other.samples)
            if not counts_only and not set(table.features).isdisjoint(other.samples):
                return True
        return rows != other.values.shape[0] and columns == other.values.shape[0]

    if looks_transposed(b, a):
        return " The second looks transposed: samples belong in rows."
    if looks_transposed(a, b):
        return " The first looks transposed: samples belong in rows."
    if a.values.shape[1] == b.values.shape[1] and a.values.shape[0] != b.values.shape[0]:
        return " Their columns agree in number: if those are the samples, both are transposed."
    return ""


def _absence_notes(titles: Sequence[str], rows: list[Ints], n_samples: int) -> tuple[str, ...]:
    lacking = [
        f"{title} lacks {n_samples - len(present):,}"
        for title, present in zip(titles, rows, strict=True)
        if len(present) < n_samples
    ]
    if not lacking:
        return ()
    text = ", ".join(lacking[:_MOST_GROUPS_IN_A_NOTE])
    if len(lacking) > _MOST_GROUPS_IN_A_NOTE:
        text += f", and {counted(len(lacking) - _MOST_GROUPS_IN_A_NOTE, 'more group')} lack some"
    return (f"Of {n_samples:,} samples, {text}. They are kept, with that group missing.",)
