"""CCAGFA's algorithm: R's numbers for R's random stream."""

import math
from collections.abc import Sequence

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.compression import compress, expand_factors, expand_loadings, stored_shape
from ccagfa._engine.posterior import DivergenceError, Fit, LowRank, Posterior
from ccagfa._engine.r_path.iteration import RIteration
from ccagfa._engine.r_path.low_rank import draw_start
from ccagfa._engine.settings import Normals, OnIteration, RSettings
from ccagfa._engine.state import Factors
from ccagfa._engine.table import Table
from ccagfa._engine.threads import Workers, worker_threads


def memory_needed(n_samples: int, sizes: Ints, n_factors: int) -> int:
    """An estimate of a fit's peak bytes, beyond the data."""
    rows, widths = stored_shape(n_samples, np.asarray(sizes))
    M, D, K = len(sizes), int(np.sum(sizes)), int(n_factors)
    return 8 * (3 * rows * int(widths.sum()) + (3 * n_samples + 5 * D) * K + (2 * M + 40) * K * K)


def fit_r(
    groups: Sequence[Floats],
    n_factors: int,
    settings: RSettings,
    normals: Normals,
    on_iteration: OnIteration | None = None,
    n_threads: int | None = None,
    variance: Floats | None = None,
) -> Fit:
    """One call of R's `GFA` on the groups as they are.

    `variance`, (M,), is the sum of each group's column variances; passing it saves a pass.
    """
    table = Table(groups)
    if variance is None:
        variance = np.array([group.var(axis=0, ddof=1).sum() for group in groups])
    with worker_threads(n_threads) as workers, np.errstate(all="ignore"):
        state = _start(table, variance, n_factors, settings, normals, workers)
        bounds, counts, converged = state.bounds, [], False
        while not converged and len(bounds) < settings.max_iter:
            if settings.drop_factors and bounds:
                state.drop_empty_factors()
            state.step(workers)
            if not math.isfinite(bounds[-1]):
                raise DivergenceError(f"the bound is not finite at iteration {len(bounds)}")
            counts.append(state.alpha.shape[1])
            if on_iteration is not None:
                on_iteration(len(bounds), bounds[-1], counts[-1])
            change = abs(bounds[-1] - bounds[-2]) if len(bounds) > 1 else math.inf
            converged = change < settings.tol * abs(bounds[-1])
        posterior = _finish(table, state, variance, normals, workers)
    stopped_at = state.rotation_stopped_at
    return Fit(posterior, converged, np.array(counts), rotation_stopped_at=stopped_at)


def _start(
    table: Table, variance: Floats, K: int, settings: RSettings, normals: Normals, workers: Workers
) -> RIteration:
    N, sizes = table.n_samples, table.sizes
    data = compress(table, workers)
    Z = normals(N, K)
    YtZ = data.Y.T @ Z if len(data.Y) == N else table.transposed_times(Z, workers)
    factors = Factors(Z, np.eye(K), 0.0, (N + 1.0) * np.eye(K), YtZ)
    alpha = np.repeat((K * sizes / (variance - 1 / settings.initial_tau))[:, None], K, axis=1)
    low_rank = None
    if settings.rank is not None and settings.rank < min(len(sizes), K):
        low_rank = draw_start(len(sizes), K, settings.rank, normals)
    return RIteration(data, factors, alpha, low_rank, settings)


def _finish(
    table: Table, state: RIteration, variance: Floats, normals: Normals, workers: Workers
) -> Posterior:
    """Undo the compression, apply the last rotation to q(W), and add R's noise to Z."""
    N, sizes, factors = table.n_samples, table.sizes, state.factors
    (last_factors, last_tau), W, cov_W = state.inputs, state.loadings.W, state.loadings.cov
    if len(W) < table.n_features:
        W = expand_loadings(table, last_factors.Z, last_tau, cov_W, workers)
    if state.Q is not None:
        W, cov_W = W @ state.Q, np.matmul(state.Q.T @ cov_W, state.Q, out=cov_W)
    if 2 * cov_W.size < state.room.size:  # do not keep the room that the starting K needed
        cov_W = cov_W.copy()
    Z = factors.Z
    if len(Z) < N:
        Z = expand_factors(table, W, last_tau, factors.cov, workers)
    noise = normals(N, W.shape[1])
    try:
        Z += noise @ (state.settings.added_noise * np.linalg.cholesky(factors.cov).T)
    except np.linalg.LinAlgError:
        raise DivergenceError("the covariance of Z is not positive definite") from None
    low_rank = state.low_rank and LowRank(*(part.copy() for part in state.low_rank))
    return Posterior(
        n_samples=N,
        sizes=sizes,
        block=np.repeat(np.arange(len(sizes)), sizes),
        W=W,
        cov_W=cov_W,
        tau=state.tau,
        Z=Z,
        cov_Z=factors.cov,
        ZZ=factors.ZZ,
        alpha=state.alpha,
        low_rank=low_rank,
        data_variance=variance,
        bounds=np.array(state.bounds),
    )
