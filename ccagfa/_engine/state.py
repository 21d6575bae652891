"""The records that the updates exchange, and what a solver asks of the data.

The data may be stored compressed, so `W` has `width` rows (at most D) and `Z` has `rows` (at most
N). Counts in the mathematics are always the true ones: `sizes` and `n_samples`.
"""

from dataclasses import dataclass
from typing import Any, Protocol

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.kernels.general_inverse import invert
from ccagfa._engine.threads import Workers

# For groups of unit variance. Beyond it, rounding would swamp the residuals of noise-free data.
LARGEST_TAU = 1e8


def log_determinant(cov: Floats) -> float:
    return invert(cov.copy()) if len(cov) else 0.0


@dataclass(slots=True)
class Loadings:
    """q(W). Where a group's features differ in covariance, these are means over the group."""

    W: Floats  # (width, K)
    cov: Floats  # (M, K, K)
    log_det: Floats  # (M,) of the covariance
    squares: Floats  # (M, K) squared length of each group's column of W
    variances: Floats  # (M, K) the diagonals of cov
    extra: Any = None  # the likelihood's own by-products


@dataclass(slots=True)
class Factors:
    """q(Z). Where rows differ in covariance, `cov` and `log_det` are means over rows."""

    Z: Floats  # (rows, K)
    cov: Floats  # (K, K)
    log_det: float  # of the covariance
    ZZ: Floats  # (K, K)
    YtZ: Floats  # (width, K)
    extra: Any = None  # the likelihood's own by-products


class Likelihood(Protocol):
    """Data with a noise model. T noise precisions: one a group, or one a feature."""

    n_samples: int
    n_rows: int  # as stored
    sizes: Ints  # (M,) features in each group
    starts: Ints  # (M + 1,) where each group begins among the `width` stored features
    counts: Floats  # (T,) observed cells under each noise precision
    sum_squares: Floats  # (T,) of those cells
    largest_tau: Floats  # (T,) the fast solver's cap on each precision

    def update_loadings(
        self, factors: Factors, tau: Floats, alpha: Floats, workers: Workers
    ) -> Loadings:
        """The optimal q(W)."""

    def pair_gains(self, loadings: Loadings, alpha: Floats) -> Floats:
        """(M, K) how far the bound would fall if a group did without a factor."""

    def update_factors(self, loadings: Loadings, tau: Floats, workers: Workers) -> Factors:
        """The optimal q(Z)."""

    def residuals(self, loadings: Loadings, factors: Factors) -> Floats:
        """(T,) expected sums of squared errors."""

    def factors_from(self, Z: Floats, cov: Floats) -> Factors:
        """q(Z) with these means, and this covariance in every row."""

    def with_means(self, factors: Factors, Z: Floats) -> Factors:
        """q(Z) with new means and the same covariances."""

    def map_factors(self, factors: Factors, T: Floats) -> Factors:
        """q(Z T) for a (K, K') matrix T: a rotation, or a choice of factors."""

    def whitened_residual(self, W: Floats, Z: Floats, tau: Floats) -> Floats:
        """(width, rows) `sqrt(tau) (Y - Z Wᵀ)ᵀ`, zero in missing cells: where factors are born."""


def has_holes(data: Likelihood) -> bool:
    return bool(data.counts.sum() < data.n_samples * data.sizes.sum())
