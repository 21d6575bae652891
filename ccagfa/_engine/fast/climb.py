"""Iterations from one start. K only shrinks, and the bound never falls."""

import math

import numpy as np

from ccagfa._engine.fast.progress import Progress
from ccagfa._engine.fast.sweep import State, Sweeper
from ccagfa._engine.state import Loadings

_ROTATION_STEPS = 6
_GRACE, _LOW_RANK_GRACE = 2, 5  # iterations for alpha to settle before a factor may be judged
_CALM = 2  # small gains in a row that end a climb: momentum makes one by chance
_INNER_SHARE_OF_GAIN, _INNER_SHARE_OF_TOL = 0.03, 0.1
_LARGE_GAIN = 100.0  # nats
# Until the finish, alpha / s stays below this times √D_m: a few times what chance gives an
# inactive pair. Far above that, a pair that is off blocks rotations that the data would allow.
_CEILING = 5.0


class Climb:
    """Each iteration first tries bold moves; if the bound refuses them it takes the plain ones."""

    def __init__(self, sweeper: Sweeper, state: State, progress: Progress) -> None:
        self.state = self._previous = state
        self.bounds: list[float] = []
        self.factor_counts: list[int] = []
        self.emptied = False  # no factor was worth keeping
        self._sweeper, self._progress = sweeper, progress
        self._ceiling = _CEILING * np.sqrt(sweeper.data.sizes)
        self._grace = self._next_judgement = (
            _GRACE if state.prior.model is None else _LOW_RANK_GRACE
        )
        self._reconsider = False
        self._streak = 0  # bold iterations in a row at this K
        self._gains = [math.inf] * _CALM

    def has_settled(self, tol: float) -> bool:
        """Whether the bound now rises by less than `tol` K² nats: what is slow is K² angles."""
        judged = len(self.bounds) > self._grace
        return self.emptied or (judged and max(self._gains) < tol * self.state.n_factors**2)

    def run(self, tol: float) -> None:
        while not (self.has_settled(tol) or self._progress.is_spent):
            self._iterate(tol)

    def finish(self, tol: float) -> None:
        """Reconsider the prior, and run with no ceiling on alpha."""
        self._ceiling = np.full(len(self._ceiling), math.inf)
        self._gains[-1] = math.inf
        self._reconsider = True
        self.run(tol)

    def _iterate(self, tol: float) -> None:
        sweeper, state = self._sweeper, self.state
        # The inner optimisers need only keep pace with the outer iteration.
        pace = _INNER_SHARE_OF_GAIN * min(self._gains[-1], _LARGE_GAIN)
        enough = max(pace, _INNER_SHARE_OF_TOL * tol * state.n_factors**2)
        bold = self._with_best_prior(self._with_momentum(), enough)
        bold, loadings = self._without_weak_factors(bold)
        if self.emptied:
            return
        new = sweeper.complete(bold, loadings, _ROTATION_STEPS, enough)
        self._streak = self._streak + 1 if new.n_factors == state.n_factors else 0
        if not new.bound >= state.bound:
            if new.n_factors < state.n_factors:  # or the same deletion would spoil every iteration
                self._next_judgement = len(self.bounds) + 2 * _GRACE
            new = sweeper.complete(state, sweeper.loadings(state), _ROTATION_STEPS, enough)
            self._streak = 0
        gain = new.bound - state.bound if new.n_factors == state.n_factors else math.inf
        self._gains = [*self._gains[1:], gain]
        self._previous, self.state = state, new
        self.bounds.append(new.bound)
        self.factor_counts.append(new.n_factors)
        self._progress.tick(new.bound, new.n_factors)

    def _with_momentum(self) -> State:
        """Z and tau carried on along their last change, as in Nesterov's method."""
        now, before, data = self.state, self._previous, self._sweeper.data
        if self._streak < 2:
            return now
        weight = (self._streak - 1) / (self._streak + 2)
        Z = now.factors.Z + weight * (now.factors.Z - before.factors.Z)
        tau = np.minimum(now.tau * (now.tau / before.tau) ** weight, data.largest_tau)
        return State(data.with_means(now.factors, Z), tau, now.prior)

    def _with_best_prior(self, state: State, enough: float) -> State:
        sq = self._sweeper.evidence(state)
        prior = state.prior.reconsidered(sq) if self._reconsider else state.prior
        self._reconsider = False
        return State(state.factors, state.tau, prior.leap(sq, enough, self._ceiling))

    def _without_weak_factors(self, state: State) -> tuple[State, Loadings]:
        """Drop the worse half of the factors that lower the bound: the rest may then revive."""
        sweeper = self._sweeper
        loadings = sweeper.loadings(state)
        if len(self.bounds) < self._next_judgement:
            return state, loadings
        gains = sweeper.gains(state, loadings)
        n_weak = np.count_nonzero(gains < 0)
        self.emptied = n_weak == len(gains) == 1
        if n_weak == 0 or self.emptied:
            return state, loadings
        keep = np.sort(np.argsort(gains)[max(n_weak // 2, 1) :])
        factors = sweeper.data.map_factors(state.factors, np.eye(len(gains))[:, keep])
        state = State(factors, state.tau, state.prior.take(keep))
        loadings = sweeper.loadings(state)
        tau, _ = sweeper.noise.fit(sweeper.data.residuals(loadings, factors))
        return State(factors, tau, state.prior), loadings
