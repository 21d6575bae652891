"""Use an installed ccagfa as a new user would. check_wheel runs this, given the checkout's path."""

import os
import subprocess
import sys
from pathlib import Path

import ccagfa_widgets
import numpy as np
import pandas as pd

import ccagfa

SITE = Path(ccagfa.__file__).parent.parent


def check_files(checkout: Path) -> None:
    assert checkout not in SITE.parents, "ccagfa was imported from the checkout"
    assert not os.access(SITE / "ccagfa", os.W_OK), "site-packages can be written to"
    for source, package in ("ccagfa", "ccagfa"), ("widgets", "ccagfa_widgets"):
        tracked = subprocess.check_output(["git", "ls-files"], cwd=checkout / source, text=True)
        absent = [name for name in tracked.splitlines() if not (SITE / package / name).exists()]
        assert not absent, f"the wheel lacks {absent}"


def check_command_line() -> None:
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(80, 2))
    for name in "ab":
        values = Z @ rng.normal(size=(2, 6)) + 0.1 * rng.normal(size=(80, 6))
        pd.DataFrame(values).add_prefix(name).add_prefix("s", axis=0).to_csv(f"{name}.csv")
    for command in (
        "demo",
        "fit a.csv b.csv --out fit",
        "predict fit/model.npz a.csv --out predicted.csv",
    ):
        subprocess.run(["ccagfa", *command.split()], check=True)
    assert "factor2" in Path("fit/report.html").read_text(encoding="utf-8")
    predicted, true = (pd.read_csv(name, index_col=0) for name in ("predicted.csv", "b.csv"))
    assert (predicted - true).std().max() < 0.3


def check_widgets() -> None:
    model = ccagfa.load("fit/model.npz")
    thresholds = ccagfa_widgets.ThresholdExplorer(model)
    thresholds.threshold = 0.01
    assert thresholds.trimmed.n_factors_ == 2
    for widget in thresholds, ccagfa_widgets.FactorInspector(model), ccagfa_widgets.explore(model):
        assert not widget.error, widget.error


def check_r_named_functions() -> None:
    groups = [pd.read_csv(f"{name}.csv", index_col=0) for name in "ab"]
    ccagfa.set_seed(1)
    model = ccagfa.CCA([Y - Y.mean() for Y in groups], 4, {"verbose": 0})
    assert ccagfa.CCAtrim(model).K == 2


if __name__ == "__main__":
    check_files(Path(sys.argv[1]))
    check_command_line()
    check_widgets()
    check_r_named_functions()
