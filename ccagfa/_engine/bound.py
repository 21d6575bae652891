"""The variational lower bound, as the sum of a term for each part of the model."""

import math

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.kernels.vectors import sum_of_logs
from ccagfa._engine.settings import Gamma
from ccagfa._jit import compile_compactly, kernel


@kernel
def gaussian_terms(
    n_samples: int, sizes: Ints, ZZ: Floats, log_det_Z: float, log_det_W: Floats
) -> float:
    """The prior of Z, and the entropies of q(Z) and q(W)."""
    compile_compactly()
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
    compile_compactly()
    total, rates = 0.0, np.empty(squares.shape[1])
    for m in range(len(shapes)):
        for k in range(len(rates)):
            rates[k] = prior_rate + squares[m, k] / 2
            means[m, k] = shapes[m] / rates[k]
        total -= shapes[m] * sum_of_logs(rates)
    return total


def _normalisers(shapes: Floats, prior: Gamma) -> float:
    """`Σ log Γ(a) - log Γ(a0) + a0 log b0`."""
    of_prior = prior.shape * math.log(prior.rate) - math.lgamma(prior.shape)
    return sum(map(math.lgamma, shapes.tolist())) + len(shapes) * of_prior


class Precisions:
    """Gamma-distributed precisions, each row's governing `counts[row]` Gaussian values.

    At the optimum the expected log-density and the divergence from the prior sum to
    `log Γ(a) - a log b - log Γ(a0) + a0 log b0`: the digamma terms cancel.
    """

    def __init__(self, counts: Floats | Ints, prior: Gamma) -> None:
        self.shapes = prior.shape + counts / 2
        self._rate = prior.rate
        self._constant = _normalisers(self.shapes, prior)

    def fit(self, squares: Floats) -> tuple[Floats, float]:
        """The posterior means given the sums of squares, and their term of the bound."""
        means = np.empty(squares.shape)
        term = _fit_gamma(self.shapes, squares, self._rate, means)
        return means, term + squares.shape[1] * self._constant


@kernel
def _noise_term(shapes: Floats, prior_rate: float, tau: Floats, residuals: Floats) -> float:
    compile_compactly()
    total = 0.0
    for t in range(len(tau)):
        ratio = tau[t] / shapes[t]
        total += shapes[t] * (math.log(ratio) + 1 - ratio * (prior_rate + residuals[t] / 2))
    return total


class Noise:
    """The noise precisions, up to `largest`. Their term of the bound includes the likelihood."""

    def __init__(self, counts: Floats, prior: Gamma, largest: Floats | float = math.inf) -> None:
        self._shapes, self._rate = prior.shape + counts / 2, prior.rate
        self._least_rates = self._shapes / largest
        gaussian = float(counts.sum()) / 2 * math.log(2 * math.pi)
        self._constant = _normalisers(self._shapes, prior) - gaussian

    def fit(self, residuals: Floats) -> tuple[Floats, float]:
        """The best precisions for these expected squared errors, and their term of the bound."""
        rates = self._rate + residuals / 2
        tau = self._shapes / np.maximum(rates, self._least_rates)
        return tau, self.term(tau, residuals)

    def term(self, tau: Floats, residuals: Floats) -> float:
        return _noise_term(self._shapes, self._rate, tau, residuals) + self._constant
