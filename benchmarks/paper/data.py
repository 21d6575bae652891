"""The paper's synthetic data. It gives sizes and patterns only: the scales here are assumed."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.workloads import Groups

N_TYPES = 4
_NEW_SAMPLES = 100


class Data(NamedTuple):
    """M groups from `Z @ W[m].T + noise`, where Z and the noise are standard normal."""

    active: NDArray[np.bool_]  # (M, K)
    W: Groups  # M of (D_m, K)
    groups: Groups  # M of (N, D_m)
    new_groups: Groups  # more samples, which no fit sees


def subsets_data(seed: int) -> Data:
    """Three groups, and a factor for each non-empty subset of them."""
    active = np.hstack([_subsets(3, size) for size in (3, 2, 1)])
    return _draw(active.astype(float), 100, 10, np.random.default_rng([seed, 1]))


def group_types(n_groups: int) -> NDArray[np.intp]:
    return np.arange(n_groups) * N_TYPES // n_groups


def types_data(n_groups: int, seed: int) -> Data:
    """Three factors for each of the six pairs of types: 18, each in half the groups."""
    active = np.repeat(_subsets(N_TYPES, 2), 3, axis=1)[group_types(n_groups)]
    return _draw(active.astype(float), 30, 7, np.random.default_rng([seed, 2, n_groups]))


def low_rank_data(rank: int, seed: int) -> Data:
    """50 groups and 30 factors with `log(alpha) = U Vᵀ`, for standard normal U and V."""
    rng = np.random.default_rng([seed, 3, rank])
    log_alpha = rng.normal(size=(50, rank)) @ rng.normal(size=(rank, 30))
    return _draw(np.exp(-log_alpha / 2), 50, 10, rng)


def _subsets(n: int, size: int) -> NDArray[np.bool_]:
    """A column of n flags for each subset of this size."""
    return np.column_stack([np.isin(range(n), chosen) for chosen in combinations(range(n), size)])


def _draw(sd: np.ndarray, n_samples: int, n_features: int, rng: np.random.Generator) -> Data:
    """`sd` (M, K) is the loadings' standard deviation."""
    loadings = [rng.normal(size=(n_features, len(row))) * row for row in sd]
    Z = rng.normal(size=(n_samples + _NEW_SAMPLES, sd.shape[1]))
    groups = [Z @ W.T + rng.normal(size=(len(Z), n_features)) for W in loadings]
    return Data(sd > 0, loadings, [Y[:n_samples] for Y in groups], [Y[n_samples:] for Y in groups])
