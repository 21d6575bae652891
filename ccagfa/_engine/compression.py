"""Smaller stand-ins for tall and wide data.

The updates see the data only through products, so any matrix with the same Gram matrix gives the
same bound, precisions and second moments. Tall data become D rows; a wide group becomes N columns.
"""

import numpy as np
from scipy.linalg.lapack import dpstrf

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.complete import CompleteData
from ccagfa._engine.table import Table
from ccagfa._engine.threads import Workers

_WORTHWHILE_RATIO = 2  # a stand-in must be this many times smaller to repay its Gram matrix
_WORTHWHILE_CELLS = 10_000  # below this an iteration's cost is overhead, whatever the shape


def stored_shape(n_samples: int, sizes: Ints) -> tuple[int, Ints]:
    """The rows, and each group's columns, that are kept of such data."""
    n_features = int(sizes.sum())
    if n_samples * n_features < _WORTHWHILE_CELLS:
        return n_samples, sizes
    if n_samples >= _WORTHWHILE_RATIO * n_features:
        return n_features, sizes
    return n_samples, np.where(sizes >= _WORTHWHILE_RATIO * n_samples, n_samples, sizes)


def gram_root(gram: Floats) -> Floats:
    """A square matrix R with `Rᵀ R = gram`, which may be singular or badly scaled."""
    scale = np.sqrt(gram.diagonal())
    scale[scale == 0] = 1
    factor, pivots, rank, _ = dpstrf(gram / scale / scale[:, None], overwrite_a=True)
    root = np.zeros(gram.shape)
    root[:rank, pivots - 1] = np.triu(factor[:rank])
    return root * scale


def compress(table: Table, workers: Workers) -> CompleteData:
    N, sizes = table.n_samples, table.sizes
    rows, widths = stored_shape(N, sizes)
    if rows < N:
        return CompleteData(gram_root(table.gram(workers)), N, sizes, sizes)
    if widths.sum() == table.n_features:
        return CompleteData(table.whole(), N, sizes, sizes)

    def stand_in(m: int) -> Floats:
        if widths[m] == sizes[m]:
            return table.group(m)
        return gram_root(table.row_gram(m, workers)).T

    Y = np.empty((N, widths.sum()))
    np.concatenate([stand_in(m) for m in range(len(sizes))], axis=1, out=Y)
    return CompleteData(Y, N, sizes, widths)


def expand_loadings(table: Table, Z: Floats, tau: Floats, cov: Floats, workers: Workers) -> Floats:
    """(D, K) `W_m = tau_m Y_mᵀ Z cov_m` from the data themselves, not their stand-in."""
    W = table.transposed_times(Z, workers)
    for m, rows in enumerate(table.slices):
        W[rows] = W[rows] @ (tau[m] * cov[m])
    return W


def expand_factors(table: Table, W: Floats, tau: Floats, cov: Floats, workers: Workers) -> Floats:
    """(N, K) `Z = (Σ tau_m Y_m W_m) cov` from the data themselves."""
    return table.times(np.repeat(tau, table.sizes)[:, None] * W @ cov, workers)
