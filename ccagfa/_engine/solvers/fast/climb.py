"""Iterations from one start. K only shrinks, and the bound never falls."""

import math

import numpy as np

from ccagfa._engine.model.approximation import Loadings
from ccagfa._engine.model.priors import Effort
from ccagfa._engine.posterior import DivergenceError
from ccagfa._engine.solvers import OnIteration
from ccagfa._engine.solvers.fast.sweep import State, Sweeper

_RETREATS = 0.5, 0.8, 0.95  # shares of the way back


class Progress:
    """The count of iterations over all the climbs of a fit."""

    def __init__(self, budget: int, bound_offset: float, on_iteration: OnIteration | None) -> None:
        self._budget, self._offset, self._on_iteration = budget, bound_offset, on_iteration
        self._count = 0

    @property
    def is_spent(self) -> bool:
        return self._count >= self._budget

    def tick(self, bound: float, n_factors: int) -> None:
        self._count += 1
        self.report(bound, n_factors)

    def report(self, bound: float, n_factors: int) -> None:
        """Give the caller its turn, to draw or to cancel, without spending an iteration."""
        if not math.isfinite(bound):
            raise DivergenceError(f"the bound is not finite after {self._count} iterations")
        if self._on_iteration is not None:
            self._on_iteration(self._count, bound + self._offset, n_factors)


class Climb:
    """Each iteration first tries shortcuts; if the bound falls, it takes the plain updates."""

    def __init__(self, sweeper: Sweeper, state: State, progress: Progress) -> None:
        self.state = self._previous = state
        self.bounds: list[float] = []
        self.factor_counts: list[int] = []
        self.emptied = False  # no factor was worth keeping
        self._sweeper, self._tuning, self._progress = sweeper, sweeper.tuning, progress
        self._ceiling = self._tuning.ceiling * np.sqrt(sweeper.data.sizes)
        self._next_deletion = self._tuning.grace  # the first iteration that may delete a factor
        self._restarts_prior = False
        self._streak = 0  # iterations in a row, at this K, whose shortcuts were accepted
        self._gains = [math.inf] * self._tuning.calm_iterations

    def has_settled(self, tol: float) -> bool:
        """Whether the bound now rises by less than `tol` K² nats."""
        judged = len(self.bounds) > self._tuning.grace
        gain = self._gains[-1] if self._spares_momentum else max(self._gains)
        return self.emptied or (judged and gain < tol * self.state.n_factors**2)

    @property
    def _spares_momentum(self) -> bool:
        return self._sweeper.is_momentum_costly and self._streak < self._tuning.frugal_streak

    def run(self, tol: float) -> None:
        while not (self.has_settled(tol) or self._progress.is_spent):
            self._iterate(tol)

    def finish(self, tol: float) -> None:
        """Fit the prior afresh, and run with no ceiling on alpha."""
        self._ceiling = np.full(len(self._ceiling), math.inf)
        self._gains[-1] = math.inf
        self._restarts_prior = True
        self.run(tol)

    def _iterate(self, tol: float) -> None:
        sweeper, tuning, state = self._sweeper, self._tuning, self.state
        pace = tuning.inner_share_of_gain * min(self._gains[-1], tuning.large_gain)
        least_gain = max(pace, tuning.inner_share_of_tol * tol * state.n_factors**2)
        shortcut = self._with_best_prior(self._with_momentum(), least_gain)
        shortcut, loadings = self._without_weak_factors(shortcut)
        if self.emptied:
            return
        new = sweeper.iterate(shortcut, loadings, tuning.rotation_steps, least_gain)
        self._streak = self._streak + 1 if new.n_factors == state.n_factors else 0
        if not new.bound >= state.bound:
            if new.n_factors < state.n_factors:  # or the same deletion would spoil every iteration
                self._next_deletion = len(self.bounds) + tuning.grace
            new, self._streak = self._plain_iteration(least_gain), 0
        gain = new.bound - state.bound if new.n_factors == state.n_factors else math.inf
        self._gains = [*self._gains[1:], gain]
        self._previous, self.state = state, new
        self.bounds.append(new.bound)
        self.factor_counts.append(new.n_factors)
        self._progress.tick(new.bound, new.n_factors)

    def _plain_iteration(self, least_gain: float) -> State:
        """Only pseudo-data can make this overshoot. They then go back, or the state stays."""
        sweeper, state = self._sweeper, self.state
        steps = self._tuning.rotation_steps
        new = sweeper.iterate(state, sweeper.loadings(state), steps, least_gain)
        if not sweeper.data.can_overshoot:
            return new
        for share in () if self._previous is state else _RETREATS:
            if not new.bound < state.bound:
                break
            noise = sweeper.data.extrapolated(state.noise, self._previous.noise, -share)
            trial = State(state.factors, noise, state.prior)
            new = sweeper.iterate(trial, sweeper.loadings(trial), steps, least_gain)
        return state if new.bound < state.bound else new

    def _with_momentum(self) -> State:
        """Z and the noise carried on along their last change, as in Nesterov's method."""
        now, before, data = self.state, self._previous, self._sweeper.data
        if self._streak < 2 or self._spares_momentum:
            return now
        weight = (self._streak - 1) / (self._streak + 2)
        factors = data.carried_on(now.factors, before.factors, weight, self._sweeper.workers)
        noise = data.extrapolated(now.noise, before.noise, weight)
        return State(factors, noise, now.prior)

    def _with_best_prior(self, state: State, least_gain: float) -> State:
        relevance, prior = self._sweeper.relevance(state), state.prior
        if self._restarts_prior:  # it was first fitted when the factors were still rough
            prior = prior.restarted(relevance, self._sweeper.fresh_effort)
            self._restarts_prior = False
        effort = Effort(self._tuning.prior_steps, least_gain, self._ceiling, self._tuning.off)
        return State(state.factors, state.noise, prior.optimised(relevance, effort))

    def _without_weak_factors(self, state: State) -> tuple[State, Loadings]:
        """Drop the worse half of the factors that lower the bound: the rest may then revive."""
        sweeper = self._sweeper
        loadings = sweeper.loadings(state)
        if len(self.bounds) < self._next_deletion:
            return state, loadings
        gains = sweeper.gains(state, loadings)
        n_weak = np.count_nonzero(gains < 0)
        self.emptied = n_weak == len(gains) == 1
        if n_weak == 0 or self.emptied:
            return state, loadings
        keep = np.sort(np.argsort(gains)[max(n_weak // 2, 1) :])
        factors = sweeper.data.map_factors(state.factors, np.eye(len(gains))[:, keep])
        state = State(factors, state.noise, state.prior.take(keep))
        loadings = sweeper.loadings(state)
        noise, _ = sweeper.data.update_noise(loadings, factors, state.noise, sweeper.workers)
        return State(factors, noise, state.prior), loadings
