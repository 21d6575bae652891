"""Between the flattened low-rank model (`LowRank.flatten`) and the (M, K) matrix that it gives."""

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.kernels.blas import PLAIN, TRANSPOSED, gemm
from ccagfa._engine.kernels.vectors import assign_scaled, dot, exponentiate
from ccagfa._jit import vector_kernel


@vector_kernel
def fill_alpha(sizes: Ints, x: Floats, alpha: Floats) -> float:
    """Set `alpha`, and return `Σ D_m log alpha`."""
    M, K = alpha.shape
    R = len(x) // (M + K) - 1
    v_at, means_at = R * M, R * (M + K)
    Ut, Vt = x[:v_at].reshape((R, M)), x[v_at:means_at].reshape((R, K))
    u_mu, v_mu = x[means_at : means_at + M], x[means_at + M :]
    gemm(1.0, Ut, TRANSPOSED, Vt, PLAIN, 0.0, alpha)
    total = 0.0
    for m in range(M):
        row, offset = 0.0, u_mu[m]
        for k in range(K):
            alpha[m, k] += offset + v_mu[k]
            row += alpha[m, k]
        total += sizes[m] * row
    exponentiate(alpha.reshape(M * K))
    return total


@vector_kernel
def pull_back(slope: Floats, ridge: float, x: Floats, gradient: Floats) -> float:
    """Turn a gradient in `log alpha` into one in x, with the ridge's; return the ridge's value."""
    M, K = slope.shape
    R = len(x) // (M + K) - 1
    v_at, means_at = R * M, R * (M + K)
    Ut, Vt = x[:v_at].reshape((R, M)), x[v_at:means_at].reshape((R, K))
    u_slope, v_slope = gradient[means_at : means_at + M], gradient[means_at + M :]
    v_slope.fill(0.0)
    for m in range(M):
        row = 0.0
        for k in range(K):
            v_slope[k] += slope[m, k]
            row += slope[m, k]
        u_slope[m] = row
    assign_scaled(ridge, x[:means_at], gradient[:means_at])
    gemm(1.0, Vt, PLAIN, slope, TRANSPOSED, 1.0, gradient[:v_at].reshape((R, M)))
    gemm(1.0, Ut, PLAIN, slope, PLAIN, 1.0, gradient[v_at:means_at].reshape((R, K)))
    return ridge / 2 * dot(x[:means_at], x[:means_at])
