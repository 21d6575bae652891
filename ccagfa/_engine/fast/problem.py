"""Data made ready for the fast solver, once for all restarts and ranks.

Each group is scaled to a mean variance of one, so that nothing depends on its units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.complete import CompleteData
from ccagfa._engine.compression import compress, gram_root, stored_shape
from ccagfa._engine.incomplete.choice import likelihood
from ccagfa._engine.state import Likelihood
from ccagfa._engine.table import Table
from ccagfa._engine.threads import worker_threads

_TYPICAL_FACTORS = 20  # for the estimate of memory: K grows from below, whatever its limit


@dataclass(frozen=True, eq=False)
class Problem:
    data: Likelihood
    table: Table | None  # the rows behind `data`; None when only cross-products were seen
    variance: Floats  # (M,) the sum of each group's column variances, before that scaling

    @property
    def units(self) -> Floats:
        """(M,) what each group was divided by."""
        return np.sqrt(self.variance / self.data.sizes)

    @property
    def bound_offset(self) -> float:
        """What to add to the bound of the scaled data to get that of the data."""
        logs, data = np.log(self.units), self.data
        per_noise = logs if len(data.counts) == len(logs) else np.repeat(logs, data.sizes)
        return -float(data.counts.dot(per_noise))


def _group_variances(variance: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """(M,) their sums, and (D,) the root of the mean of each feature's group."""
    sums = np.add.reduceat(variance, np.cumsum(sizes) - sizes)
    return sums, np.repeat(np.sqrt(sums / sizes), sizes)


def prepare(
    groups: Sequence[Floats],
    mean: Floats,
    scale: Floats,
    variance: Floats,
    *,
    feature_noise: bool = False,
    incomplete: bool = False,
    n_threads: int | None = None,
) -> Problem:
    """For a model of `(Y - mean) / scale`, given the raw columns' `variance`; all three are (D,).

    No column may be constant. The groups are kept, and never written.
    """
    N, sizes = len(groups[0]), np.array([group.shape[1] for group in groups])
    sums, units = _group_variances(variance / scale**2, sizes)
    table = Table(groups, mean, scale * units)
    with worker_threads(n_threads) as workers:
        if not (incomplete or feature_noise):
            return Problem(compress(table, workers), table, sums)
        tall = not incomplete and stored_shape(N, sizes)[0] < N
        Y = gram_root(table.gram(workers)) if tall else table.whole()
        return Problem(likelihood(Y, N, sizes, feature_noise), table, sums)


def prepare_cross_products(
    gram: Floats, sizes: Ints, n_samples: int, *, feature_noise: bool = False
) -> Problem:
    """For complete data known only by `gram`, the (D, D) `Yᵀ Y` of their centred columns."""
    sizes = np.array(sizes)
    sums, units = _group_variances(gram.diagonal() / (n_samples - 1), sizes)
    Y = gram_root(gram / units / units[:, None])
    if feature_noise:
        return Problem(likelihood(Y, n_samples, sizes, feature_noise), None, sums)
    return Problem(CompleteData(Y, n_samples, sizes, sizes), None, sums)


def memory_needed(
    n_samples: int,
    sizes: Ints,
    max_factors: int | None,
    *,
    feature_noise: bool = False,
    incomplete: bool = False,
) -> int:
    """An estimate of a fit's peak bytes, beyond the data."""
    sizes = np.asarray(sizes)
    N, M, D = int(n_samples), len(sizes), int(sizes.sum())
    K = min(max_factors or _TYPICAL_FACTORS, _TYPICAL_FACTORS, N, D)
    rows, widths = (N, sizes) if incomplete else stored_shape(N, sizes)
    width = D if feature_noise else int(widths.sum())
    covariances = M + (D if feature_noise or incomplete else 0) + (N if incomplete else 0)
    return 8 * (5 * rows * width + (2 * N + 6 * D) * K + 3 * covariances * K * K)
