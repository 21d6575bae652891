"""Choosing among ranks, given their cross-validated errors or their bounds."""

import numpy as np

from ccagfa._arrays import Floats

_STANDARD_ERRORS = 1.0
_ROUNDING = 1e-9
_TIMES_CHANCE = 2.0


def standard_error(values: Floats) -> Floats:
    """Of the mean over the last axis; 0 for a single value."""
    count = values.shape[-1]
    return values.std(axis=-1, ddof=1) / np.sqrt(count) if count > 1 else values[..., 0] * 0


def first_of_the_best(errors: Floats) -> int:
    """The first row of (ranks, folds) errors that is not clearly worse than the best row.

    Folds differ far more than ranks do, so rows are compared fold by fold.
    """
    excess = errors - errors[errors.mean(axis=1).argmin()]
    allowed = _STANDARD_ERRORS * standard_error(excess) + _ROUNDING
    return int((excess.mean(axis=1) <= allowed).argmax())


def elbow(ranks: Floats, bounds: Floats, n_groups: int, n_factors: int) -> int:
    """The position beyond which the bound rises little faster than it would by chance.

    A needless rank fits the top singular pair of the errors in an (M, K) matrix, which gains about
    `(√M + √K)² / 2`. The curve's own shape is no guide: real gains shrink too, rank by rank.
    """
    chance = (np.sqrt(n_groups) + np.sqrt(n_factors)) ** 2 / 2
    return int((bounds - _TIMES_CHANCE * chance * ranks).argmax())
