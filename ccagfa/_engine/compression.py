"""Smaller stand-ins for tall and wide data.

The updates see the data only through products, so any matrix with the same Gram matrix gives the
same bound, precisions and second moments. Tall data become D rows; a wide group becomes N columns.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.complete import CompleteData
from ccagfa._engine.table import Table
from ccagfa._engine.threads import Workers

_FLOPS_SAVED_A_CELL = 4000  # over a typical fit: 50 iterations of two products with 20 factors
_WORTHWHILE_CELLS = 10_000  # below this an iteration's cost is overhead, whatever the shape


def _repays(long_side: Any, short_side: int) -> Any:
    """Whether the Gram matrix over the short side costs less than the iterations save."""
    saved = _FLOPS_SAVED_A_CELL * (long_side - short_side)
    return (4 * long_side >= 5 * short_side) & (long_side * short_side < saved)


def stored_shape(n_samples: int, sizes: Ints) -> tuple[int, Ints]:
    """The rows, and each group's columns, that are kept of such data."""
    n_features = int(sizes.sum())
    if n_samples * n_features < _WORTHWHILE_CELLS:
        return n_samples, sizes
    if _repays(n_samples, n_features):
        return n_features, sizes
    return n_samples, np.where(_repays(sizes, n_samples), n_samples, sizes)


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
