"""Time and peak memory of fitting a table too tall for memory, as a memory map and on Dask."""

import multiprocessing
import shutil
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any, NamedTuple

import numpy as np

from benchmarks.datasets import true_loadings
from benchmarks.fit_in_python import peak_megabytes
from benchmarks.reporting import Report, parser_for
from benchmarks.workloads import WORKLOADS

_TALL = WORKLOADS["tall"]
_WIDTH = sum(_TALL.group_sizes)
_BLOCK_ROWS = 100_000
_SLICE_ROWS = 500_000


class _Result(NamedTuple):
    n_factors: int
    fit_seconds: float
    transform_seconds: float
    mean_square: float  # of the factors: a little under 1
    peak_mb: float  # of the process that called fit
    worker_peak_mb: float | None = None


def _write(path: Path, n_rows: int) -> None:
    """The model of the workload "tall", with column means of 100, as float32."""
    rng, W = np.random.default_rng(0), np.vstack(true_loadings("tall", 0)).astype(np.float32)
    with path.open("wb") as file:
        for start in range(0, n_rows, _BLOCK_ROWS):
            rows = min(_BLOCK_ROWS, n_rows - start)
            block = rng.standard_normal((rows, _WIDTH), np.float32)
            block += rng.standard_normal((rows, W.shape[1]), np.float32) @ W.T + 100
            block.tofile(file)


def _measure(X: Any, sum_of_squares: Callable[[Any], float]) -> _Result:
    from ccagfa import GroupFactorAnalysis

    model = GroupFactorAnalysis(groups=_TALL.group_sizes, verbose=False)
    model.fit(np.array(X[:1000]))  # loads the kernels
    start = time.perf_counter()
    model.fit(X)
    fitted = time.perf_counter()
    mean_square = sum_of_squares(model) / (len(X) * model.n_factors_)
    seconds = fitted - start, time.perf_counter() - fitted
    return _Result(model.n_factors_, *seconds, float(mean_square), peak_megabytes())


def _from_memory_map(path: Path, n_rows: int) -> _Result:
    X = np.memmap(path, np.float32, "r", shape=(n_rows, _WIDTH))
    slices = [X[start : start + _SLICE_ROWS] for start in range(0, n_rows, _SLICE_ROWS)]
    return _measure(X, lambda model: sum((model.transform(rows) ** 2).sum() for rows in slices))


def _read_block(path: Path, n_rows: int, block_id: tuple[int, int]) -> np.ndarray:
    start = block_id[0] * _BLOCK_ROWS
    count = min(_BLOCK_ROWS, n_rows - start) * _WIDTH
    return np.fromfile(path, np.float32, count, offset=4 * start * _WIDTH).reshape(-1, _WIDTH)


def _on_dask(path: Path, n_rows: int) -> _Result:
    import dask.array as da
    from distributed import Client, LocalCluster

    chunks = da.core.normalize_chunks((_BLOCK_ROWS, -1), (n_rows, _WIDTH))
    X = da.map_blocks(_read_block, path, n_rows, chunks=chunks, meta=np.empty((0, 0), np.float32))
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=path.parent,
        ) as cluster,
        Client(cluster) as client,
    ):
        result = _measure(X, lambda model: (model.transform(X) ** 2).sum().compute())
        return result._replace(worker_peak_mb=max(client.run(peak_megabytes).values()))


_SOURCES = {"memory-map": _from_memory_map, "dask": _on_dask}


def main(argv: list[str]) -> int:
    parser = parser_for("scale-out", __doc__, list(_SOURCES))
    parser.add_argument("--rows", type=int, default=10_000_000, help="(default: %(default)s)")
    options = parser.parse_args(argv)
    n_bytes = 4 * options.rows * _WIDTH
    if options.rows < 1000:
        parser.error("--rows must be at least 1000")
    if n_bytes > shutil.disk_usage(gettempdir()).free:
        parser.error(f"the table needs {n_bytes / 1e9:.1f} GB in {gettempdir()}; set TMPDIR")
    report = Report(options.out)
    report.note(
        f"{options.rows:,} x {_WIDTH} float32 ({n_bytes / 1e9:.1f} GB) in a file just written, "
        f"with {_TALL.true_factors} factors. The map is transformed {_SLICE_ROWS:,} rows at a "
        "time. Dask has two worker processes of one thread."
    )
    columns = ["source", "K", "fit s", "transform s", "mean Z²", "peak MB", "worker's peak MB"]
    report.table("Tall data", columns)
    with TemporaryDirectory(prefix="ccagfa-bench-") as folder:
        path = Path(folder, "table")
        _write(path, options.rows)
        for name in options.only:
            if name == "dask" and not find_spec("distributed"):
                report.note("Dask is not installed: pip install '.[dask]'.")
                continue
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                result = fresh.submit(_SOURCES[name], path, options.rows).result()
            report.row([name, *result], {"source": name, **result._asdict()})
    return 0
