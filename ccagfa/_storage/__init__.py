"""Saving and opening models, ours and R's, and writing tables."""

from importlib import import_module
from typing import Any

_HOME_OF = {
    "load": "saved",
    "read_r_model": "r_model",
    "write_r_model": "r_export",
}


def __getattr__(name: str) -> Any:
    # Opening an R model must not wait for scikit-learn, nor writing a table for either.
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
