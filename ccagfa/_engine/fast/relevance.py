"""What the data say about each (group, factor) pair, with W integrated out.

Given q(Z) and the other alphas, the bound depends on one alpha as
`D/2 [log(alpha / (alpha + s)) + q / (alpha + s)]` (Tipping and Faul, 2003). Maximising that goes
at once where the plain update crawls.
"""

import math

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.settings import VAGUE
from ccagfa._jit import compile_compactly, kernel

_RATE = VAGUE.rate
OFF = 1e6  # alpha / s of an inactive pair; it costs the bound D / OFF
# Nats that a factor must earn in each group that uses it, at full rank. A free alpha overfits by
# about this much, and over many groups that alone would keep factors of pure noise.
GROUP_CHARGE = 1.0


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
def best_alpha(shapes: Floats, sq: Floats, alpha: Floats, ceiling: Floats) -> Floats:
    """Each alpha's own optimum, though none rises beyond its group's `ceiling` times s."""
    M, K = alpha.shape
    out = np.empty((M, K))
    for m in range(M):
        for k in range(K):
            s, q = sq[0, m, k], sq[1, m, k]
            off = min(OFF * s, math.sqrt(shapes[m] * s / _RATE))  # the prior's rate ends the rise
            best = s * s / max(q - s, s * s / off)
            out[m, k] = min(best, max(alpha[m, k], s * ceiling[m]))
    return out


@kernel
def factor_gains(
    pair_gains: Floats, ZZ: Floats, precision_Z: Floats, n_samples: int, group_charge: float
) -> Floats:
    """(K,) how far the bound would fall without each factor, less the charges.

    The noise and the other loadings adapt; the other factors do not. Alpha's vague prior is left
    out.
    """
    compile_compactly()
    M, K = pair_gains.shape
    gains = np.empty(K)
    for k in range(K):
        gains[k] = -(ZZ[k, k] - n_samples * (1 - math.log(precision_Z[k, k]))) / 2
        for m in range(M):
            gains[k] += pair_gains[m, k] - min(max(pair_gains[m, k], 0.0), group_charge)
    return gains
