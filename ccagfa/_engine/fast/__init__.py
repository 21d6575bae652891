"""R's model and R's bound, reached by a shorter route. docs/solver.md describes it."""

import math

import numpy as np

from ccagfa._engine.fast.problem import Problem, memory_needed, prepare, prepare_cross_products
from ccagfa._engine.fast.progress import Progress
from ccagfa._engine.fast.result import noise_only, posterior_of
from ccagfa._engine.fast.search import search
from ccagfa._engine.fast.sweep import Sweeper
from ccagfa._engine.posterior import Fit
from ccagfa._engine.settings import FastSettings, OnIteration
from ccagfa._engine.threads import worker_threads

__all__ = ["Problem", "fit_fast", "memory_needed", "prepare", "prepare_cross_products"]

DEFAULT_TOL = 2e-4  # times K²: the nats that an iteration must gain


def fit_fast(
    problem: Problem,
    settings: FastSettings,
    on_iteration: OnIteration | None = None,
    n_threads: int | None = None,
) -> Fit:
    """One fit. Its trace of the bound begins at the last time that factors were added."""
    data = problem.data
    rank = settings.rank
    if rank is not None and rank >= min(len(data.sizes), settings.max_factors or math.inf):
        rank = None
    tol = DEFAULT_TOL if settings.tol is None else settings.tol
    progress = Progress(settings.max_iter - 1, problem.bound_offset, on_iteration)
    with worker_threads(n_threads) as workers, np.errstate(all="ignore"):
        sweeper = Sweeper(data, workers)
        climb, cut_short = search(sweeper, settings.max_factors, rank, settings.seed, progress)
        if climb is not None:
            cut_at = climb.state.n_factors if cut_short else None
            climb.finish(tol)
        if climb is None or climb.emptied:
            return Fit(noise_only(problem, sweeper, rank)[0], True, np.zeros(1, int))
        posterior, mean_shift = posterior_of(problem, sweeper, climb.state, climb.bounds)
    return Fit(
        posterior,
        converged=climb.has_settled(tol),
        factor_counts=np.array([*climb.factor_counts, posterior.n_factors]),
        needs_more_factors=posterior.n_factors == cut_at,
        mean_shift=mean_shift if mean_shift.any() else None,
    )
