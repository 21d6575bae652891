"""What every solver returns.

N samples, M groups, D features in all, K factors. A *block* is a set of features of one group
that share a noise precision and a posterior covariance. With complete data and one noise level a
group, the B blocks are the groups.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccagfa._arrays import Floats, Ints, group_slices


class LowRank(NamedTuple):
    """The model `log alpha = U Vᵀ + u_mu 1ᵀ + 1 v_muᵀ`."""

    U: Floats  # (M, R)
    V: Floats  # (K, R)
    u_mu: Floats  # (M,)
    v_mu: Floats  # (K,)

    def log_alpha(self) -> Floats:
        return self.U @ self.V.T + self.u_mu[:, None] + self.v_mu

    def take(self, factors: Ints) -> "LowRank":
        return LowRank(self.U, self.V[factors], self.u_mu, self.v_mu[factors])

    def flatten(self) -> Floats:
        """The optimisers' variable: U and V column by column, then the means."""
        return np.concatenate([self.U.T, self.V.T, self.u_mu, self.v_mu], axis=None)

    @classmethod
    def unflatten(cls, x: Floats, M: int, K: int) -> "LowRank":
        R = len(x) // (M + K) - 1
        U, V, means = x[: R * M], x[R * M : R * (M + K)], x[R * (M + K) :]
        return cls(U.reshape(R, M).T, V.reshape(R, K).T, means[:M], means[M:])


@dataclass(frozen=True, eq=False)
class Posterior:
    """The variational posterior, in the units of the centred data that were fitted."""

    n_samples: int
    sizes: Ints  # (M,) features in each group
    block: Ints  # (D,) the block of each feature
    W: Floats  # (D, K) loadings, group after group
    cov_W: Floats  # (B, K, K) covariance of one row of W
    tau: Floats  # (B,) noise precision
    Z: Floats  # (N, K) factors; no rows when only cross-products were seen
    cov_Z: Floats  # (K, K) covariance of one row of Z; its mean over rows when cells are missing
    ZZ: Floats  # (K, K) second moment of Z
    alpha: Floats  # (M, K) prior precision of the loadings
    low_rank: LowRank | None  # None at full rank
    data_variance: Floats  # (M,) sum of each group's column variances, divisor N - 1
    bounds: Floats  # (iterations,) the lower bound after each iteration

    @property
    def n_factors(self) -> int:
        return int(self.W.shape[1])

    @property
    def slices(self) -> list[slice]:
        return group_slices(self.sizes)

    @property
    def feature_tau(self) -> Floats:
        """(D,) the noise precision of each feature."""
        return self.tau[self.block]

    @property
    def group_tau(self) -> Floats:
        """(M,) one over each group's mean noise variance."""
        starts = np.cumsum(self.sizes) - self.sizes
        if len(self.tau) == len(self.sizes):
            return self.tau[self.block[starts]]
        return self.sizes / np.add.reduceat(1 / self.feature_tau, starts)


@dataclass(frozen=True, eq=False)
class Fit:
    """A posterior, and what its solver has to tell the user."""

    posterior: Posterior
    converged: bool
    factor_counts: Ints  # (iterations,) K at each entry of `posterior.bounds`
    needs_more_factors: bool = False  # the limit on K stopped the model from growing
    rotation_stopped_at: int | None = None  # R's path only: the iteration where rotation failed
    mean_shift: Floats | None = None  # (D,) missing cells only: to add to the observed means


class NoStructureError(ValueError):
    """R's algorithm dropped every factor."""


class DivergenceError(FloatingPointError, ValueError):
    """The bound stopped being finite."""
