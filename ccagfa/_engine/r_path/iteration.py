"""One iteration of R's algorithm."""

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.bound import Noise, Precisions, gaussian_terms
from ccagfa._engine.complete import CompleteData
from ccagfa._engine.kernels.general_inverse import invert
from ccagfa._engine.posterior import LowRank, NoStructureError
from ccagfa._engine.r_path.low_rank import update_low_rank
from ccagfa._engine.r_path.rotation import find_rotation
from ccagfa._engine.settings import RSettings
from ccagfa._engine.state import Factors, Loadings
from ccagfa._engine.threads import Workers
from ccagfa._engine.updates import column_squares, second_moments

EMPTY_FACTOR = 1e-7  # the mean of Z² at or below which a factor is dropped


class RIteration:
    """The state of a fit.

    The next iteration needs only q(Z), alpha and tau. So q(W) is left unrotated, and `Q` records
    the rotation that it still lacks.
    """

    loadings: Loadings
    inputs: tuple[Factors, Floats]  # the q(Z) and tau from which `loadings` came

    def __init__(
        self,
        data: CompleteData,
        factors: Factors,
        alpha: Floats,
        low_rank: LowRank | None,
        settings: RSettings,
    ) -> None:
        self.data, self.settings = data, settings
        self.factors, self.alpha, self.low_rank = factors, alpha, low_rank
        self.tau: Floats = np.full(len(alpha), float(settings.initial_tau))
        self.Q: Floats | None = None
        self.bounds: list[float] = []
        self.rotation_stopped_at: int | None = None
        self._rotates = settings.rotate and low_rank is None
        self.room = np.empty(alpha.size * alpha.shape[1])
        self._noise = Noise(data.counts, settings.tau_prior)
        self._precisions = Precisions(data.sizes, settings.alpha_prior)

    def drop_empty_factors(self) -> None:
        squares = column_squares(self.factors.Z)
        if min(squares.tolist()) > EMPTY_FACTOR * self.data.n_samples:
            return
        keep = np.flatnonzero(squares > EMPTY_FACTOR * self.data.n_samples)
        if len(keep) == 0:
            raise NoStructureError("every factor was dropped")
        self.factors = self.data.map_factors(self.factors, np.eye(len(squares))[:, keep])
        self.alpha = self.alpha.take(keep, axis=1)
        self.low_rank = self.low_rank and self.low_rank.take(keep)

    def step(self, workers: Workers) -> None:
        data, N = self.data, self.data.n_samples
        self.inputs = self.factors, self.tau
        loadings = data.update_loadings(self.factors, self.tau, self.alpha, workers, self.room)
        self.loadings = loadings
        self.factors = data.update_factors(loadings, self.tau, workers)
        residuals = data.residuals(loadings, self.factors)  # no rotation changes them
        w2, log_det_W = self._rotate(workers)
        if self.low_rank is None:
            self.alpha, alpha_term = self._precisions.fit(w2)
        else:
            update = update_low_rank(self.low_rank, data.sizes, w2, self.settings)
            self.low_rank, self.alpha, alpha_term = update
        self.tau, noise_term = self._noise.fit(residuals)
        gaussian = gaussian_terms(N, data.sizes, self.factors.ZZ, self.factors.log_det, log_det_W)
        self.bounds.append(noise_term + gaussian + alpha_term)

    def _rotate(self, workers: Workers) -> tuple[Floats, Floats]:
        """Rotate q(Z) if R would; return `w2` and the log-determinants of the matching q(W)."""
        data, loadings = self.data, self.loadings
        self.Q = None
        if self._rotates and self.bounds:
            WW = second_moments(data.starts, data.sizes, loadings.W, loadings.cov)
            ZZ, N = self.factors.ZZ, data.n_samples
            if found := find_rotation(WW, data.sizes, ZZ, N, self.settings, workers):
                self.Q, w2 = found
                inverse = self.Q.copy()
                log_det_Q = invert(inverse)
                self.factors = data.map_factors(self.factors, inverse.T)
                return w2, loadings.log_det + 2 * log_det_Q
            self._rotates, self.rotation_stopped_at = False, len(self.bounds) + 1
        return loadings.squares + data.sizes[:, None] * loadings.variances, loadings.log_det
