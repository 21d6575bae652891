"""The outcome of a comparison, as a table and a verdict."""

import re
from html import escape
from typing import Any, NamedTuple

from ccagfa.parity._spread import FLOOR, Fields, Reference, difference, tolerance

_UNINFORMATIVE = 0.1  # a tolerance this wide would let a wrong field pass


class _Row(NamedTuple):
    field: str
    difference: float
    r_spread: float
    tolerance: float
    passed: bool


class Comparison:
    """The port's result beside R's. Print it for the table and the verdict.

    Attributes
    ----------
    passed : bool
        Whether every field is within its tolerance, `max(1e-9, 10 * r_spread)`.
    verdict : str
        That in words, naming the fields that fail and those that R itself does not reproduce.
    table : DataFrame
        A row for each field, and for each group of `W`, `covW` and `WW`. `difference` is the
        largest gap from R over the field's largest magnitude, and infinite if the shapes differ.
        `r_spread` is the same measure between R's refits on input that differs by rounding.
    r, python : dict of arrays
        Both results, under the table's names.
    r_seconds, python_seconds : float or None
        The time of one call, without compilation; None where it is not known.
    """

    def __init__(self, python: Fields, seconds: float | None, reference: Reference) -> None:
        self.python, self.python_seconds = python, seconds
        self.r, self.r_seconds = reference.fields, reference.seconds
        self._source = reference.source
        self._rows = [
            _row(name, difference(name, python, self.r), reference.spread.get(name, 0.0))
            for name in {**self.r, **python}
        ]

    @property
    def passed(self) -> bool:
        return all(row.passed for row in self._rows)

    @property
    def table(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self._rows).set_index("field")

    @property
    def verdict(self) -> str:
        rows = self._worst_rows()
        if failed := [row.field for row in rows if not row.passed]:
            return f"FAIL: outside the tolerance in {', '.join(failed)}."
        largest = max(row.difference for row in self._rows)
        if largest <= FLOOR:
            return f"PASS: all {len(rows)} fields agree to {largest:.1e}."
        verdict = f"PASS: all {len(rows)} fields are within the tolerance that the spread sets."
        if loose := [row.field for row in rows if row.tolerance > _UNINFORMATIVE]:
            verdict += (
                f" Rounding alone changes {', '.join(loose)} too much for that to mean a lot: "
                "go by final_cost, or compare with rotate off or a small iter.max."
            )
        return verdict

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = self._cells()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([self._title(), "", *table, "", self.verdict, self._times()]).rstrip()

    def _repr_html_(self) -> str:
        header, *body = self._cells()
        rows = [_html_row("th", header), *(_html_row("td", line) for line in body)]
        return (
            f"<p>{escape(self._title())}</p><table>{''.join(rows)}</table>"
            f"<p><b>{escape(self.verdict)}</b><br>{self._times()}</p>"
        )

    def _title(self) -> str:
        return f"ccagfa against {self._source}"

    def _times(self) -> str:
        if self.r_seconds is None or self.python_seconds is None:
            return ""
        ratio = self.r_seconds / self.python_seconds
        return (
            f"R took {self.r_seconds:.3g} s and ccagfa {self.python_seconds:.3g} s ({ratio:.1f}x)."
        )

    def _worst_rows(self) -> list[_Row]:
        """One row a field: for a list, the group that comes closest to failing."""
        families: dict[str, list[_Row]] = {}
        for row in self._rows:
            families.setdefault(re.sub(r"\.\d+$", "", row.field), []).append(row)
        return [
            max(
                rows, key=lambda row: (not row.passed, row.difference / min(row.tolerance, 1e9))
            )._replace(field=name)
            for name, rows in families.items()
        ]

    def _cells(self) -> list[list[str]]:
        return [["field", "difference", "spread", "tolerance", ""]] + [
            [row.field, *(f"{x:.1e}" for x in row[1:4]), "ok" if row.passed else "FAIL"]
            for row in self._worst_rows()
        ]


def _row(name: str, gap: float, spread: float) -> _Row:
    return _Row(name, gap, spread, tolerance(spread), gap <= tolerance(spread))


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
