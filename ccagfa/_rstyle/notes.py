"""Warnings that point at the user's line, however deep the R-named functions call each other."""

from collections.abc import Iterable

from ccagfa._files.messages import note


def warn(notes: Iterable[str]) -> None:
    for message in notes:
        note(message)
