"""Write api.md from the public names' signatures and docstrings."""

import inspect
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
_MODULES = {
    "ccagfa": "[R's names](from-r.md), [estimators](estimators.md) and [files](files.md).",
    "ccagfa.plot": "See [plots.md](plots.md).",
    "ccagfa.parity": "See [parity.md](parity.md).",
    "ccagfa_widgets": "See [widgets.md](widgets.md).",
}
_INTRODUCTION = """# API reference

Every public name. `help(name)` gives its parameters, shapes and errors.
"""
_MADE_FOR_YOU = {"GFAModel", "RankSelection", "Comparison", "RUnavailableError"}


def _call(name: str, function: Any) -> str:
    if name in _MADE_FOR_YOU:
        return name
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def _row(name: str, function: Any) -> str:
    summary = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
    return f"| `{_call(name, function)}` | {summary} |"


def _own_methods(kind: type) -> Iterator[tuple[str, Any]]:
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        if not name.startswith("_") and (method.__module__ or "").startswith("ccagfa"):
            yield name, method


def _table(title: str, remark: str, rows: list[str]) -> str:
    return "\n".join([f"## {title}", "", remark, "", "| call | does |", "|---|---|", *rows, ""])


def render() -> str:
    sections = [_INTRODUCTION]
    for name, remark in _MODULES.items():
        module = import_module(name)
        rows = [_row(public, getattr(module, public)) for public in module.__all__]
        sections.append(_table(name, remark, rows))
    methods = _own_methods(import_module("ccagfa").GroupFactorAnalysis)
    remark = "Beside scikit-learn's own. The attributes are in [estimators.md](estimators.md)."
    sections.append(_table("Methods of the estimators", remark, [_row(*pair) for pair in methods]))
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
