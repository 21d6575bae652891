"""The settings that all the experiments share."""

from typing import Any

from ccagfa import GroupFactorAnalysis


def estimator(**settings: Any) -> GroupFactorAnalysis:
    """The defaults but for `settings`: seeded, silent and on one core."""
    return GroupFactorAnalysis(random_state=0, n_jobs=1, verbose=False, **settings)
