"""Where a fit begins: the principal components, with each group weighted by its noise."""

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.fast.spectrum import Spectrum, count_signals, noise_edge, signal_edge
from ccagfa._engine.state import Likelihood, has_holes
from ccagfa._engine.threads import Workers
from ccagfa._jit import compile_compactly, kernel

AUTOMATIC_LIMIT = 128
_FURTHEST_GAP = 600
_GAP = 1.5  # the ratio of neighbouring eigenvalues that marks the end of the factors
_ROUNDS = 2  # the first weights each group by its variance, the second by its noise
_LEAST_NOISE = 0.02  # of a group's variance: a group that the components absorb must not run away


def most_factors(data: Likelihood) -> int:
    """The rank of centred data of this shape."""
    return min(data.n_samples - 1, int(data.sizes.sum()))


def _automatic_limit(data: Likelihood, values: Floats, n_signals: int) -> int:
    """Measurements with no real noise floor would grow K for ever, at a cubic cost.

    So K passes a usual limit only when a gap in the spectrum shows where the factors end. With
    holes each row pays that cost, and the limit is half.
    """
    usual = AUTOMATIC_LIMIT // 2 if has_holes(data) else AUTOMATIC_LIMIT
    if n_signals < usual:
        return usual
    around = values[usual - 1 : min(n_signals, 3 * most_factors(data) // 4) + 1]
    gaps = np.flatnonzero(around[:-1] > _GAP * around[1:])
    return usual if len(gaps) == 0 else (usual + int(gaps[0])) * 5 // 4


def _most_credible(data: Likelihood, spectrum: Spectrum) -> int:
    """Noise that differs by feature, or the zeros in holes, would pass for signal up to K = D.

    Then stay near the number of components that would stand out if all the variance were noise.
    """
    N, D = data.n_samples, int(data.sizes.sum())
    if len(data.counts) == len(data.sizes) and not has_holes(data):
        return D
    edge = noise_edge(N - 1, D) * spectrum.total / ((N - 1) * D)
    return 2 * int(np.count_nonzero(spectrum.values > edge)) + 3


@kernel
def _confirm(explained: Floats, totals: Floats, sizes: Ints, n_rows: int) -> tuple[int, Floats]:
    """How many components stand above the noise of the groups that they lie in; and that noise.

    `explained` is (M, C). Against the mean noise of all, the noise of one group passes for signal.
    """
    compile_compactly()
    M, C = explained.shape
    noise, rest, columns = np.empty(M), np.empty(M), np.empty(M)
    for m in range(M):
        rest[m], columns[m], noise[m] = totals[m], sizes[m], totals[m] / (n_rows * sizes[m])
    for k in range(C):
        value = local = free = 0.0
        for m in range(M):
            value += explained[m, k]
            free += columns[m]
        for m in range(M):
            share = explained[m, k] / value
            left = (rest[m] - explained[m, k]) / max(columns[m] - share, 0.5)
            local += share * left / (n_rows - k - 1)
        if value <= local * signal_edge(float(n_rows - k), free):
            return k, noise
        for m in range(M):
            rest[m] -= explained[m, k]
            columns[m] -= explained[m, k] / value
            noise[m] = rest[m] / (max(columns[m], 0.5) * (n_rows - k - 1))
    return C, noise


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
        limit = min(max_factors or _automatic_limit(data, spectrum.values, n_signals), most)
        Z = spectrum.directions(min(n_signals, limit, _most_credible(data, spectrum)))
        explained = np.add.reduceat(np.square(R.dot(Z)), starts) / noise[:, None]
        K, found = _confirm(explained, totals / noise, data.sizes, N - 1)
        share = found * noise * (N - 1) * data.sizes / totals
        noise = np.minimum(np.maximum(share, _LEAST_NOISE), 1)
        if limit == K:  # weighting by noise would spend the few places on the cleanest groups
            break
    tau /= noise if len(tau) == len(noise) else np.repeat(noise, widths)
    return Z[:, :K], np.minimum(tau, data.largest_tau), limit


def varied(Z: Floats, limit: int, seed: int) -> Floats:
    """Another start: a random mixture of these directions and a few random ones."""
    rng = np.random.default_rng(seed)
    rows, K = Z.shape
    count = min(K + 1 + K // 4, limit, rows)
    basis = np.linalg.qr(np.column_stack([Z, rng.standard_normal((rows, count - K))]))[0]
    return basis.dot(np.linalg.qr(rng.standard_normal((count, count)))[0])
