"""From the solver's last state to a posterior in the data's own units."""

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.compression import expand_factors, expand_loadings
from ccagfa._engine.fast.problem import Problem
from ccagfa._engine.fast.sweep import State, Sweeper
from ccagfa._engine.incomplete.estimate import Estimate
from ccagfa._engine.incomplete.feature_noise import FeatureNoise
from ccagfa._engine.incomplete.observed import ObservedCells
from ccagfa._engine.posterior import LowRank, Posterior
from ccagfa._engine.state import Loadings
from ccagfa._engine.threads import Workers


def posterior_of(
    problem: Problem, sweeper: Sweeper, state: State, bounds: list[float]
) -> tuple[Posterior, Floats]:
    """The posterior after one last iteration, and (D,) what it adds to the columns' means."""
    loadings, last = sweeper.close(state)
    data, W = problem.data, loadings.W
    if isinstance(data, FeatureNoise | ObservedCells):
        estimate = data.estimate(loadings, last.tau, problem.table, sweeper.workers)
    else:
        W, estimate = _expand(problem, loadings, state, last, sweeper.workers)
    prior = last.prior
    bounds = [*bounds, last.bound]
    return _in_own_units(problem, W, estimate, last.factors.ZZ, prior.alpha, prior.model, bounds)


def _expand(
    problem: Problem, loadings: Loadings, before: State, last: State, workers: Workers
) -> tuple[Floats, Estimate]:
    table, sizes = problem.table, problem.data.sizes
    W, Z, cov_Z = loadings.W, last.factors.Z, last.factors.cov
    if table is None:
        Z = Z[:0]
    elif len(Z) < table.n_samples:
        Z = expand_factors(table, W, last.tau, cov_Z, workers)
    elif len(W) < table.n_features:
        W = expand_loadings(table, before.factors.Z, last.tau, loadings.cov, workers)
    block = np.repeat(np.arange(len(sizes)), sizes)
    return W, Estimate(block, loadings.cov, last.tau, np.zeros(len(W)), Z, cov_Z)


def noise_only(problem: Problem, sweeper: Sweeper, rank: int | None) -> tuple[Posterior, Floats]:
    """The posterior with no factors."""
    data = problem.data
    M, D = len(data.sizes), int(data.sizes.sum())
    tau, bound = sweeper.noise.fit(data.sum_squares)
    block = np.repeat(np.arange(M), data.sizes) if len(tau) == M else np.arange(D)
    Z, none = np.empty((0 if problem.table is None else data.n_samples, 0)), np.empty((0, 0))
    estimate = Estimate(block, np.empty((len(tau), 0, 0)), tau, np.zeros(D), Z, none)
    model = None if rank is None else LowRank.unflatten(np.zeros(M * (rank + 1)), M, 0)
    W, alpha = np.empty((D, 0)), np.empty((M, 0))
    return _in_own_units(problem, W, estimate, none, alpha, model, [bound])


def _in_own_units(
    problem: Problem,
    W: Floats,
    estimate: Estimate,
    ZZ: Floats,
    alpha: Floats,
    model: LowRank | None,
    bounds: list[float],
) -> tuple[Posterior, Floats]:
    data, units = problem.data, problem.units
    of_feature, of_block = np.repeat(units, data.sizes), np.empty(len(estimate.tau))
    of_block[estimate.block] = of_feature
    cov_W = estimate.cov_W
    cov_W *= of_block[:, None, None] ** 2
    if model is not None:
        U, V, u_mu, v_mu = model
        model = LowRank(U.copy(), V.copy(), u_mu - 2 * np.log(units), v_mu.copy())
    posterior = Posterior(
        n_samples=data.n_samples,
        sizes=data.sizes,
        block=estimate.block,
        W=W * of_feature[:, None],
        cov_W=cov_W,
        tau=estimate.tau / of_block**2,
        Z=estimate.Z,
        cov_Z=estimate.cov_Z,
        ZZ=ZZ,
        alpha=alpha / units[:, None] ** 2,
        low_rank=model,
        data_variance=problem.variance,
        bounds=np.array(bounds) + problem.bound_offset,
    )
    return posterior, estimate.mean_shift * of_feature
