"""The fits that people wait for: a table both long and wide, and real data with the defaults."""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.fit_in_python import peak_megabytes
from benchmarks.folders import group_files
from benchmarks.processes import ROOT, environment
from benchmarks.reporting import Report, parser_for

_SAMPLES, _SIZES, _FACTORS = 10_000, (3000, 2000, 200), 30
_FORMS = ("float64", "hidden", "float32", "sparse")
_REAL_SETS = ("nutrimouse", "breast_tcga_train", "mfeat", "cll_by_drug")
_ROWS_AT_ONCE = 500  # so that making the data does not set the peak of memory


def _cells(form: str, seed: int) -> list[Any]:
    """A single-cell study's shape. Factor k has strength k^-0.7, in about 60% of the groups."""
    from scipy import sparse

    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((_SAMPLES, _FACTORS))
    used = rng.random((len(_SIZES), _FACTORS)) < 0.6
    used[0, ~used.any(axis=0)] = True
    groups = []
    for size, on in zip(_SIZES, used, strict=True):
        W = rng.standard_normal((size, _FACTORS)) * on / np.arange(1, _FACTORS + 1) ** 0.7
        Y = np.empty((_SAMPLES, size), np.float32 if form == "float32" else float)
        parts = []
        for start in range(0, _SAMPLES, _ROWS_AT_ONCE):
            signal = Z[start : start + _ROWS_AT_ONCE] @ W.T
            rows = signal + rng.standard_normal(signal.shape)
            if form == "hidden":
                rows[rng.random(rows.shape) < 0.2] = np.nan
            if form == "sparse":  # about a tenth are ones; `Y` stays untouched
                parts.append(sparse.csr_array((rows > 2).astype(np.float32)))
            else:
                Y[start : start + _ROWS_AT_ONCE] = rows
        groups.append(sparse.vstack(parts, "csr") if parts else Y)
    return groups


def _timed_fit(groups: Any, repeats: int, **settings: Any) -> dict[str, Any]:
    from ccagfa import GroupFactorAnalysis

    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        n_factors = GroupFactorAnalysis(**settings).fit(groups).n_factors_
        seconds.append(time.perf_counter() - began)
    return {"seconds": median(seconds), "K": n_factors, "peak_mb": peak_megabytes()}


def _fit_cells(form: str, seed: str, repeats: str) -> dict[str, Any]:
    settings = {"n_factors": _FACTORS} if form == "sparse" else {}  # 0 and 1 have no true K
    return _timed_fit(_cells(form, int(seed)), int(repeats), **settings)


def _decompose_cells(seed: str, repeats: str) -> dict[str, Any]:
    """scikit-learn's PCA at its best: the data are joined and centred before the clock starts."""
    from sklearn.utils.extmath import randomized_svd

    Y, seconds = np.hstack(_cells("float64", int(seed))), []
    Y -= Y.mean(axis=0)
    for _ in range(int(repeats)):
        began = time.perf_counter()
        randomized_svd(Y, _FACTORS, random_state=0)
        seconds.append(time.perf_counter() - began)
    return {"seconds": median(seconds)}


def _fit_folder(folder: str, n_jobs: str, repeats: str) -> dict[str, Any]:
    from ccagfa import read_groups

    groups = read_groups(group_files(Path(folder)))
    return _timed_fit(groups, int(repeats), standardize=True, n_jobs=int(n_jobs))


_TASKS: dict[str, Any] = {"cells": _fit_cells, "pca": _decompose_cells, "folder": _fit_folder}


def _run(*arguments: object, threads: int | None = None) -> tuple[str, float]:
    """The output and seconds of a Python process; of a second one, if the first compiled."""
    command = [sys.executable, *map(str, arguments)]
    for _ in range(2):
        began = time.perf_counter()
        done = subprocess.run(
            command, env=environment(threads), cwd=ROOT, check=True, capture_output=True, text=True
        )
        if "compiling" not in done.stderr:
            break
    return done.stdout, time.perf_counter() - began


def _task(*arguments: object, threads: int | None = None) -> dict[str, Any]:
    return json.loads(_run("-m", __name__, *arguments, threads=threads)[0])


def _long_and_wide(forms: list[str], seed: int, repeats: int, report: Report) -> None:
    pca, megabytes = _task("pca", seed, repeats)["seconds"], 8e-6 * _SAMPLES * sum(_SIZES)
    report.note(f"randomized_svd takes {pca:.2f} s. As float64 the data are {megabytes:.0f} MB.")
    columns = ["input", "seconds", "times the PCA's", "peak MB", "times the float64 data", "K"]
    report.table(f"{_SAMPLES:,} samples by {sum(_SIZES):,} features", columns)
    for form in forms:
        seconds, K, peak = _task("cells", form, seed, repeats).values()
        cells = [form, seconds, seconds / pca, peak, peak / megabytes, K]
        report.row(cells, dict(zip(columns, cells, strict=True)))


def _real_sets(folders: list[Path], repeats: int, report: Report) -> None:
    columns = ["data", "K", "one core, s", "all cores, s", "ccagfa fit, files to report, s"]
    report.table("Real data, standardised, with the defaults", columns)
    for folder in folders:
        one = _task("folder", folder, 1, repeats, threads=1)
        every = _task("folder", folder, -1, repeats)
        with TemporaryDirectory() as parent:
            options = ["--standardize", "--overwrite", "--out", Path(parent, "results")]
            _, whole = _run("-m", "ccagfa", "fit", *group_files(folder), *options)
        cells = [folder.name, one["K"], one["seconds"], every["seconds"], whole]
        report.row(cells, dict(zip(columns, cells, strict=True)))


def main(argv: list[str]) -> None:
    parser = parser_for("waiting", __doc__, [*_FORMS, *_REAL_SETS])
    parser.add_argument("--data", type=Path, metavar="DIR", help="a folder for each real set")
    parser.add_argument("--seed", type=int, default=0, help="of the simulated data")
    parser.add_argument("--repeats", type=int, default=3, help="of each fit; the median counts")
    args = parser.parse_args(argv)
    report = Report(args.out)
    if forms := [name for name in args.only if name in _FORMS]:
        _long_and_wide(forms, args.seed, args.repeats, report)
    if args.data:
        folders = [args.data.resolve() / name for name in args.only if name in _REAL_SETS]
        _real_sets([folder for folder in folders if folder.is_dir()], args.repeats, report)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_TASKS[sys.argv[1]](*sys.argv[2:])))
