"""The density of new rows."""

from dataclasses import replace

import numpy as np

from ccagfa._arrays import Floats
from ccagfa._engine.posterior import Posterior
from ccagfa._posterior.batches import Groups, batches, count_rows
from ccagfa._posterior.inference import FactorInference


def log_likelihood(p: Posterior, groups: Groups) -> Floats:
    """(N,) the log density of each row's observed cells under `Normal(0, W Wᵀ + diag(1 / tau))`."""
    n_rows, tau = count_rows(groups), p.feature_tau
    inference = FactorInference(replace(p, cov_W=np.broadcast_to(0.0, p.cov_W.shape)))
    result = np.empty(n_rows)
    for batch in batches(p, groups, n_rows):
        evidence = inference.evidence(batch)
        Z = evidence.belief(batch.pattern).Z
        # Woodbury's form as a sum of squares, which does not cancel when the noise is small.
        errors = (batch.Y - Z @ p.W.T) * batch.observed[batch.pattern]
        distance = errors**2 @ tau + (Z**2).sum(axis=1)
        log_det = np.linalg.slogdet(evidence.precision)[1]
        log_det += batch.observed @ np.log(2 * np.pi / tau)
        result[batch.rows] = -(distance + log_det[batch.pattern]) / 2
    return result
