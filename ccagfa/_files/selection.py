"""Choosing among the named things in one file."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import TypeVar

from ccagfa._files.messages import listed, note

T = TypeVar("T")


def selected(items: Mapping[str, T], select: Sequence[str], where: object) -> dict[str, T]:
    """The items that `select` names, in its order; all of them if it is empty."""
    if absent := [name for name in select if name not in items]:
        raise ValueError(f"{where} has no {listed(absent)}; it holds {listed(items, 20)}")
    return {name: items[name] for name in select or items}


def choose_variables(
    lists: Sequence[str], tables: Sequence[str], names: Sequence[str], where: object
) -> list[str]:
    """Of a workspace's variables `names`, the one list of groups, or else all single tables."""
    if len(lists) > 1:
        raise ValueError(
            f'{where} holds several lists of tables, {listed(lists)}; pass select="{lists[0]}" '
            "or another name"
        )
    chosen = list(lists or tables)
    if not chosen:
        raise ValueError(f"{where} holds no table of numbers, only {listed(names) or 'nothing'}")
    _note_others(names, chosen, where)
    return chosen


def tables_among(
    items: Mapping[str, T], is_table: Callable[[T], bool], where: object
) -> dict[str, T]:
    """The tables in a list, without the vectors of labels that are often kept beside them."""
    tables = {name: item for name, item in items.items() if is_table(item)} or dict(items)
    _note_others(items, tables, where)
    return tables


def _note_others(names: Iterable[str], chosen: Container[str], where: object) -> None:
    if others := [name for name in names if name not in chosen]:
        note(f'{where}: left out {listed(others)}; choose otherwise with select="NAME"')
