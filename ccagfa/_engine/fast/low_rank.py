"""The low-rank model of alpha, fitted to the evidence with W integrated out."""

import math
from functools import partial

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.fast.preconditioned import descend
from ccagfa._engine.kernels.blas import PLAIN, TRANSPOSED, gemm
from ccagfa._engine.kernels.vectors import sum_of_logs
from ccagfa._engine.low_rank import fill_alpha, pull_back
from ccagfa._engine.posterior import LowRank
from ccagfa._engine.settings import RIDGE
from ccagfa._jit import vector_kernel

_LEAST_START = 1e-2  # of a singular value: at exactly zero a dimension has no gradient


def factorise(log_alpha: Floats, rank: int) -> LowRank:
    """The model of this rank that is nearest to an (M, K) matrix."""
    u_mu = log_alpha.mean(axis=1)
    v_mu = (log_alpha - u_mu[:, None]).mean(axis=0)
    left, values, right = np.linalg.svd(log_alpha - u_mu[:, None] - v_mu, full_matrices=False)
    used = min(rank, len(values))
    U, V = np.zeros((len(u_mu), rank)), np.zeros((len(v_mu), rank))
    root = np.sqrt(np.maximum(values[:used], _LEAST_START))
    U[:, :used], V[:, :used] = left[:, :used] * root, right[:used].T * root
    return LowRank(U, V, u_mu, v_mu)


def free_log_alpha(sq: Floats) -> Floats:
    """What each pair would choose alone, up to s: only the model should switch a pair off."""
    s, q = sq
    return np.log(s / np.maximum(q / s - 1, 1))


def fit_model(
    start: LowRank, sq: Floats, sizes: Ints, steps: int, enough: float
) -> tuple[LowRank, Floats, float]:
    """A model no worse than `start`, its alpha, and its value of the objective."""
    M, K = sq.shape[1:]
    x, alpha = start.flatten(), np.empty((M, K))
    objective = partial(_collapsed_objective, sizes, sq, alpha)
    root = partial(_inverse_root, sizes, sq, alpha, x)
    x, value = descend(objective, x, root, np.arange(len(x)), steps, enough, largest=1.0)
    return LowRank.unflatten(x, M, K), alpha, value


@vector_kernel
def _collapsed_objective(sizes: Ints, sq: Floats, alpha: Floats, x: Floats, out: Floats) -> float:
    """Minus the bound at the flattened model x, up to a constant. Sets `alpha`."""
    M, K = alpha.shape
    fill_alpha(sizes, x, alpha)
    slope, shrinkage = np.empty((M, K)), np.empty(K)
    value = 0.0
    for m in range(M):
        explained = 0.0
        for k in range(K):
            variance = 1 / (alpha[m, k] + sq[0, m, k])
            shrinkage[k] = alpha[m, k] * variance
            explained += sq[1, m, k] * variance
            slope[m, k] = sizes[m] / 2 * variance * (sq[1, m, k] * shrinkage[k] - sq[0, m, k])
        value -= sizes[m] / 2 * (explained + sum_of_logs(shrinkage))
    return value + pull_back(slope, RIDGE, x, out)


@vector_kernel
def _inverse_root(sizes: Ints, sq: Floats, alpha: Floats, x: Floats) -> Floats:
    """(2, n) one over the root of each parameter's Fisher information, above a row of zeros."""
    M, K = alpha.shape
    R = len(x) // (M + K) - 1
    v_at, means_at = R * M, R * (M + K)
    information, squares, root = np.empty((M, K)), np.empty(len(x)), np.zeros((2, len(x)))
    diagonal = root[0]
    for m in range(M):
        for k in range(K):
            determined = sq[0, m, k] / (alpha[m, k] + sq[0, m, k])
            information[m, k] = sizes[m] / 2 * determined * (determined + 0.1)
            diagonal[means_at + m] += information[m, k]
            diagonal[means_at + M + k] += information[m, k]
    for i in range(len(x)):
        squares[i] = x[i] * x[i]
    U2, V2 = squares[:v_at].reshape((R, M)), squares[v_at:means_at].reshape((R, K))
    gemm(1.0, V2, PLAIN, information, TRANSPOSED, 0.0, diagonal[:v_at].reshape((R, M)))
    gemm(1.0, U2, PLAIN, information, PLAIN, 0.0, diagonal[v_at:means_at].reshape((R, K)))
    for i in range(len(x)):
        diagonal[i] = 1 / math.sqrt(2 * (diagonal[i] + RIDGE))
    return root
