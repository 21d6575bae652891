"""Hotelling's canonical correlation analysis of a covariance matrix."""

from typing import NamedTuple

import numpy as np

from ccagfa._arrays import Floats

_NEGLIGIBLE = 1e-10


class CanonicalPairs(NamedTuple):
    """P pairs of directions, the most correlated first. Uncorrelated pairs are left out."""

    correlations: Floats  # (P,)
    first: Floats  # (D1, P) weights of the first group's features
    second: Floats  # (D2, P)

    def correlations_in(self, first: Floats, second: Floats) -> Floats:
        """(P,) the correlation of each pair in these (N, D1) and (N, D2) samples."""
        a = (first - first.mean(axis=0)) @ self.first
        b = (second - second.mean(axis=0)) @ self.second
        return np.sum(a * b, axis=0) / np.sqrt(np.sum(a * a, axis=0) * np.sum(b * b, axis=0))


def canonical_pairs(covariance: Floats, n_first: int) -> CanonicalPairs:
    """CCA between the first `n_first` features and the rest; `covariance` may be singular."""
    first = _whitener(covariance[:n_first, :n_first])
    second = _whitener(covariance[n_first:, n_first:])
    left, correlations, right = np.linalg.svd(first.T @ covariance[:n_first, n_first:] @ second)
    count = int(np.sum(correlations > _NEGLIGIBLE))
    return CanonicalPairs(
        np.minimum(correlations[:count], 1), first @ left[:, :count], second @ right[:count].T
    )


def _whitener(covariance: Floats) -> Floats:
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > _NEGLIGIBLE * variances[-1]
    return directions[:, kept] / np.sqrt(variances[kept])
