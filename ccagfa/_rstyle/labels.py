"""R's dimnames as pandas labels. Unlabelled results never import pandas."""

from typing import Any

from ccagfa._arrays import Floats
from ccagfa._groups.names import Labels


def labelled(matrix: Floats, rows: Labels | None, columns: Labels | None = None) -> Any:
    """A DataFrame where there are labels, else the matrix itself."""
    if rows is None and columns is None:
        return matrix
    import pandas as pd

    return pd.DataFrame(matrix, index=_index(rows), columns=_index(columns), copy=False)


def labelled_vector(vector: Floats, labels: Labels) -> Any:
    import pandas as pd

    return pd.Series(vector, index=_index(labels), copy=False)


def row_labels(table: Any) -> Labels | None:
    """The index of a DataFrame or Series; None for anything else."""
    return table.index if hasattr(table, "iloc") else None


def _index(labels: Labels | None) -> Any:
    import pandas as pd

    if labels is None or isinstance(labels, pd.Index):
        return labels
    return pd.Index(list(labels), tupleize_cols=False)
