"""Compiled updates of q(W), q(Z) and the residuals for complete data.

Kernels that take `first` and `last` work on those groups alone, so that threads can share a call.
"""

import math

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.kernels.blas import PLAIN, TRANSPOSED, gemm, thin_product
from ccagfa._engine.kernels.vectors import add_scaled, assign_scaled, dot
from ccagfa._jit import kernel, vector_kernel


@kernel
def loading_means(
    starts: Ints,
    YtZ: Floats,
    tau: Floats,
    cov: Floats,
    W: Floats,
    squares: Floats,
    variances: Floats,
    first: int,
    last: int,
) -> None:
    """`W_m = tau_m Y_mᵀ Z cov_m`, its columns' squared lengths, and the diagonal of `cov_m`."""
    K = W.shape[1]
    for m in range(first, last):
        rows = slice(starts[m], starts[m + 1])
        gemm(tau[m], YtZ[rows], PLAIN, cov[m], PLAIN, 0.0, W[rows])
        for k in range(K):
            squares[m, k], variances[m, k] = 0.0, cov[m, k, k]
        for d in range(starts[m], starts[m + 1]):
            for k in range(K):
                squares[m, k] += W[d, k] * W[d, k]


@kernel
def pair_gains(
    sizes: Ints, cells: Floats, alpha: Floats, squares: Floats, variances: Floats
) -> Floats:
    """(M, K) how far the bound would fall if a group's noise took up what a factor explains."""
    out = np.empty(alpha.shape)
    for m in range(len(sizes)):
        for k in range(alpha.shape[1]):
            fit = cells[m] * math.log1p(squares[m, k] / (variances[m, k] * cells[m]))
            out[m, k] = (fit + sizes[m] * math.log(alpha[m, k] * variances[m, k])) / 2
    return out


@kernel
def loading_precision(
    starts: Ints,
    sizes: Ints,
    W: Floats,
    cov: Floats,
    tau: Floats,
    TW: Floats,
    first: int,
    last: int,
) -> Floats:
    """`Σ tau_m WW_m`. Also sets TW to `tau_m W_m`."""
    K = W.shape[1]
    out = np.zeros((K, K))
    for m in range(first, last):
        add_scaled(tau[m] * sizes[m], cov[m].reshape(K * K), out.reshape(K * K))
        for d in range(starts[m], starts[m + 1]):
            assign_scaled(tau[m], W[d], TW[d])
    rows = slice(starts[first], starts[last])
    gemm(1.0, TW[rows], TRANSPOSED, W[rows], PLAIN, 1.0, out)
    return out


@kernel
def cross_products(Yt: Floats, Z: Floats, YtZ: Floats, first: int, last: int) -> None:
    """Set these rows of `Yᵀ Z`."""
    thin_product(Yt[first:last], Z, YtZ[first:last])


@kernel
def factor_means(Y: Floats, TW: Floats, cov: Floats, Z: Floats, first: int, last: int) -> Floats:
    """Set these rows of `Z = Y TW cov`, and return their `Zᵀ Z`."""
    projected, ZtZ = np.empty((last - first, len(cov))), np.empty(cov.shape)
    thin_product(Y[first:last], TW, projected)
    gemm(1.0, projected, PLAIN, cov, PLAIN, 0.0, Z[first:last])
    gemm(1.0, Z[first:last], TRANSPOSED, Z[first:last], PLAIN, 0.0, ZtZ)
    return ZtZ


@vector_kernel
def residuals(
    starts: Ints,
    sizes: Ints,
    sum_squares: Floats,
    W: Floats,
    cov: Floats,
    ZZ: Floats,
    YtZ: Floats,
) -> Floats:
    """`|Y_m|² + Σ(WW_m ∘ ZZ) - 2 Σ(W_m ∘ Y_mᵀ Z)`."""
    K = len(ZZ)
    WZZ, out = np.empty(W.shape), np.empty(len(sizes))
    thin_product(W, ZZ, WZZ)
    for m in range(len(sizes)):
        change = sizes[m] * dot(cov[m].reshape(K * K), ZZ.reshape(K * K))
        for d in range(starts[m], starts[m + 1]):
            for k in range(K):
                change += W[d, k] * (WZZ[d, k] - 2.0 * YtZ[d, k])
        out[m] = sum_squares[m] + change
    return out


@kernel
def column_squares(A: Floats) -> Floats:
    out = np.zeros(A.shape[1])
    for row in A:
        for j in range(len(out)):
            out[j] += row[j] * row[j]
    return out


@kernel
def second_moments(starts: Ints, sizes: Ints, W: Floats, cov: Floats) -> Floats:
    """(M, K, K) `WW_m = W_mᵀ W_m + D_m cov_m`."""
    K = W.shape[1]
    WW = np.empty(cov.shape)
    for m in range(len(sizes)):
        assign_scaled(float(sizes[m]), cov[m].reshape(K * K), WW[m].reshape(K * K))
        rows = slice(starts[m], starts[m + 1])
        gemm(1.0, W[rows], TRANSPOSED, W[rows], PLAIN, 1.0, WW[m])
    return WW
