"""Predictive means and standard deviations of cells, in the units of the centred data."""

from collections.abc import Sequence

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.posterior import Posterior
from ccagfa._posterior.batches import Groups, batches, chunks, count_rows
from ccagfa._posterior.inference import Belief, FactorInference

Prediction = tuple[list[Floats], list[Floats] | None]


def predict_groups(
    p: Posterior, groups: Groups, targets: Sequence[int], return_std: bool = False
) -> Prediction:
    """Each target (N, D_m), in the order given, from the groups that are not targets."""
    sources = [None if m in targets else Y for m, Y in enumerate(groups)]
    return _predict(p, sources, count_rows(groups), targets, return_std)


def predict_each(p: Posterior, groups: Groups, return_std: bool = False) -> Prediction:
    """Every group (N, D_m) from all the others."""
    n_rows = count_rows(groups)
    output = _Output(p, n_rows, range(len(groups)), return_std)
    inference = FactorInference(p)
    for batch in batches(p, groups, n_rows):
        for m, belief in enumerate(inference.beliefs_without_each(batch)):
            output.write(m, batch.rows, belief)
    return output.means, output.stds


def impute(p: Posterior, groups: Groups, return_std: bool = False) -> Prediction:
    """Every group with its holes filled. Observed cells keep their value, with an SD of zero."""
    means, stds = _predict(p, groups, count_rows(groups), range(len(groups)), return_std)
    for m, Y in enumerate(groups):
        if Y is not None:
            observed = ~np.isnan(Y)
            np.copyto(means[m], Y, where=observed)
            if stds is not None:
                stds[m][observed] = 0.0
    return means, stds


def _predict(
    p: Posterior, groups: Groups, n_rows: int, targets: Sequence[int], return_std: bool
) -> Prediction:
    output = _Output(p, n_rows, targets, return_std)
    inference = FactorInference(p)
    for batch in batches(p, groups, n_rows):
        belief = inference.belief(batch)
        for position in range(len(targets)):
            output.write(position, batch.rows, belief)
    return output.means, output.stds


class _Output:
    """The targets' arrays, filled batch by batch."""

    def __init__(self, p: Posterior, n_rows: int, targets: Sequence[int], with_std: bool) -> None:
        slices = p.slices
        self._p = p
        self._features = [slices[m] for m in targets]
        self.means: list[Floats] = [np.empty((n_rows, p.sizes[m])) for m in targets]
        self.stds = [np.empty_like(mean) for mean in self.means] if with_std else None

    def write(self, position: int, rows: Ints | slice, belief: Belief) -> None:
        features = self._features[position]
        self.means[position][rows] = belief.Z @ self._p.W[features].T
        if self.stds is not None:
            self.stds[position][rows] = np.sqrt(_variance(self._p, features, belief))


def _variance(p: Posterior, features: slice, belief: Belief) -> Floats:
    """(n, d) from the noise and the uncertainty of the factors, the mean and the loadings."""
    blocks, block = np.unique(p.block[features], return_inverse=True)
    residual = _quadratic_forms(p.W[features], belief.cov) + 1 / p.tau[p.block[features]]
    residual *= 1 + 1 / p.n_samples  # a column's mean is off by the mean of N such residuals
    from_loadings = np.empty((len(belief.Z), len(blocks)))
    for part in chunks(len(blocks), p.n_factors**2):
        cov_W = p.cov_W[blocks[part]]
        traces = np.tensordot(belief.cov, cov_W, ((1, 2), (1, 2)))
        from_loadings[:, part] = _quadratic_forms(belief.Z, cov_W).T + traces[belief.pattern]
    return residual[belief.pattern] + from_loadings[:, block]


def _quadratic_forms(vectors: Floats, matrices: Floats) -> Floats:
    """(matrices, vectors) every `vᵀ A v`."""
    forms = np.empty((len(matrices), len(vectors)))
    for part in chunks(len(matrices), vectors.size):
        forms[part] = np.einsum("avk,vk->av", vectors @ matrices[part], vectors)
    return np.maximum(forms, 0.0)
