"""The inverse of one square matrix of any kind."""

import math

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.kernels.blas import dgetrf, dgetri
from ccagfa._jit import kernel


@kernel
def invert(A: Floats) -> float:
    """Replace A by its inverse and return `log |det A|` of the original: -inf if it is singular."""
    K = len(A)
    pivots = np.empty(K, np.int32)
    if dgetrf((K, K, A, K, pivots)) != 0:
        return -math.inf
    log_det = 0.0
    for k in range(K):
        log_det += math.log(abs(A[k, k]))
    dgetri((K, A, K, pivots, np.empty(32 * K), 32 * K))
    return log_det
