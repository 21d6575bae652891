"""Choosing the cheapest likelihood that suits the data."""

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.incomplete.feature_noise import FeatureNoise
from ccagfa._engine.incomplete.observed import ObservedCells

_INVERSES_AN_EIGENDECOMPOSITION = 20


def likelihood(
    Y: Floats, n_samples: int, sizes: Ints, feature_noise: bool
) -> FeatureNoise | ObservedCells:
    """Y is (N, D) with NaN for holes, or a stand-in with fewer rows for complete data.

    Its columns are centred on their observed cells. It is kept, and may be overwritten.
    """
    Y = np.ascontiguousarray(Y)
    large_groups = sizes.mean() >= _INVERSES_AN_EIGENDECOMPOSITION
    if feature_noise and large_groups and not np.isnan(Y.sum()):
        return FeatureNoise(Y, n_samples, sizes)
    return ObservedCells(Y, n_samples, sizes, feature_noise)
