"""From prepared data to a fitted state: the restarts, the best of them, and its conventions."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ccagfa._engine import fast
from ccagfa._engine.posterior import DivergenceError, Fit, Posterior
from ccagfa._engine.settings import FastSettings
from ccagfa._estimators.notes import fit_notes
from ccagfa._estimators.options import Options
from ccagfa._estimators.parallel import Resources, run_tasks
from ccagfa._estimators.r_solver import r_restarts
from ccagfa._estimators.state import FittedState
from ccagfa._estimators.training import Training
from ccagfa._posterior.inference import infer_factors
from ccagfa._posterior.ordering import take_factors
from ccagfa._summaries.matching import stability, whitened_loadings
from ccagfa._summaries.variance import factor_shares


def fit_state(training: Training, options: Options, resources: Resources) -> FittedState:
    """Fit with the restarts spread over the resources, and counted by their monitor."""
    if options.solver == "r":
        fits = resources.monitor.counting(r_restarts(training, options, resources), options.n_init)
    else:
        fits = run_tasks(_fit_start, training, _starts(options), resources, training.n_bytes)
    return _best_of(fits, training, options)


def fit_state_in_task(training: Training, options: Options, resources: Resources) -> FittedState:
    """The same result with the restarts in a row, for a fit that is itself one task of many."""
    if options.solver == "r":
        fits = r_restarts(training, options, resources)
    else:
        fits = (_fit_start(training, settings, resources) for settings in _starts(options))
    return _best_of(fits, training, options)


def _starts(options: Options) -> list[FastSettings]:
    max_iter = options.max_iter or FastSettings.max_iter
    return [
        FastSettings(options.max_factors, options.low_rank, options.tol, max_iter, seed)
        for seed in options.restart_seeds()
    ]


def _fit_start(training: Training, settings: FastSettings, resources: Resources) -> Fit:
    return fast.fit_fast(
        training.problem, settings, resources.monitor.iteration, resources.n_threads
    )


def _best_of(fits: Iterable[Fit], training: Training, options: Options) -> FittedState:
    try:
        best, others, traces = _compare(fits)
    except DivergenceError as error:
        remedy = 'solver="fast"' if options.solver == "r" else "standardize=True"
        raise DivergenceError(
            f"the fit diverged: {error}. Look for extreme values, and for groups or columns that "
            f"are copies of each other, or try {remedy}."
        ) from None
    posterior, schema = best.posterior, training.schema
    if options.solver == "r":  # R's Z carries added noise, and lags half an iteration behind W
        posterior = replace(posterior, Z=infer_factors(posterior, training.problem)[0])
    if best.mean_shift is not None:
        mean = schema.mean.copy()
        mean[schema.kept] += best.mean_shift * schema.scale[schema.kept]
        schema = replace(schema, mean=mean)
    posterior = in_conventional_order(posterior)
    return FittedState(
        posterior,
        schema,
        converged=bool(best.converged),
        restart_bounds=traces,
        factor_counts=best.factor_counts,
        stability=stability(posterior, others) if others else None,
        feature_noise=options.feature_noise,
        incomplete=training.incomplete,
        notes=(*training.notes, *fit_notes(best, options)),
    )


def _compare(fits: Iterable[Fit]) -> tuple[Fit, list[Posterior], tuple[np.ndarray, ...]]:
    """The first fit with the highest bound, the others without their bulk, and all the traces."""
    fits = iter(fits)
    best = next(fits)
    others, traces = [], [best.posterior.bounds]
    for fit in fits:
        traces.append(fit.posterior.bounds)
        if fit.posterior.bounds[-1] > best.posterior.bounds[-1]:
            best, fit = fit, best
        others.append(replace(fit.posterior, Z=np.empty((0, 0)), cov_W=np.empty((0, 0, 0))))
    return best, others, tuple(traces)


def in_conventional_order(p: Posterior) -> Posterior:
    """Factors by falling variance, each with its largest loading (in noise SDs) positive."""
    order = np.argsort(-factor_shares(p), kind="stable")
    W = whitened_loadings(p)
    largest = W[np.abs(W).argmax(axis=0), np.arange(p.n_factors)]
    return take_factors(p, order, np.where(largest[order] < 0, -1.0, 1.0))
