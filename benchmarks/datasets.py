"""Training and test data for the benchmarks, and the one measure of held-out error."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.workloads import WORKLOADS, Groups

# Folder name: the K to start from, and the rank.
REAL_SETS: dict[str, tuple[int, int | str]] = {
    "nutrimouse": (15, "full"),
    "breast_tcga_train": (40, "full"),
    "mfeat": (60, "full"),
    "cll_by_drug": (30, 3),
}


class Dataset(NamedTuple):
    train: Groups
    test: Groups
    n_factors: int
    rank: int | str


def synthetic(name: str, seed: int) -> Dataset:
    workload = WORKLOADS[name]
    return Dataset(*workload.split(seed), workload.n_factors, workload.rank)


def real(folder: Path) -> Dataset:
    """One CSV a group. Every fourth row is held out; training rows set the means and scales."""
    from benchmarks.folders import read_data_set  # here, so that only real sets load pandas

    train, test = [], []
    for values in read_data_set(folder):
        held_out = np.arange(len(values)) % 4 == 3
        values = values[:, np.ptp(values[~held_out], axis=0) > 0]
        values = (values - values[~held_out].mean(axis=0)) / values[~held_out].std(axis=0, ddof=1)
        train.append(np.ascontiguousarray(values[~held_out]))
        test.append(np.ascontiguousarray(values[held_out]))
    return Dataset(train, test, *REAL_SETS[folder.name])


def rmse(predicted: Sequence[np.ndarray], test: Groups) -> float:
    """Pooled over all cells."""
    return float(np.sqrt(np.mean((np.hstack(list(predicted)) - np.hstack(test)) ** 2)))


def held_out_error(test: Groups, W: Groups, tau: Sequence[np.ndarray], gains: Groups) -> float:
    """Of predicting each group from all the others.

    `tau[m]` is the noise precision, of the group or of each feature, and `gains[m]` (K, K) is the
    expectation of `W[m].T @ diag(tau[m]) @ W[m]`.
    """
    evidence = [(Y * t) @ w for Y, t, w in zip(test, tau, W, strict=True)]
    all_evidence, precision = sum(evidence), np.eye(len(gains[0])) + sum(gains)
    predicted = [
        np.linalg.solve(precision - gain, (all_evidence - own).T).T @ w.T
        for own, gain, w in zip(evidence, gains, W, strict=True)
    ]
    return rmse(predicted, test)


def true_loadings(name: str, seed: int) -> Groups:
    """The loadings behind `synthetic(name, seed)`, by replaying the draws of `Workload.split`."""
    workload, rng = WORKLOADS[name], np.random.RandomState(seed)
    n_types, K = workload.group_types or len(workload.group_sizes), workload.true_factors
    active = rng.rand(n_types, K) < 0.5
    active[rng.randint(n_types, size=K), np.arange(K)] = True
    return [rng.randn(D, K) * active[m % n_types] for m, D in enumerate(workload.group_sizes)]


def true_model_error(name: str, seed: int, test: Groups) -> float:
    """The floor: the held-out error of the parameters that generated the data."""
    W = true_loadings(name, seed)
    return held_out_error(test, W, [np.ones(1)] * len(W), [w.T @ w for w in W])
