"""R's rotation: an optimiser's search, from the identity, for the Q that most raises the bound."""

import math

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.lbfgsb import Objective, minimise
from ccagfa._engine.rotation import FREE_ALPHA, identity, rotation_objective
from ccagfa._engine.settings import RSettings
from ccagfa._engine.threads import Workers


def _steepest_descent_step(objective: Objective, start: Floats) -> Floats | None:
    """All that R's BFGS does when its tolerance is left undefined."""
    gradient, unused = np.empty((2, len(start)))
    value = objective(start, gradient)
    if not (math.isfinite(value) and np.isfinite(gradient).all()):
        return None
    length, slope = 1.0, float(gradient @ gradient)
    while not np.array_equal(10 + (trial := start - length * gradient), 10 + start):
        reached = objective(trial, unused)
        if math.isfinite(reached) and reached <= value - 1e-4 * length * slope:
            return trial
        length *= 0.2
    return start


def find_rotation(
    WW: Floats, sizes: Ints, ZZ: Floats, n_samples: int, settings: RSettings, workers: Workers
) -> tuple[Floats, Floats] | None:
    """Q and the rotated `w2`; None where R's rotation fails."""
    M, K = WW.shape[:2]
    if M == 1:
        return None
    w2, start = np.empty((M, K)), identity(K).reshape(-1)
    excess = float(sum(sizes.tolist()) - n_samples)
    objective = rotation_objective(WW, sizes, FREE_ALPHA, ZZ, excess, w2, workers)
    if not settings.steepest_descent:
        x = minimise(objective, start, None, settings.factr, settings.optimiser_iterations)
    else:
        x = _steepest_descent_step(objective, start) if settings.optimiser_iterations else start
        if x is not None:
            objective(x, np.empty(K * K))  # for its w2
    return None if x is None else (x.reshape(K, K), w2)
