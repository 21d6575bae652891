"""Warnings that point at the user's line, however deep the R-named functions call each other."""

import sys
import warnings
from collections.abc import Iterable
from typing import Any


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        frame: Any = sys._getframe()
        level = 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("ccagfa."):
            frame, level = frame.f_back, level + 1
        warnings.warn(note, stacklevel=level)
