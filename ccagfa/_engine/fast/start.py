"""Where a fit begins: the principal components, with each group weighted by its noise."""

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.fast.spectrum import Spectrum, count_signals
from ccagfa._engine.state import Likelihood
from ccagfa._engine.threads import Workers

AUTOMATIC_LIMIT = 128
_FURTHEST_GAP = 600
_GAP = 1.5  # the ratio of neighbouring eigenvalues that marks the end of the factors
_ROUNDS = 2  # the first weights each group by its variance, the second by its noise
_LEAST_NOISE = 0.02  # of a group's variance: a group that the components absorb must not run away


def most_factors(data: Likelihood) -> int:
    """The rank of centred data of this shape."""
    return min(data.n_samples - 1, int(data.sizes.sum()))


def _automatic_limit(values: Floats, n_signals: int, most: int) -> int:
    """Measurements with no real noise floor would grow K for ever, at a cubic cost.

    So K passes AUTOMATIC_LIMIT only when a gap in the spectrum shows where the factors end.
    """
    if n_signals < AUTOMATIC_LIMIT:
        return AUTOMATIC_LIMIT
    around = values[AUTOMATIC_LIMIT - 1 : min(n_signals, 3 * most // 4) + 1]
    gaps = np.flatnonzero(around[:-1] > _GAP * around[1:])
    return AUTOMATIC_LIMIT if len(gaps) == 0 else (AUTOMATIC_LIMIT + int(gaps[0])) * 5 // 4


def principal_start(
    data: Likelihood, max_factors: int | None, workers: Workers
) -> tuple[Floats, Floats, int]:
    """(rows, K) unit directions that stand above the noise, (T,) tau, and the limit on K."""
    N, D, width = data.n_samples, int(data.sizes.sum()), data.starts[-1]
    tau = np.minimum(data.counts / data.sum_squares, data.largest_tau)
    R = data.whitened_residual(np.empty((width, 0)), np.empty((data.n_rows, 0)), tau)
    starts, widths = data.starts[:-1], data.starts[1:] - data.starts[:-1]
    totals = np.add.reduceat(np.einsum("ij,ij->i", R, R), starts)
    noise, most = np.ones(len(totals)), most_factors(data)

    def count(spectrum: Spectrum) -> int:
        signals = count_signals(spectrum.values, spectrum.total, N - 1, D)
        return min(signals, max_factors or _FURTHEST_GAP)

    for _ in range(_ROUNDS):
        spectrum = Spectrum(R / np.sqrt(noise).repeat(widths)[:, None], count, workers)
        n_signals = count(spectrum)
        limit = min(max_factors or _automatic_limit(spectrum.values, n_signals, most), most)
        K = min(n_signals, limit)
        Z = spectrum.directions(K)
        explained = np.add.reduceat(np.square(R.dot(Z)).sum(axis=1), starts)
        noise = (1 - explained / totals) * (N - 1) * D / ((N - 1 - K) * (D - K))
        noise = np.minimum(np.maximum(noise, _LEAST_NOISE), 1.0)
    tau /= noise if len(tau) == len(noise) else np.repeat(noise, widths)
    return Z, np.minimum(tau, data.largest_tau), limit


def varied(Z: Floats, limit: int, seed: int) -> Floats:
    """Another start: a random mixture of these directions and a few random ones."""
    rng = np.random.default_rng(seed)
    rows, K = Z.shape
    count = min(K + 1 + K // 4, limit, rows)
    basis = np.linalg.qr(np.column_stack([Z, rng.standard_normal((rows, count - K))]))[0]
    return basis.dot(np.linalg.qr(rng.standard_normal((count, count)))[0])
