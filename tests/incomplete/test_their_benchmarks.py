"""The imputation and scale-out benchmarks, on data small enough for a test."""

import json
import time

import numpy as np
import pandas as pd

from benchmarks import imputation, scale_out
from benchmarks.workloads import Workload


def table_in(path):
    (rows,) = json.loads(path.read_text())["tables"].values()
    return rows


def test_imputation_scores_every_kind_of_hole(tmp_path):
    (tmp_path / "mfeat").mkdir()
    for m, Y in enumerate(Workload(90, (8, 8), 2, 4).split(1)[0]):
        pd.DataFrame(Y).to_csv(tmp_path / "mfeat" / f"group{m}.csv")
    out = tmp_path / "out.json"
    imputation.main(
        ["--data", str(tmp_path), "--only", "mfeat", "--limit", "0.2", "--out", str(out)]
    )
    rows = table_in(out)
    assert [row["hidden"] for row in rows] == list(imputation.HOLES)
    assert 0.3 < rows[0]["ccagfa"]["error"] < 0.9


def test_a_peer_is_stopped_at_the_limit_and_scored_as_it_stands():
    def slow(visible, seed):
        return lambda: time.sleep(600), lambda: (np.zeros((1, 2)), None)

    case = [np.array([[1.0, np.nan]])], [np.array([[1.0, 3.0]])]
    outcome = imputation._run(slow, [case], 0.01)
    assert (outcome.out_of_time, outcome.error) == (True, 3.0)


def test_scale_out_finds_the_factors_of_a_memory_map(tmp_path):
    scale_out.main(
        ["--only", "memory-map", "--rows", "170000", "--out", str(tmp_path / "out.json")]
    )
    (row,) = table_in(tmp_path / "out.json")
    assert row["n_factors"] == 10
    assert 0.9 < row["mean_square"] < 1
