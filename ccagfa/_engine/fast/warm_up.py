"""From bare directions in sample space to a state that iterations can start from."""

import math

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.bound import Precisions
from ccagfa._engine.fast.priors import FreePrior, LowRankPrior
from ccagfa._engine.fast.progress import Progress
from ccagfa._engine.fast.sweep import State, Sweeper
from ccagfa._engine.settings import VAGUE

_ROTATION_STEPS = 20
_PASSES = 4  # at full rank. Further passes leave a low-rank model in a worse optimum.
_LEAST_STEP_GAIN, _LEAST_PASS_GAIN = 0.001, 1.0  # nats a factor
_UNCERTAINTY = 0.01  # the first guess at each factor's posterior variance


def warm_up(
    sweeper: Sweeper, directions: Floats, tau: Floats, rank: int | None, progress: Progress
) -> State:
    """Rotate while every alpha is still small: a large one locks its factor out of its group."""
    data = sweeper.data
    N, K = data.n_samples, directions.shape[1]
    Z = directions * math.sqrt((1 - _UNCERTAINTY) * N)
    prior = FreePrior(np.ones((len(data.sizes), K)), Precisions(data.sizes, VAGUE))
    state = State(data.factors_from(Z, _UNCERTAINTY * np.eye(K)), tau, prior)
    for _ in range(_PASSES if rank is None else 1):
        before = state.bound
        state = sweeper.complete(
            state, sweeper.loadings(state), _ROTATION_STEPS, _LEAST_STEP_GAIN * K, turn=True
        )
        progress.report(state.bound, K)
        if state.bound - before < _LEAST_PASS_GAIN * K:
            break
    if rank is None:
        return state
    sq = sweeper.evidence(state)
    return State(state.factors, state.tau, LowRankPrior.near(sq, data.sizes, rank))
