"""The likelihood of complete data with one noise precision a group."""

from functools import partial

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine import updates
from ccagfa._engine.kernels.inverse import invert_plus_identity, invert_shifted
from ccagfa._engine.kernels.lanes import WIDTH
from ccagfa._engine.state import LARGEST_TAU, Factors, Loadings, log_determinant
from ccagfa._engine.threads import Workers, total


class CompleteData:
    """A `Likelihood` over Y, (rows, width): the data, or a stand-in with the same products."""

    def __init__(self, Y: Floats, n_samples: int, sizes: Ints, widths: Ints) -> None:
        Y = np.ascontiguousarray(Y)
        self.Y, self.n_rows = Y, len(Y)
        self._Yt = np.ascontiguousarray(
            Y.T
        )  # BLAS is slow with a transposed operand and a thin one
        self.n_samples = n_samples
        self.sizes = sizes
        self.starts = np.concatenate([[0], np.cumsum(widths)])
        self.counts = sizes * float(n_samples)
        self.sum_squares = np.add.reduceat(updates.column_squares(Y), self.starts[:-1])
        self.largest_tau = np.full(len(sizes), LARGEST_TAU)

    def update_loadings(
        self,
        factors: Factors,
        tau: Floats,
        alpha: Floats,
        workers: Workers,
        room: Floats | None = None,
    ) -> Loadings:
        """`room`, flat, is memory for the covariances: a large block is slow to get anew."""
        M, K = alpha.shape
        YtZ, ZZ = factors.YtZ, factors.ZZ[None]
        cov = np.empty((M, K, K)) if room is None else room[: M * K * K].reshape(M, K, K)
        W, log_det = np.empty(YtZ.shape), np.empty(M)
        squares, variances = np.empty((M, K)), np.empty((M, K))

        def part(a: int, b: int) -> None:
            invert_shifted(ZZ, tau[a:b], alpha[a:b], cov[a:b], log_det[a:b])
            updates.loading_means(self.starts, YtZ, tau, cov, W, squares, variances, a, b)

        workers.run(part, M, 2 * K * (cov.size + W.size), WIDTH)
        return Loadings(W, cov, log_det, squares, variances)

    def pair_gains(self, loadings: Loadings, alpha: Floats) -> Floats:
        return updates.pair_gains(
            self.sizes, self.counts, alpha, loadings.squares, loadings.variances
        )

    def update_factors(self, loadings: Loadings, tau: Floats, workers: Workers) -> Factors:
        Y, W, starts, sizes = self.Y, loadings.W, self.starts, self.sizes
        K = W.shape[1]
        TW, Z, YtZ = np.empty(W.shape), np.empty((len(Y), K)), np.empty(W.shape)
        precision = partial(updates.loading_precision, starts, sizes, W, loadings.cov, tau, TW)
        cov = total(workers.run(precision, len(sizes), 2 * K * W.size))
        log_det = invert_plus_identity(cov)
        flops = 2 * K * Y.size
        ZZ = total(workers.run(partial(updates.factor_means, Y, TW, cov, Z), len(Y), flops))
        ZZ += self.n_samples * cov
        workers.run(partial(updates.cross_products, self._Yt, Z, YtZ), len(W), flops)
        return Factors(Z, cov, log_det, ZZ, YtZ)

    def residuals(self, loadings: Loadings, factors: Factors) -> Floats:
        data = self.starts, self.sizes, self.sum_squares
        return updates.residuals(*data, loadings.W, loadings.cov, factors.ZZ, factors.YtZ)

    def factors_from(self, Z: Floats, cov: Floats) -> Factors:
        ZZ = Z.T @ Z + self.n_samples * cov
        return Factors(Z, cov, log_determinant(cov), ZZ, self._Yt.dot(Z))

    def with_means(self, factors: Factors, Z: Floats) -> Factors:
        ZZ = Z.T.dot(Z) + self.n_samples * factors.cov
        return Factors(Z, factors.cov, factors.log_det, ZZ, self._Yt.dot(Z))

    def map_factors(self, factors: Factors, T: Floats) -> Factors:
        cov, ZZ = T.T.dot(factors.cov).dot(T), T.T.dot(factors.ZZ).dot(T)
        return Factors(factors.Z.dot(T), cov, log_determinant(cov), ZZ, factors.YtZ.dot(T))

    def whitened_residual(self, W: Floats, Z: Floats, tau: Floats) -> Floats:
        residual = self._Yt - W.dot(Z.T)
        residual *= np.sqrt(tau).repeat(self.starts[1:] - self.starts[:-1])[:, None]
        return residual
