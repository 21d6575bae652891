"""Loadings with their posterior intervals."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from ccagfa._arrays import Floats
from ccagfa._engine.posterior import Posterior
from ccagfa._posterior.named import Model, NamedPosterior, named_posterior
from ccagfa._summaries.naming import Factor, factor_names, factor_position, feature_labels


def relative_loadings(p: Posterior) -> Floats:
    """(D, K) loadings over the typical standard deviation of their group's features."""
    return p.W / np.repeat(np.sqrt(p.data_variance / p.sizes), p.sizes)[:, None]


def loading_table(
    model: Model | NamedPosterior, factor: Factor | None = None, level: float = 0.9
) -> pd.DataFrame:
    """Loadings with central posterior intervals, in the units that were fitted.

    The columns are `group`, `feature`, `loading`, `lower`, `upper` and `relative`: the loading over
    the typical standard deviation of its group's features, which compares across groups. One
    factor gives D rows, the largest relative loading first, indexed by the feature's position.
    None gives D x K rows in the model's order, with a first column `factor`.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9; got {level!r}")
    named = named_posterior(model)
    n_features, n_factors = named.posterior.W.shape
    if factor is not None:
        table = _rows(named, [factor_position(factor, n_factors)], level)
        return table.take(np.argsort(-np.abs(table["relative"].to_numpy()), kind="stable"))
    table = _rows(named, list(range(n_factors)), level)
    table.insert(0, "factor", np.repeat(np.array(factor_names(n_factors), object), n_features))
    return table


def _rows(named: NamedPosterior, factors: list[int], level: float) -> pd.DataFrame:
    p = named.posterior
    loadings = p.W[:, factors].T.ravel()
    deviations = np.sqrt(p.cov_W[:, factors, factors])[p.block].T.ravel()
    # Trimming sets a loading to exactly zero, and leaves no doubt about it.
    reach = NormalDist().inv_cdf((1 + level) / 2) * deviations * (loadings != 0)
    groups, features = (
        np.tile(np.fromiter(labels, object), len(factors))
        for labels in zip(*feature_labels(named), strict=True)
    )
    return pd.DataFrame(
        {
            "group": groups,
            "feature": features,
            "loading": loadings,
            "lower": loadings - reach,
            "upper": loadings + reach,
            "relative": relative_loadings(p)[:, factors].T.ravel(),
        }
    )
