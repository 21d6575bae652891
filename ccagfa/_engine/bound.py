"""The variational lower bound, as the sum of a term for each part of the model."""

import math

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.kernels.vectors import sum_of_logs
from ccagfa._engine.settings import Gamma
from ccagfa._jit import kernel


@kernel
def gaussian_terms(
    n_samples: int, sizes: Ints, ZZ: Floats, log_det_Z: float, log_det_W: Floats
) -> float:
    """The prior of Z, and the entropies of q(Z) and q(W)."""
    K = len(ZZ)
    total = n_samples * (log_det_Z + K)
    for k in range(K):
        total -= ZZ[k, k]
    for m in range(len(sizes)):
        total += sizes[m] * (log_det_W[m] + K)
    return total / 2


@kernel
def _fit_gamma(shapes: Floats, squares: Floats, prior_rate: float, means: Floats) -> float:
    """Set the means of Gamma(shape, rate), and return `-Σ shape log rate`."""
    total, rates = 0.0, np.empty(squares.shape[1])
    for m in range(len(shapes)):
        for k in range(len(rates)):
            rates[k] = prior_rate + squares[m, k] / 2
            means[m, k] = shapes[m] / rates[k]
        total -= shapes[m] * sum_of_logs(rates)
    return total


class Precisions:
    """Gamma-distributed precisions, each row's governing `counts[row]` Gaussian values.

    At the optimum the expected log-density and the divergence from the prior sum to
    `log Γ(a) - a log b - log Γ(a0) + a0 log b0`: the digamma terms cancel.
    """

    def __init__(self, counts: Floats | Ints, prior: Gamma) -> None:
        self.shapes = prior.shape + counts / 2
        self._rate = prior.rate
        normaliser = prior.shape * math.log(prior.rate) - math.lgamma(prior.shape)
        self._constant = sum(map(math.lgamma, self.shapes.tolist())) + len(counts) * normaliser

    def fit(self, squares: Floats) -> tuple[Floats, float]:
        """The posterior means given the sums of squares, and their term of the bound."""
        means = np.empty(squares.shape)
        term = _fit_gamma(self.shapes, squares, self._rate, means)
        return means, term + squares.shape[1] * self._constant


class Noise:
    """The noise precisions; their term of the bound includes the likelihood."""

    def __init__(self, counts: Floats, prior: Gamma) -> None:
        self._precisions = Precisions(counts, prior)
        self._constant = -float(counts.sum()) / 2 * math.log(2 * math.pi)

    def fit(self, residuals: Floats) -> tuple[Floats, float]:
        tau, term = self._precisions.fit(residuals.reshape(-1, 1))
        return tau.reshape(-1), term + self._constant
