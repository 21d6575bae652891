"""R's update of the low-rank model of alpha: L-BFGS-B within a box, from the last values.

The optimiser's variable is Uᵀ, Vᵀ, u_mu and v_mu, one after another.
"""

import math
from functools import partial

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.kernels.blas import PLAIN, TRANSPOSED, gemm
from ccagfa._engine.kernels.vectors import assign_scaled, dot, exponentiate
from ccagfa._engine.lbfgsb import minimise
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
    R = len(x) // (M + K) - 1
    v_at, means_at = R * M, R * (M + K)
    Ut, Vt = x[:v_at].reshape((R, M)), x[v_at:means_at].reshape((R, K))
    u_mu, v_mu = x[means_at : means_at + M], x[means_at + M :]
    u_slope, v_slope = gradient[means_at : means_at + M], gradient[means_at + M :]
    gemm(1.0, Ut, TRANSPOSED, Vt, PLAIN, 0.0, alpha)
    value = ridge * dot(x[:means_at], x[:means_at])
    for m in range(M):
        for k in range(K):
            alpha[m, k] += u_mu[m] + v_mu[k]
            value -= sizes[m] * alpha[m, k]
    exponentiate(alpha.reshape(M * K))
    slope = np.empty((M, K))
    v_slope.fill(0.0)
    for m in range(M):
        row = 0.0
        for k in range(K):
            slope[m, k] = (w2[m, k] * alpha[m, k] - sizes[m]) / 2
            v_slope[k] += slope[m, k]
            row += slope[m, k]
        u_slope[m] = row
    assign_scaled(ridge, x[:means_at], gradient[:means_at])
    gemm(1.0, Vt, PLAIN, slope, TRANSPOSED, 1.0, gradient[:v_at].reshape((R, M)))
    gemm(1.0, Ut, PLAIN, slope, PLAIN, 1.0, gradient[v_at:means_at].reshape((R, K)))
    return (value + dot(w2.reshape(M * K), alpha.reshape(M * K))) / 2


def _unpack(x: Floats, M: int, K: int) -> LowRank:
    R = len(x) // (M + K) - 1
    U, V, means = x[: R * M], x[R * M : R * (M + K)], x[R * (M + K) :]
    return LowRank(U.reshape(R, M).T, V.reshape(R, K).T, means[:M], means[M:])


def draw_start(M: int, K: int, rank: int, normals: Normals) -> LowRank:
    normals((M + K) * rank, 1)  # R draws these and discards them
    return _unpack(normals((M + K) * (rank + 1), 1).reshape(-1) / 100, M, K)


def update_low_rank(
    model: LowRank, sizes: Ints, w2: Floats, settings: RSettings
) -> tuple[LowRank, Floats, float]:
    """The new model, its alpha and its term of the bound."""
    M, K = w2.shape
    rank = model.U.shape[1]
    start = np.concatenate([model.U.T, model.V.T, model.u_mu, model.v_mu], axis=None)
    limits = np.full(len(start), math.sqrt(_LARGEST_PRODUCT / max(rank, 1)))
    limits[-(M + K) :] = _LARGEST_MEAN
    alpha = np.empty((M, K))
    objective = partial(low_rank_objective, sizes, w2, settings.ridge, alpha)
    x = minimise(objective, start, limits, settings.factr, settings.optimiser_iterations)
    if x is None:
        raise DivergenceError("the update of U and V met a value that is not finite")
    term = -objective(x, np.empty(len(x)))
    return _unpack(x, M, K), alpha, term
