"""Array type names, and how groups lie side by side."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def group_slices(sizes: Ints) -> list[slice]:
    """Where each group's features lie among all D."""
    return [slice(*ends) for ends in pairwise([0, *np.cumsum(sizes).tolist()])]
