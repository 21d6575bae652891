"""Where a fit begins: the principal components, with each group weighted by its noise."""

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.fast.spectrum import Spectrum, count_signals
from ccagfa._engine.state import Likelihood

_ROUNDS = 2  # the first weights each group by its variance, the second by its noise
_LEAST_NOISE = 0.02  # of a group's variance: a group that the components absorb must not run away


def principal_start(data: Likelihood, limit: int) -> tuple[Floats, Floats]:
    """(rows, K) unit directions that stand above the noise, K at most `limit`; and (T,) tau."""
    N, D, width = data.n_samples, int(data.sizes.sum()), data.starts[-1]
    tau = np.minimum(data.counts / data.sum_squares, data.largest_tau)
    R = data.whitened_residual(np.empty((width, 0)), np.empty((data.n_rows, 0)), tau)
    starts, widths = data.starts[:-1], np.diff(data.starts)
    totals = np.add.reduceat(np.einsum("ij,ij->i", R, R), starts)
    noise = np.ones(len(totals))
    for _ in range(_ROUNDS):
        spectrum = Spectrum(R / np.repeat(np.sqrt(noise), widths)[:, None])
        K = min(count_signals(spectrum.values, N - 1, D), limit)
        Z = spectrum.directions(K)
        explained = np.add.reduceat(np.square(R.dot(Z)).sum(axis=1), starts)
        noise = (1 - explained / totals) * (N - 1) * D / ((N - 1 - K) * (D - K))
        noise = np.minimum(np.maximum(noise, _LEAST_NOISE), 1.0)
    tau /= noise if len(tau) == len(noise) else np.repeat(noise, widths)
    return Z, np.minimum(tau, data.largest_tau)


def varied(Z: Floats, limit: int, seed: int) -> Floats:
    """Another start: a random mixture of these directions and a few random ones."""
    rng = np.random.default_rng(seed)
    rows, K = Z.shape
    count = min(K + 1 + K // 4, limit, rows)
    basis = np.linalg.qr(np.column_stack([Z, rng.standard_normal((rows, count - K))]))[0]
    return basis.dot(np.linalg.qr(rng.standard_normal((count, count)))[0])
