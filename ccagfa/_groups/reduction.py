"""From a value for each feature to a value for each group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccagfa._arrays import Ints


def over_groups(operation: np.ufunc, by_feature: NDArray[Any], sizes: Ints) -> NDArray[Any]:
    """(M, ...) an array of D rows, reduced within each group: `np.add` gives the groups' sums."""
    return operation.reduceat(by_feature, np.cumsum(sizes) - sizes, axis=0)
