"""The benchmarks measure what they say. No test here judges a time."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks import datasets, limits
from benchmarks.__main__ import main
from benchmarks.processes import r_description, run_python, written
from benchmarks.workloads import WORKLOADS, Workload
from ccagfa import GFA, GFApred, set_seed


def test_the_held_out_error_is_that_of_gfapred():
    train, test, K, _ = datasets.synthetic("three", 0)
    set_seed(1)
    model = GFA(train, K, {"verbose": 0, "addednoise": 0})
    predicted = [GFApred(np.arange(3) != m, test, model).Y[m] for m in range(3)]
    gains = [tau * WW for tau, WW in zip(model.tau, model.WW, strict=True)]
    error = datasets.held_out_error(test, model.W, model.tau, gains)
    assert error == pytest.approx(datasets.rmse(predicted, test), rel=1e-10)


def test_the_true_loadings_generated_the_data():
    Y = np.hstack(datasets.synthetic("many-full", 4).train)
    W = np.vstack(datasets.true_loadings("many-full", 4))
    residual = Y.T - W @ np.linalg.lstsq(W, Y.T)[0]
    assert residual.var() == pytest.approx(1, abs=0.1)


def test_real_data_are_split_and_scaled_by_the_training_rows(tmp_path):
    (folder := tmp_path / "nutrimouse").mkdir()
    pd.DataFrame({"x": [1, 2, 3, 12], "constant": [5, 5, 5, 6]}).to_csv(folder / "a.csv")
    pd.DataFrame({"label": list("abcd")}).to_csv(folder / "labels.csv")
    data = datasets.real(folder)
    np.testing.assert_equal((data.train, data.test), ([[[-1], [0], [1]]], [[[10]]]))


def test_the_flop_count_of_tall_data():
    once, iteration = 100 * 10**2, 4 * 10 * 10 * 3 + 4 * 20 * 3**2 + 2 * 3**3
    assert limits.flops(Workload(100, (4, 6), 1, 3), [3, 3]) == once + 2 * iteration


def test_a_method_that_runs_out_of_time_is_reported_as_such():
    with written([datasets.synthetic("cca", 0)]) as folders:
        [outcome] = run_python("r-path", folders, iterations=10**9, limit=0.05)
    assert (outcome.out_of_time, outcome.seconds) == (True, 0.05)


def test_the_solver_section_prints_and_saves_its_table(tmp_path, capsys):
    out = tmp_path / "solver.json"
    assert main(["solver", "--only", "cca", "--seeds", "1", "--out", str(out), "--peers"]) == 0
    assert "| cca | 1 |" in capsys.readouterr().out
    [row] = json.loads(out.read_text())["tables"]["The solver beside R"]
    assert row["ours"][0]["n_factors"] == WORKLOADS["cca"].true_factors
    assert row["floors"][0] < row["ours"][0]["error"] < 1.02 * row["floors"][0]
    assert (row["ratio"] is None) == (r_description() is None)


def test_an_unknown_section_lists_the_known_ones(capsys):
    assert main(["speed"]) == 2
    assert "r-path, solver" in capsys.readouterr().err
