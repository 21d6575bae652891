"""One iteration of the fast solver."""

from dataclasses import dataclass

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.bound import Noise, gaussian_terms
from ccagfa._engine.fast.priors import Prior
from ccagfa._engine.fast.relevance import GROUP_CHARGE, OFF, evidence, factor_gains
from ccagfa._engine.fast.rotation import improve_rotation
from ccagfa._engine.fast.turns import turn_pairs
from ccagfa._engine.kernels.general_inverse import invert
from ccagfa._engine.settings import VAGUE
from ccagfa._engine.state import Factors, Likelihood, Loadings
from ccagfa._engine.threads import Workers
from ccagfa._engine.updates import second_moments


@dataclass(slots=True)
class State:
    """All that the next iteration needs. q(W) follows from it."""

    factors: Factors
    tau: Floats
    prior: Prior
    bound: float = -np.inf  # unknown until an iteration has produced the state

    @property
    def n_factors(self) -> int:
        return self.prior.alpha.shape[1]


class Sweeper:
    """The updates of one fit."""

    def __init__(self, data: Likelihood, workers: Workers) -> None:
        self.data, self.workers = data, workers
        self.noise = Noise(data.counts, VAGUE, data.largest_tau)
        self._excess = float(data.sizes.sum() - data.n_samples)

    def loadings(self, state: State) -> Loadings:
        return self.data.update_loadings(state.factors, state.tau, state.prior.alpha, self.workers)

    def evidence(self, state: State) -> Floats:
        """(2, M, K) s and q. An alpha far above s would leave no digits of s, so it is capped."""
        data = self.data
        alpha = np.minimum(state.prior.alpha, OFF * data.n_samples * max(state.tau.tolist()))
        loadings = data.update_loadings(state.factors, state.tau, alpha, self.workers)
        return evidence(data.sizes, alpha, loadings.squares, loadings.variances)

    def gains(self, state: State, loadings: Loadings) -> Floats:
        """(K,) what each factor adds to the bound."""
        factors, data = state.factors, self.data
        own = data.pair_gains(loadings, state.prior.alpha)
        charge = GROUP_CHARGE if state.prior.model is None else 0.0
        precision = factors.cov.copy()
        invert(precision)
        gains = factor_gains(own, factors.ZZ, precision, data.n_samples, charge)
        return gains - state.prior.costs()

    def complete(
        self, state: State, loadings: Loadings, rotations: int, enough: float, turn: bool = False
    ) -> State:
        """Update q(Z), rotate, and update alpha and tau. None of these lowers the bound."""
        data, prior, N = self.data, state.prior, self.data.n_samples
        factors = data.update_factors(loadings, state.tau, self.workers)
        tau, noise_term = self.noise.fit(data.residuals(loadings, factors))
        WW = second_moments(data.starts, data.sizes, loadings.W, loadings.cov)
        ZZ = factors.ZZ
        if turn:
            turn_pairs(WW, data.sizes, turns := np.eye(len(ZZ)))
            ZZ = turns.T.dot(ZZ).dot(turns)
        Q, w2 = improve_rotation(
            WW, data.sizes, prior.held_alpha, ZZ, N, self._excess, rotations, enough, self.workers
        )
        inverse = turns.dot(Q) if turn else Q
        log_det_Q = invert(inverse)
        if prior.model is not None:  # a held alpha resists a change of scale that v_mu can absorb
            scale = np.sqrt((inverse.dot(factors.ZZ) * inverse).sum(axis=1) / N)
            inverse, w2, prior = inverse / scale[:, None], w2 * scale**2, prior.rescaled(scale)
            log_det_Q += np.log(scale).sum()
        factors = data.map_factors(factors, inverse.T)
        prior, prior_term = prior.settle(w2)
        log_det_W = loadings.log_det + 2 * log_det_Q
        gaussian = gaussian_terms(N, data.sizes, factors.ZZ, factors.log_det, log_det_W)
        return State(factors, tau, prior, noise_term + gaussian + prior_term)

    def close(self, state: State) -> tuple[Loadings, State]:
        """A last iteration that holds tau, so that Z is exactly what W and tau imply."""
        data, loadings = self.data, self.loadings(state)
        factors = data.update_factors(loadings, state.tau, self.workers)
        noise_term = self.noise.term(state.tau, data.residuals(loadings, factors))
        w2 = loadings.squares + data.sizes[:, None] * loadings.variances
        prior, prior_term = state.prior.settle(w2)
        own = factors.ZZ, factors.log_det, loadings.log_det
        bound = noise_term + gaussian_terms(data.n_samples, data.sizes, *own) + prior_term
        return loadings, State(factors, state.tau, prior, bound)
