"""R's update of the low-rank model of alpha: L-BFGS-B within a box, from the last values."""

import math
from functools import partial

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.kernels.vectors import dot
from ccagfa._engine.lbfgsb import minimise
from ccagfa._engine.low_rank import fill_alpha, pull_back
from ccagfa._engine.posterior import DivergenceError, LowRank
from ccagfa._engine.settings import Normals, RSettings
from ccagfa._jit import vector_kernel

_LARGEST_PRODUCT, _LARGEST_MEAN = 500.0, 50.0  # of U Vᵀ and of each mean: alpha stays finite


@vector_kernel
def low_rank_objective(
    sizes: Ints, w2: Floats, ridge: float, alpha: Floats, x: Floats, gradient: Floats
) -> float:
    """Minus the bound's term for alpha. Sets `alpha` to its value at x."""
    M, K = w2.shape
    value = -fill_alpha(sizes, x, alpha)
    slope = np.empty((M, K))
    for m in range(M):
        for k in range(K):
            slope[m, k] = (w2[m, k] * alpha[m, k] - sizes[m]) / 2
    value += dot(w2.reshape(M * K), alpha.reshape(M * K))
    return value / 2 + pull_back(slope, ridge, x, gradient)


def draw_start(M: int, K: int, rank: int, normals: Normals) -> LowRank:
    normals((M + K) * rank, 1)  # R draws these and discards them
    return LowRank.unflatten(normals((M + K) * (rank + 1), 1).reshape(-1) / 100, M, K)


def update_low_rank(
    model: LowRank, sizes: Ints, w2: Floats, settings: RSettings
) -> tuple[LowRank, Floats, float]:
    """The new model, its alpha and its term of the bound."""
    M, K = w2.shape
    rank = model.U.shape[1]
    start = model.flatten()
    limits = np.full(len(start), math.sqrt(_LARGEST_PRODUCT / max(rank, 1)))
    limits[-(M + K) :] = _LARGEST_MEAN
    alpha = np.empty((M, K))
    objective = partial(low_rank_objective, sizes, w2, settings.ridge, alpha)
    x = minimise(objective, start, limits, settings.factr, settings.optimiser_iterations)
    if x is None:
        raise DivergenceError("the update of U and V met a value that is not finite")
    term = -objective(x, np.empty(len(x)))
    return LowRank.unflatten(x, M, K), alpha, term
