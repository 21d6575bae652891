"""A model at a glance, as text and as HTML."""

from dataclasses import dataclass
from html import escape

import pandas as pd

from ccagfa._files.messages import listing
from ccagfa._groups.wording import counted
from ccagfa._posterior.named import Model, NamedPosterior, named_posterior
from ccagfa._summaries.active import active_flags
from ccagfa._summaries.factors import factor_table, kind_counts, label_index
from ccagfa._summaries.variance import variance_shares

_MOST_ROWS = 30
_Cells = list[list[str]]


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What was fitted and what was found. It prints as text, and shows as HTML in notebooks.

    Attributes
    ----------
    facts : dict of str to str
        Data, model, factors, fit and variance explained, a line each.
    factors : DataFrame of shape (K, 4)
        `kind`, `n_groups`, `groups` and `variance`; and `stability` when there were restarts.
    groups : DataFrame of shape (M, 4)
        `features`, active `factors`, share of variance `explained`, and `noise_variance`.
    notes : tuple of str
        The warnings of the fit.
    """

    facts: dict[str, str]
    factors: pd.DataFrame
    groups: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        facts = _text_table([[f"{name}:", fact] for name, fact in self.facts.items()])
        notes = [f"Note: {note}" for note in self.notes]
        return "\n\n".join([facts, *map(_text_table, self._tables()), *notes])

    def _repr_html_(self) -> str:
        facts = "<br>".join(f"<b>{name}:</b> {escape(fact)}" for name, fact in self.facts.items())
        notes = "".join(f"<p><b>Note:</b> {escape(note)}</p>" for note in self.notes)
        tables = "".join(map(_html_table, self._tables()))
        # The classes keep MathJax from typesetting names that look like TeX.
        page = f'<div class="tex2jax_ignore mathjax_ignore"><p>{facts}</p>{tables}{notes}</div>'
        # JupyterLab looks for dollar signs in the text between tags, before MathJax does.
        return page.replace("$", "<span>$</span>")

    def _tables(self) -> list[_Cells]:
        factors = self.factors.drop(columns=["n_groups", "groups"])
        factors["groups"] = [
            "all" if len(groups) == len(self.groups) > 3 else listing(groups, 4)
            for groups in self.factors["groups"]
        ]
        return [_cells(table) for table in (factors, self.groups) if len(table)]


def summary(model: Model | NamedPosterior, threshold: float | None = None) -> Summary:
    """What was fitted, whether it converged, and which factors tie which groups."""
    named = named_posterior(model)
    p = named.posterior
    groups = pd.DataFrame(
        {
            "features": p.sizes,
            "factors": active_flags(p, threshold).sum(axis=1),
            "explained": variance_shares(p).sum(axis=1),
            "noise_variance": 1 / p.group_tau,
        },
        index=label_index(named.names.group_labels(), "group"),
    )
    factors = factor_table(named, threshold)
    stability = getattr(model, "factor_stability_", None)
    if stability is not None and pd.notna(stability).any():
        factors["stability"] = list(stability)
    facts = {
        "Data": f"{counted(p.n_samples, 'sample')}, {counted(len(p.W), 'feature')} "
        f"in {counted(len(p.sizes), 'group')}",
        "Model": _model_line(named),
        "Fit": _fit_line(named),
        "Factors": _factors_line(kind_counts(named, threshold)),
        "Explained": f"{groups['explained'].mean():.1%} of the variance, averaged over groups",
    }
    return Summary(facts, factors, groups, named.notes)


def _model_line(named: NamedPosterior) -> str:
    p = named.posterior
    family = {1: "Bayesian factor analysis", 2: "Bayesian CCA"}.get(
        len(p.sizes), "Group factor analysis"
    )
    return f"{family}, " + ("full rank" if p.low_rank is None else f"rank {p.low_rank.U.shape[1]}")


def _fit_line(named: NamedPosterior) -> str:
    bounds, restarts = named.posterior.bounds, len(named.restart_bounds)
    if not len(bounds):
        return "not recorded"
    ending = {True: "converged after", False: "did not converge in", None: "ran for"}
    line = f"{ending[named.converged]} {counted(len(bounds), 'iteration')}"
    line += f", lower bound {bounds[-1]:,.2f}"
    return f"{line}, best of {restarts} restarts" if restarts > 1 else line


def _factors_line(counts: dict[str, int]) -> str:
    if not any(counts.values()):
        return "no factors; the model finds only noise, and predicts each feature's mean"
    kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    return f"{sum(counts.values())} ({kinds})"


def _cells(table: pd.DataFrame) -> _Cells:
    """The header and the first rows, as text."""
    formats = {"variance": ".1%", "explained": ".1%", "stability": ".2f", "noise_variance": ".3g"}
    cells = [[str(table.index.name), *(name.replace("_", " ") for name in table.columns)]]
    for label, *values in table.head(_MOST_ROWS).itertuples(name=None):
        specs = (formats.get(name, "") for name in table.columns)
        cells.append([str(label), *map(format, values, specs)])
    if len(table) > _MOST_ROWS:
        cells.append([f"and {len(table) - _MOST_ROWS:,} more", *[""] * table.shape[1]])
    return cells


def _text_table(cells: _Cells) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _html_table(cells: _Cells) -> str:
    def row(tag: str, texts: list[str]) -> str:
        inner = "".join(f'<{tag} style="text-align:left">{escape(text)}</{tag}>' for text in texts)
        return f"<tr>{inner}</tr>"

    body = "".join(row("td", texts) for texts in cells[1:])
    return f"<table><thead>{row('th', cells[0])}</thead><tbody>{body}</tbody></table>"
