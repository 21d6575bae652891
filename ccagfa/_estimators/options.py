"""An estimator's parameters, resolved into what one fit needs."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np
from sklearn.utils import check_random_state

Rank = int | Literal["full"]


@dataclass(frozen=True)
class Options:
    """Immutable and seeded, so that a task gives the same result wherever and whenever it runs."""

    max_factors: int | None  # None grows K
    rank: Rank
    solver: str
    feature_noise: bool
    standardize: bool
    n_init: int
    tol: float | None
    max_iter: int | None
    seed: int  # of R's stream, of the later restarts and of the folds

    @property
    def low_rank(self) -> int | None:
        return None if self.rank == "full" else self.rank

    def restart_seeds(self) -> list[int | None]:
        """The fast solver's starts. The first is the deterministic one."""
        if self.n_init == 1:
            return [None]
        return [
            None,
            *np.random.default_rng(self.seed).integers(2**31, size=self.n_init - 1).tolist(),
        ]


def options_of(estimator: Any) -> Options:
    if estimator.solver == "r" and estimator.noise == "feature":
        raise ValueError('noise="feature" needs solver="fast": R has one noise level a group')
    needs_seed = estimator.solver == "r" or estimator.n_init > 1
    return Options(
        max_factors=None if estimator.n_factors == "auto" else int(estimator.n_factors),
        rank="full" if isinstance(estimator.rank, str) else int(estimator.rank),
        solver=estimator.solver,
        feature_noise=estimator.noise == "feature",
        standardize=bool(estimator.standardize),
        n_init=int(estimator.n_init),
        tol=None if estimator.tol is None else float(estimator.tol),
        max_iter=None if estimator.max_iter is None else int(estimator.max_iter),
        seed=seed_of(estimator.random_state)
        if needs_seed or estimator.random_state is not None
        else 0,
    )


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))
