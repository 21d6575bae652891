"""AnnData and MuData objects as DataFrames, without importing either package."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ccagfa._files.limits import check_cells

if TYPE_CHECKING:
    import pandas as pd


def is_mudata(data: object) -> bool:
    return _has(data, "obs_names", "mod") and isinstance(getattr(data, "mod", None), Mapping)


def is_anndata(data: object) -> bool:
    return _has(data, "obs_names", "var_names", "X") and not is_mudata(data)


def from_annotated(data: Any) -> Any:
    """A MuData as a dict of DataFrames, an AnnData as a DataFrame, anything else as it is."""
    if is_mudata(data):
        return {name: _frame(part, f"modality {name!r}") for name, part in data.mod.items()}
    return _frame(data, "the AnnData object") if is_anndata(data) else data


def _has(data: object, *attributes: str) -> bool:
    # A DataFrame answers to the names of its columns, so it is told apart first.
    return not hasattr(type(data), "iloc") and all(hasattr(data, name) for name in attributes)


def _frame(data: Any, where: str) -> "pd.DataFrame":
    import pandas as pd

    values = data.X
    if values is None:
        raise ValueError(f"{where} has no X; set X to the layer that is to be fitted")
    check_cells(values.shape, where)
    if hasattr(values, "to_memory"):  # a sparse matrix in a backed file
        values = values.to_memory()
    if hasattr(values, "toarray"):
        values = values.toarray()
    return pd.DataFrame(np.asarray(values), data.obs_names, data.var_names, copy=False)
