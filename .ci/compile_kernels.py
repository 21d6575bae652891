"""Fill Numba's cache by making one small fit of each kind."""

import warnings

import numpy as np

from ccagfa import GFA, GroupFactorAnalysis


def simulate(n_samples: int, n_groups: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(n_samples, 3))
    return [Z @ rng.normal(size=(3, 6)) + rng.normal(size=(n_samples, 6)) for _ in range(n_groups)]


def main() -> None:
    warnings.simplefilter("ignore")
    for groups in simulate(60, 3), simulate(30, 40):
        holed = [np.where(np.eye(*Y.shape), np.nan, Y) for Y in groups]
        for rank in "full", 1:
            GFA(groups, 6, {"R": rank, "iter.max": 20, "verbose": 0})
            for data, noise in (groups, "group"), (groups, "feature"), (holed, "group"):
                GroupFactorAnalysis(n_factors=6, rank=rank, noise=noise, n_init=1).fit(data)


if __name__ == "__main__":
    main()
