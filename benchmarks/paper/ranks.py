"""Choosing the rank of 50 groups and 30 factors, whose true rank is 2, 6 or 10."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from benchmarks.paper.data import low_rank_data
from benchmarks.paper.models import estimator
from ccagfa import select_rank

TRUE_RANKS = (2, 6, 10)


class Sweep(NamedTuple):
    table: pd.DataFrame  # of `select_rank`, without its times
    choices: dict[str, int | str | None]  # by rule


def sweep(true_rank: int, seed: int, ranks: Sequence[int] | None = None) -> Sweep:
    selection = select_rank(low_rank_data(true_rank, seed).groups, ranks, estimator=estimator())
    choices = {
        "least error (the paper's)": selection.table["cv_error"].idxmin(),
        "cv": selection.cv_rank,
        "elbow": selection.elbow_rank,
    }
    return Sweep(selection.table.drop(columns="seconds"), choices)


def automatic_rank(true_rank: int, seed: int) -> int | str:
    return estimator(rank="auto").fit(low_rank_data(true_rank, seed).groups).rank_
