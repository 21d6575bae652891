"""Choosing among ranks, given their cross-validated errors or their bounds."""

import numpy as np

from ccagfa._arrays import Floats

_STANDARD_ERRORS = 1.0
_ROUNDING = 1e-9


def standard_error(values: Floats) -> Floats:
    """Of the mean over the last axis; 0 for a single value."""
    count = values.shape[-1]
    return values.std(axis=-1, ddof=1) / np.sqrt(count) if count > 1 else values[..., 0] * 0


def simplest_of_the_best(errors: Floats) -> int:
    """The first row of (ranks, folds) errors that is not clearly worse than the best row.

    Folds differ far more than ranks do, so rows are compared fold by fold.
    """
    excess = errors - errors[errors.mean(axis=1).argmin()]
    allowed = _STANDARD_ERRORS * standard_error(excess) + _ROUNDING
    return int((excess.mean(axis=1) <= allowed).argmax())


def elbow(ranks: Floats, bounds: Floats) -> int:
    """The position of the point that lies highest above the chord of the curve."""
    rising = np.maximum.accumulate(bounds)
    if len(ranks) < 3:
        return int(rising.argmax())
    chord = np.interp(ranks, ranks[[0, -1]], rising[[0, -1]])
    return int((rising - chord).argmax())
