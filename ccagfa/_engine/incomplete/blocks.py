"""Features that share a noise precision and a covariance of their loadings."""

from typing import NamedTuple

import numpy as np

from ccagfa._arrays import Floats, Ints

# No feature's noise may fall below this share of its variance. A duplicated or collinear column
# could otherwise be fitted exactly, and the bound would have no maximum.
_LEAST_FEATURE_NOISE = 1e-3
_LEAST_GROUP_NOISE = 1e-8  # below this a residual is lost in the rounding of the sum of squares


class Blocks(NamedTuple):
    """B blocks, in order of group."""

    of_feature: Ints  # (D,)
    features: Ints  # (D,) block after block
    starts: Ints  # (B + 1,) where each begins in `features`
    group: Ints  # (B,)
    pattern: Ints  # (B,) its column pattern
    noise: Ints  # (B,) its noise precision
    share: Floats  # (B,) of its group's features


def make_blocks(group_of_column: Ints, pattern_of_column: Ints, feature_noise: bool) -> Blocks:
    of_feature = np.arange(len(group_of_column)) if feature_noise else pattern_of_column
    features, sizes = np.argsort(of_feature, kind="stable"), np.bincount(of_feature)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    first = features[starts[:-1]]
    group = group_of_column[first]
    share = sizes / np.bincount(group_of_column)[group]
    noise = first if feature_noise else group
    return Blocks(of_feature, features, starts, group, pattern_of_column[first], noise, share)


def largest_tau(counts: Floats, sum_squares: Floats, feature_noise: bool) -> Floats:
    return counts / sum_squares / (_LEAST_FEATURE_NOISE if feature_noise else _LEAST_GROUP_NOISE)


def sums_by(labels: Ints, values: Floats) -> Floats:
    return np.asarray(np.bincount(labels, values), dtype=float)


def pair_gains(W: Floats, variances: Floats, alpha: Floats, starts: Ints, counts: Floats) -> Floats:
    """(M, K) how far the bound would fall if a group's noise took up what a factor explains.

    Summed feature by feature: one barely observed column would swamp a group's mean variance.
    `counts` are the cells under each noise precision.
    """
    firsts, cells = starts[:-1], counts[:, None]
    if len(counts) == len(W):
        fit = np.add.reduceat(cells * np.log1p(W * W / variances / cells), firsts)
    else:
        fit = cells * np.log1p(np.add.reduceat(W * W / variances, firsts) / cells)
    shrinkage = variances * np.repeat(alpha, np.diff(starts), axis=0)
    return (fit + np.add.reduceat(np.log(shrinkage), firsts)) / 2
