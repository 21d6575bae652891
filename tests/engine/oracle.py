"""The model's updates in plain NumPy and SciPy: the oracle for the compiled kernels."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, special

VAGUE = 1e-14
STEPS = 8  # of the optimiser, which amplifies rounding over a long search


def simulate(n_samples, sizes, n_factors=3, seed=0, noise=1.0):
    """Centred groups; the first factor is in all of them and the others in about half."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n_samples, n_factors))
    used = rng.random((len(sizes), n_factors)) < 0.6
    used[:, 0] = used[0] = True
    groups = [
        Z @ (rng.normal(size=(size, n_factors)) * row).T
        + noise * rng.normal(size=(n_samples, size))
        for size, row in zip(sizes, used, strict=True)
    ]
    return [Y - Y.mean(axis=0) for Y in groups]


def assert_close(actual, expected, tolerance=1e-10):
    """Relative to the largest magnitude, with shapes that must agree."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def second_moments(q):
    return np.array([W.T @ W + len(W) * cov for W, cov in zip(q.W, q.cov_W, strict=True)])


def residuals(groups, q):
    return np.array(
        [
            (Y**2).sum() + (WW * q.ZZ).sum() - 2 * (q.Z * (Y @ W)).sum()
            for Y, W, WW in zip(groups, q.W, second_moments(q), strict=True)
        ]
    )


def _gamma_terms(mean, counts, squares):
    """Expected log-density of Gaussians under a gamma precision, less its divergence."""
    a = VAGUE + counts / 2
    b = a / mean
    expected_log = special.digamma(a) - np.log(b)
    divergence = (a - VAGUE) * special.digamma(a) - special.gammaln(a) + special.gammaln(VAGUE)
    divergence = divergence + VAGUE * np.log(b / VAGUE) + a * (VAGUE - b) / b
    return np.sum(counts / 2 * expected_log - mean * squares / 2 - divergence)


def bound(groups, q):
    N, K = q.Z.shape
    D = np.array([Y.shape[1] for Y in groups])
    w2 = second_moments(q).diagonal(0, 1, 2)
    total = _gamma_terms(q.tau, N * D, residuals(groups, q)) - N * D.sum() / 2 * np.log(2 * np.pi)
    total += (N * np.linalg.slogdet(q.cov_Z)[1] + N * K - np.trace(q.ZZ)) / 2
    total += D @ (np.linalg.slogdet(q.cov_W)[1] + K) / 2
    if q.low_rank is None:
        return total + _gamma_terms(q.alpha, D[:, None], w2)
    return total - low_rank_cost(np.concatenate(q.low_rank, axis=None), D, w2)[0]


def rotation_cost(x, WW, D, ZZ, N):
    Q = x.reshape(ZZ.shape)
    inverse, w2 = np.linalg.inv(Q), np.einsum("jk,mjl,lk->mk", Q, WW, Q)
    rotated = inverse @ ZZ @ inverse.T
    value = np.trace(rotated) / 2 - (D.sum() - N) * np.linalg.slogdet(Q)[1]
    gradient = np.einsum("mk,mjl,lk->jk", D[:, None] / w2, WW, Q)
    gradient -= inverse.T @ rotated + (D.sum() - N) * inverse.T
    return value + D @ np.log(w2).sum(axis=1) / 2, gradient.ravel()


def split(x, M, K):
    """U, V, u_mu and v_mu, each flattened row by row."""
    R = len(x) // (M + K) - 1
    U, V, u_mu, v_mu = np.split(x, np.cumsum([M * R, K * R, M]))
    return U.reshape(M, R), V.reshape(K, R), u_mu, v_mu


def low_rank_cost(x, D, w2):
    U, V, u_mu, v_mu = split(x, *w2.shape)
    log_alpha = U @ V.T + u_mu[:, None] + v_mu
    value = np.sum(w2 * np.exp(log_alpha) - D[:, None] * log_alpha)
    slope = (w2 * np.exp(log_alpha) - D[:, None]) / 2
    gradient = [slope @ V + 0.1 * U, slope.T @ U + 0.1 * V, slope.sum(axis=1), slope.sum(axis=0)]
    return (value + 0.1 * ((U**2).sum() + (V**2).sum())) / 2, np.concatenate(gradient, axis=None)


def minimise(cost, start, *arguments):
    options = {"maxcor": 5, "gtol": 0, "ftol": 1e10 * np.finfo(float).eps, "maxiter": STEPS}
    return optimize.minimize(cost, start, arguments, "L-BFGS-B", jac=True, options=options).x


def fit(groups, K, normals, n_iterations, rotate):
    """R's full-rank algorithm, with no dropping of factors and no added noise."""
    N, D = len(groups[0]), np.array([Y.shape[1] for Y in groups])
    variance = np.array([Y.var(axis=0, ddof=1).sum() for Y in groups])
    q = SimpleNamespace(Z=normals(N, K), ZZ=(N + 1) * np.eye(K), low_rank=None, bounds=[])
    q.tau, q.alpha = np.full(len(D), 1e3), np.outer(K * D / (variance - 1e-3), np.ones(K))
    for iteration in range(n_iterations):
        q.cov_W = np.linalg.inv(q.tau[:, None, None] * q.ZZ + q.alpha[:, None] * np.eye(K))
        q.W = [t * Y.T @ q.Z @ cov for t, Y, cov in zip(q.tau, groups, q.cov_W, strict=True)]
        q.cov_Z = np.linalg.inv(np.eye(K) + np.tensordot(q.tau, second_moments(q), 1))
        q.Z = sum(t * Y @ W for t, Y, W in zip(q.tau, groups, q.W, strict=True)) @ q.cov_Z
        q.ZZ = q.Z.T @ q.Z + N * q.cov_Z
        if rotate and iteration:
            Q = minimise(rotation_cost, np.eye(K).ravel(), second_moments(q), D, q.ZZ, N)
            Q = Q.reshape(K, K)
            T = np.linalg.inv(Q).T
            q.W, q.cov_W = [W @ Q for W in q.W], Q.T @ q.cov_W @ Q
            q.Z, q.cov_Z, q.ZZ = q.Z @ T, T.T @ q.cov_Z @ T, T.T @ q.ZZ @ T
        q.alpha = (VAGUE + D[:, None] / 2) / (VAGUE + second_moments(q).diagonal(0, 1, 2) / 2)
        q.tau = (VAGUE + N * D / 2) / (VAGUE + residuals(groups, q) / 2)
        q.bounds.append(bound(groups, q))
    return q


def plain(posterior):
    """A posterior in the form that `bound` takes."""
    return SimpleNamespace(**{**vars(posterior), "W": [posterior.W[s] for s in posterior.slices]})
