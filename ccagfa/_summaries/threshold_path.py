"""What trimming keeps, at many thresholds at once."""

from typing import NamedTuple

import numpy as np

from ccagfa._arrays import Floats, Ints
from ccagfa._engine.posterior import Posterior
from ccagfa._summaries.active import KINDS, Rule, active_flags, kind_codes
from ccagfa._summaries.variance import variance_shares


class ThresholdPath(NamedTuple):
    thresholds: Floats  # (T,)
    counts: Ints  # (T, 4) factors of each of the `KINDS`
    variance_kept: Floats  # (T,) the part of the explained variance in active pairs


def threshold_path(p: Posterior, thresholds: Floats, rule: Rule) -> ThresholdPath:
    shares = variance_shares(p)
    counts, kept = [], []
    for threshold in thresholds:
        active = active_flags(p, threshold, rule)
        counts.append(np.bincount(kind_codes(active), minlength=len(KINDS)))
        kept.append(shares[active].sum() / shares.sum() if shares.any() else 1.0)
    return ThresholdPath(thresholds, np.array(counts), np.array(kept))
