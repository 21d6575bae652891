"""The fast solver's rotation: L-BFGS in coordinates where the Hessian is close to the identity.

With `Q = I + E` the Hessian is close to 2 x 2 blocks on `(E_jk, E_kj)`. The optimiser's first step
is therefore Newton's, and later ones learn what the blocks miss.
"""

import math
from functools import lru_cache, partial

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.fast.preconditioned import descend
from ccagfa._engine.kernels.blas import PLAIN, TRANSPOSED, gemm
from ccagfa._engine.rotation import rotation_objective
from ccagfa._engine.threads import Workers
from ccagfa._jit import kernel

# The least curvature assumed, as a share of min(N, D). Two factors in the same groups have none.
_FLATTEST = 0.01


@kernel
def _inverse_root(
    sizes: Ints, alpha: Floats, w2: Floats, ZZ: Floats, n_samples: int, excess: float, floor: float
) -> Floats:
    """(2, K²) P with `P Pᵀ` the inverse Hessian: each entry's own and its mirror's coefficient."""
    M, K = w2.shape
    weights, h, P = np.empty((M, K)), np.empty((K, K)), np.zeros((2, K * K))
    for m in range(M):
        for k in range(K):
            weights[m, k] = alpha[m, k] if len(alpha) else sizes[m] / w2[m, k]
    gemm(1.0, w2, TRANSPOSED, weights, PLAIN, 0.0, h)
    for j in range(K):
        curvature = 3 * ZZ[j, j] + excess + (h[j, j] if len(alpha) else -h[j, j])
        P[0, j * K + j] = 1 / math.sqrt(max(curvature, float(n_samples)))
        for k in range(j):
            a, b = h[j, k] + ZZ[k, k], h[k, j] + ZZ[j, j]
            c = ZZ[j, j] + ZZ[k, k] + excess
            least = (a * b - c * c) / ((a + b) / 2 + math.sqrt((a - b) ** 2 / 4 + c * c))
            shift = max(abs(least), floor) - least
            a, b = a + shift, b + shift
            P[0, j * K + k] = 1 / math.sqrt(a)
            P[0, k * K + j] = 1 / math.sqrt(b - c * c / a)
            P[1, j * K + k] = -c / a * P[0, k * K + j]
    return P


@lru_cache(maxsize=8)
def _identity_and_mirror(K: int) -> tuple[Floats, Ints]:
    return np.eye(K).reshape(-1), np.arange(K * K).reshape(K, K).T.flatten()


def improve_rotation(
    WW: Floats,
    sizes: Ints,
    alpha: Floats,
    ZZ: Floats,
    n_samples: int,
    excess: float,
    steps: int,
    enough: float,
    workers: Workers,
) -> tuple[Floats, Floats] | None:
    """Q and the rotated `w2`, after at most `steps` steps; None if no step promises `enough`."""
    M, K = WW.shape[:2]
    w2 = np.empty((M, K))
    objective = rotation_objective(WW, sizes, alpha, ZZ, excess, w2, workers)
    identity, mirror = _identity_and_mirror(K)
    root = partial(
        _inverse_root,
        sizes,
        alpha,
        w2,
        ZZ,
        n_samples,
        excess,
        _FLATTEST * min(n_samples, excess + n_samples),
    )
    x = descend(objective, identity, root, mirror, steps, enough)
    return None if x is None else (x.reshape(K, K), w2)
