"""The search over K: start from the clear factors, and add more while they earn their place."""

import math

import numpy as np

from ccagfa._engine.fast.births import propose_factors
from ccagfa._engine.fast.climb import Climb
from ccagfa._engine.fast.progress import Progress
from ccagfa._engine.fast.start import most_factors, principal_start, varied
from ccagfa._engine.fast.sweep import Sweeper
from ccagfa._engine.fast.warm_up import warm_up
from ccagfa._engine.settings import VAGUE

_ROUGH_TOL = 0.01  # close enough to see what is left to explain
# Nats, for births. Free alphas can keep a factor of noise alive, so full rank allows less.
_ALLOWANCE, _LOW_RANK_ALLOWANCE = 8.0, 25.0
_VAGUE_CHARGE = math.lgamma(VAGUE.shape)  # 32 nats for every pair at full rank, used or not


def search(
    sweeper: Sweeper,
    max_factors: int | None,
    rank: int | None,
    seed: int | None,
    progress: Progress,
) -> tuple[Climb | None, bool]:
    """The best climb, roughly converged; and whether the limit on K kept promising factors out.

    None stands for the model with no factors.
    """
    data, workers = sweeper.data, sweeper.workers
    allowance = _ALLOWANCE if rank is None else _LOW_RANK_ALLOWANCE
    Z, tau, limit = principal_start(data, max_factors, workers)
    if Z.shape[1] == 0:
        Z = propose_factors(data, np.empty((data.starts[-1], 0)), Z, tau, limit, allowance, workers)
    if seed is not None:
        Z = varied(Z, limit, seed)
    best, best_score, kept = None, -math.inf, 0
    while Z.shape[1] > kept and not (best and progress.is_spent):
        climb = Climb(sweeper, warm_up(sweeper, Z, tau, rank, progress), progress)
        climb.run(_ROUGH_TOL)
        state = climb.state
        score = state.bound + (_VAGUE_CHARGE * state.prior.alpha.size if rank is None else 0.0)
        if climb.emptied or score <= best_score:
            break
        grew, best, best_score, kept = state.n_factors > kept, climb, score, state.n_factors
        if not grew:
            break
        Z, tau = state.factors.Z, state.tau
        new = propose_factors(
            data, sweeper.loadings(state).W, Z, tau, max(limit - kept, 1), allowance, workers
        )
        if kept == limit:
            return best, new.shape[1] > 0 and limit < most_factors(data)
        Z = np.column_stack([Z / math.sqrt(data.n_samples), new])
    return best, False
