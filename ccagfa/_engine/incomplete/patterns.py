"""Finding the rows that have the same holes."""

import numpy as np

from ccagfa._arrays import Flags, Ints


def distinct_rows(flags: Flags) -> tuple[Ints, Ints]:
    """The first row with each pattern, and the pattern of each row."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    if packed.size == 0:
        return np.zeros(min(len(flags), 1), dtype=np.intp), np.zeros(len(flags), dtype=np.intp)
    keys = packed.view(np.dtype((np.void, packed.shape[1]))).ravel()
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    return first, pattern
