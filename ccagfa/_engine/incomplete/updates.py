"""Compiled updates over observed cells, on packed triangles of length T.

A *moment row* has T + K entries: a triangle, then a vector. Kernels that take `first` and `last`
work on those patterns or blocks alone, so that threads can share a call.
"""

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.incomplete.packed import add_outer, add_product
from ccagfa._engine.kernels.vectors import add_scaled, assign_scaled, dot
from ccagfa._jit import kernel


@kernel
def loading_means(
    features: Ints,
    starts: Ints,
    tau: Floats,
    cov: Floats,
    YtZ: Floats,
    W: Floats,
    WW: Floats,
    first: int,
    last: int,
) -> None:
    """Set W, which arrives as zeros, and each block's second moment WW."""
    for b in range(first, last):
        assign_scaled(float(starts[b + 1] - starts[b]), cov[b], WW[b])
        for at in range(starts[b], starts[b + 1]):
            add_product(cov[b], YtZ[features[at]], tau[b], W[features[at]])
            add_outer(1.0, W[features[at]], WW[b])


@kernel
def weighted_sums(rows: Floats, weights: Floats, targets: Ints, n_targets: int) -> Floats:
    """The sum of the weighted rows of each target."""
    sums = np.zeros((n_targets, rows.shape[1]))
    for i in range(len(rows)):
        add_scaled(weights[i], rows[i], sums[targets[i]])
    return sums


@kernel
def column_evidence(WW: Floats, tau: Floats, patterns: Ints, centres: Floats) -> Floats:
    """(C, T + K) what observing each column pattern adds to a row's precision and linear term.

    The linear term here is that of the column means, `-W centre`.
    """
    T = WW.shape[1]
    evidence = np.zeros((len(centres), T + centres.shape[1]))
    for b in range(len(WW)):
        add_scaled(tau[b], WW[b], evidence[patterns[b], :T])
    for c in range(len(centres)):
        add_product(evidence[c], centres[c], 1.0, evidence[c, T:])
    return evidence


@kernel
def factor_means(starts: Ints, ones: Floats, cov: Floats, evidence: Floats, Z: Floats) -> None:
    """Replace the linear terms in Z, whose rows `starts` sorts into patterns, by the means."""
    T, linear = cov.shape[1], np.empty(Z.shape[1])
    for p in range(len(cov)):
        for n in range(starts[p], starts[p + 1]):
            for k in range(len(linear)):
                linear[k], Z[n, k] = Z[n, k] + ones[n] * evidence[p, T + k], 0.0
            add_product(cov[p], linear, 1.0, Z[n])


@kernel
def row_moments(
    starts: Ints, ones: Floats, counts: Floats, cov: Floats, Z: Floats, out: Floats
) -> None:
    """Each row pattern's second moment and sum of Z."""
    T = cov.shape[1]
    for p in range(len(cov)):
        assign_scaled(counts[p], cov[p], out[p, :T])
        for k in range(Z.shape[1]):
            out[p, T + k] = 0.0
        for n in range(starts[p], starts[p + 1]):
            add_outer(1.0, Z[n], out[p])
            add_scaled(ones[n], Z[n], out[p, T:])


@kernel
def centre_moments(moments: Floats, counts: Floats, centres: Floats) -> None:
    """Set the means from the sums, and take the second moments about them."""
    T = moments.shape[1] - centres.shape[1]
    for c in range(len(moments)):
        assign_scaled(1.0 / counts[c], moments[c, T:], centres[c])
        add_outer(-counts[c], centres[c], moments[c])


@kernel
def explained_squares(
    features: Ints,
    starts: Ints,
    patterns: Ints,
    W: Floats,
    WW: Floats,
    YtZ: Floats,
    scatter: Floats,
) -> Floats:
    """For each block, `2 Σ(W ∘ Yᵀ Z) - Σ(WW ∘ ZZ)` over its observed cells."""
    out = np.empty(len(WW))
    for b in range(len(WW)):
        ZZ = scatter[patterns[b]]
        total = -2.0 * dot(WW[b], ZZ)
        for k in range(W.shape[1]):  # the diagonal alone has no mirror image
            total += WW[b, k * (k + 3) // 2] * ZZ[k * (k + 3) // 2]
        for at in range(starts[b], starts[b + 1]):
            total += 2.0 * dot(W[features[at]], YtZ[features[at]])
        out[b] = total
    return out


@kernel
def times_own_covariance(linear: Floats, cov: Floats, patterns: Ints) -> Floats:
    Z = np.zeros(linear.shape)
    for n in range(len(Z)):
        add_product(cov[patterns[n]], linear[n], 1.0, Z[n])
    return Z
