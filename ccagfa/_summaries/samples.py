"""Tables with a row a sample: factor scores, and the user's annotations in the same order."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccagfa._posterior.named import Model, NamedPosterior, named_posterior
from ccagfa._summaries.naming import factor_names, listing


def sample_index(named: NamedPosterior) -> pd.Index:
    samples = named.names.samples
    return pd.RangeIndex(len(named.posterior.Z)) if samples is None else pd.Index(samples)


def scores(model: Model | NamedPosterior) -> pd.DataFrame:
    """The factors' posterior means in the training samples, as an (N, K) table."""
    named = named_posterior(model)
    Z = named.posterior.Z
    return pd.DataFrame(Z, index=sample_index(named), columns=factor_names(Z.shape[1]), copy=True)


def align_labels(model: Model | NamedPosterior, labels: Any) -> pd.DataFrame:
    """Annotations with a row for each of the model's samples, and a column each.

    A Series, a DataFrame or a dict from sample to value is aligned by sample name, and samples
    that it lacks get missing values. Arrays and lists go by position, as does everything when the
    model's samples have no names. A dict of columns is read as a DataFrame.
    """
    named = named_posterior(model)
    samples = sample_index(named)
    if isinstance(labels, Mapping) and any(np.ndim(column) for column in labels.values()):
        return pd.concat([_as_table(column, named).set_axis([name], axis=1)
                          for name, column in labels.items()], axis=1)  # fmt: skip
    return _as_table(labels, named).set_axis(samples)


def _as_table(labels: Any, named: NamedPosterior) -> pd.DataFrame:
    if np.isscalar(labels):
        raise TypeError(f"labels must hold a value for each sample; got {labels!r}")
    samples = sample_index(named)
    indexed = isinstance(labels, pd.Series | pd.DataFrame | Mapping)
    if not isinstance(labels, pd.DataFrame) and getattr(labels, "ndim", 1) == 1:
        series = pd.Series(labels)
        labels = series.to_frame("label" if series.name is None else series.name)
    table = pd.DataFrame(labels)
    if indexed and (named.names.samples is not None or _are_positions(table.index, samples)):
        aligned = _by_name(table, samples)
        if aligned is not None:
            return aligned
    if len(table) != len(samples):
        raise ValueError(f"there are {len(table):,} labels for {len(samples):,} samples")
    return table.set_axis(samples)


def _are_positions(index: pd.Index, samples: pd.Index) -> bool:
    """Whether the index holds the row numbers, in any order."""
    return len(index) == len(samples) and index.is_unique and bool(index.isin(samples).all())


def _by_name(table: pd.DataFrame, samples: pd.Index) -> pd.DataFrame | None:
    """The table's rows for these samples, or None when its index only counts its rows."""
    if table.index.equals(samples):
        return table
    counts_rows = isinstance(table.index, pd.RangeIndex) and table.index.start == 0
    keys = samples
    if not counts_rows and not table.index.isin(samples).any():
        # Files and R give sample names as text, where pandas reads numbers.
        table, keys = table.set_axis(table.index.map(str)), samples.map(str)
    found = table[table.index.isin(keys)]
    if found.empty and counts_rows:
        return None
    if found.empty:
        raise ValueError(
            f"the labels name none of the model's samples: they are for "
            f"{listing(table.index, 3)}, and the samples are {listing(samples, 3)}"
        )
    if not found.index.is_unique:
        repeated = found.index[found.index.duplicated()].unique()
        raise ValueError(f"the labels list a sample more than once: {listing(repeated, 5)}")
    return found.reindex(keys).set_axis(samples)
