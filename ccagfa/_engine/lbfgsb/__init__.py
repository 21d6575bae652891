"""L-BFGS-B along the path that R's `optim` takes: 5 corrections and no gradient test."""

import math
from collections.abc import Callable

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.lbfgsb.iteration import GRADIENT, STATE, WORK_ROWS, X, advance

# Returns the value at its first argument, and writes the gradient into its second.
Objective = Callable[[Floats, Floats], float]


def minimise(
    objective: Objective, start: Floats, limits: Floats | None, factr: float, max_iterations: int
) -> Floats | None:
    """The last point, within ±limits; None if the objective was not finite at a trial point.

    As in R, one iteration more than `max_iterations` may be taken. The objective's last call is
    at the returned point.
    """
    state = np.zeros(1, STATE)
    settings = state[0]
    settings["factr"], settings["max_iterations"] = factr, max_iterations
    work = np.empty((WORK_ROWS, len(start)))
    x, gradient = work[X], work[GRADIENT]
    x[:] = start if limits is None else np.clip(start, -limits, limits)
    while math.isfinite(value := objective(x, gradient)):
        if not advance(state, work, limits, value):
            if settings["went_back"]:
                objective(x, gradient)
            return x
    return None
