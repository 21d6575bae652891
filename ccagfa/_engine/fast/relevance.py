"""What the data say about each (group, factor) pair, with W integrated out.

Given q(Z) and the other alphas, the bound depends on one alpha as
`D/2 [log(alpha / (alpha + s)) + q / (alpha + s)]` (Tipping and Faul, 2003). Maximising that goes
at once where the plain update crawls.
"""

import math

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._jit import kernel

OFF = 1e6  # alpha / s of an inactive pair; it costs the bound D / OFF


@kernel
def evidence(sizes: Ints, alpha: Floats, squares: Floats, variances: Floats) -> Floats:
    """(2, M, K) s and q, from the q(W) that is optimal for alpha."""
    M, K = alpha.shape
    out = np.empty((2, M, K))
    for m in range(M):
        for k in range(K):
            precision = 1 / variances[m, k]
            out[0, m, k] = max(precision - alpha[m, k], 1e-14 * precision)
            out[1, m, k] = squares[m, k] * precision * precision / sizes[m]
    return out


@kernel
def best_alpha(sq: Floats, alpha: Floats, growth: float) -> Floats:
    """Each alpha's own optimum, rising by at most a factor of `growth`."""
    M, K = alpha.shape
    out = np.empty((M, K))
    for m in range(M):
        for k in range(K):
            s, q = sq[0, m, k], sq[1, m, k]
            out[m, k] = min(s / max(q / s - 1, 1 / OFF), max(alpha[m, k] * growth, s))
    return out


@kernel
def factor_gains(
    sizes: Ints,
    alpha: Floats,
    squares: Floats,
    variances: Floats,
    ZZ: Floats,
    precision_Z: Floats,
    n_samples: int,
    group_charge: float,
) -> Floats:
    """(K,) at most how far the bound would fall without each factor, alpha's own prior aside."""
    M, K = alpha.shape
    gains = np.empty(K)
    for k in range(K):
        gain = -(ZZ[k, k] - n_samples * (1 - math.log(precision_Z[k, k]))) / 2
        for m in range(M):
            shrinkage = alpha[m, k] * variances[m, k]
            own = (sizes[m] * math.log(shrinkage) + squares[m, k] / variances[m, k]) / 2
            gain += own - min(max(own, 0.0), group_charge)
        gains[k] = gain
    return gains
