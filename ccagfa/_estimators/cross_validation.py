"""The error of predicting each group of held-out rows from their other groups."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, check_cv

from ccagfa._arrays import Floats, Ints
from ccagfa._estimators import rowwise
from ccagfa._estimators.fitting import fit_state_in_task
from ccagfa._estimators.options import Options
from ccagfa._estimators.parallel import Resources
from ccagfa._estimators.training import prepare_training
from ccagfa._groups.groups import Groups
from ccagfa._groups.names import Names
from ccagfa._groups.reduction import over_groups
from ccagfa._groups.schema import Schema
from ccagfa._groups.statistics import column_statistics

Fold = tuple[Ints, Ints]  # training rows, held-out rows


def make_folds(cv: Any, n_samples: int, seed: int) -> list[Fold]:
    """Shuffled folds for an integer, since rows often come sorted; else the user's own splits."""
    if isinstance(cv, Integral):
        if not 2 <= int(cv) <= n_samples:
            raise ValueError(f"cv must be from 2 to the number of samples, {n_samples}; got {cv}")
        cv = KFold(int(cv), shuffle=True, random_state=seed)
    rows = np.arange(n_samples)
    folds = [(rows[train], rows[test]) for train, test in check_cv(cv).split(rows)]
    if not folds or any(len(train) < 2 or len(test) < 1 for train, test in folds):
        raise ValueError("every fold needs at least 2 training samples and 1 held-out sample")
    return folds


def error_weights(data: Groups, schema: Schema) -> Floats:
    """(D,) what turns squared errors into shares of a group's mean variance, free of its units."""
    variance = column_statistics(data).variance * schema.kept / schema.scale**2
    totals = over_groups(np.add, variance, schema.sizes)
    return schema.kept / schema.scale**2 / np.repeat(totals / schema.kept_sizes, schema.sizes)


def fold_error(
    data: Groups, fold: Fold, weights: Floats, options: Options, resources: Resources
) -> float:
    """The root of the weighted mean squared error over the fold's observed cells."""
    train, test = data.take(fold[0]), data.take(fold[1])
    errors = np.concatenate(test.arrays, axis=1) - _predictions(train, test, options, resources)
    scored = ~np.isnan(errors) & (weights > 0)
    if not scored.any():
        return float("nan")
    return float(np.sqrt(np.mean((errors**2 * weights)[scored])))


def _predictions(train: Groups, test: Groups, options: Options, resources: Resources) -> Floats:
    """(rows, D). A group that is constant within the fold is predicted as that constant."""
    statistics, sizes = column_statistics(train), train.sizes
    predicted = np.tile(statistics.mean, (test.n_samples, 1))
    varies = over_groups(np.logical_or, statistics.varying, sizes)
    if varies.any():
        fitted, labels = np.flatnonzero(varies), train.names.group_labels()
        names = Names([labels[m] for m in fitted], (None,) * len(fitted), None)
        train = replace(
            train, arrays=tuple(train.arrays[m] for m in fitted), names=names, table_columns=None
        )
        training = prepare_training(train, options, resources.n_threads)
        state = fit_state_in_task(training, options, resources)
        arrays = [test.arrays[m] for m in fitted]
        predicted[:, np.repeat(varies, sizes)] = rowwise.predictions(state, None, False, arrays)
    return predicted
