"""Principal components of whitened data, and how many of them stand above the noise."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd

from ccagfa._arrays import Floats
from ccagfa._jit import kernel

# Groups are weighted by rough guesses of their noise. With many rows the edge is so tight that the
# error of those guesses would pass for signal.
_UNEVEN_NOISE = 1.5


class Spectrum:
    """Of R, (width, rows), through the Gram matrix of its shorter side."""

    def __init__(self, R: Floats) -> None:
        self._R = R
        self._over_rows = R.shape[1] <= R.shape[0]
        values, vectors, _ = dsyevd(
            (R.T.dot(R) if self._over_rows else R.dot(R.T)).T, overwrite_a=1
        )
        self.values: Floats = values[::-1].copy()  # squared singular values, largest first
        self._vectors = vectors[:, ::-1]

    def directions(self, count: int) -> Floats:
        """(rows, count) the leading components, each of unit length."""
        leading = self._vectors[:, :count]
        if self._over_rows:
            return np.ascontiguousarray(leading)
        return self._R.T.dot(leading / np.sqrt(self.values[:count]))


def noise_edge(n_rows: float, n_columns: float) -> float:
    """The largest squared singular value of unit noise of this shape (Marchenko and Pastur)."""
    return (math.sqrt(n_rows) + math.sqrt(n_columns)) ** 2


@kernel
def count_signals(values: Floats, n_rows: int, n_columns: int) -> int:
    """How many components exceed the edge of the noise that they leave."""
    rest = 0.0
    for value in values:
        rest += value
    floor, count = 1e-10 * rest, 0
    while True:
        rows, columns = n_rows - count, n_columns - count
        variance = max(rest, floor) / (rows * columns)
        edge = (math.sqrt(rows) + math.sqrt(columns)) ** 2
        edge = variance * max(edge, _UNEVEN_NOISE * max(rows, columns))
        if min(rows, columns) == 1 or values[count] <= edge:
            return count
        rest -= values[count]
        count += 1


def components_above(R: Floats, edge: float) -> Floats:
    """(rows, C) the unit components of R whose squared singular value exceeds `edge`."""
    shifted = -(R.T.dot(R) if R.shape[1] <= R.shape[0] else R.dot(R.T))
    shifted.reshape(-1)[:: len(shifted) + 1] += edge
    if (
        dpotrf(shifted.T, overwrite_a=1, clean=0)[1] == 0
    ):  # the usual answer, at a tenth of the cost
        return np.empty((R.shape[1], 0))
    spectrum = Spectrum(R)
    return spectrum.directions(np.count_nonzero(spectrum.values > edge))
