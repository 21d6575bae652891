"""The R-named functions beside CCAGFA, from the same seed and for the same iterations."""

import os
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from benchmarks.datasets import synthetic
from benchmarks.processes import ROOT, environment, run_python, run_r, written
from benchmarks.reporting import (
    Report,
    add_r_threads,
    duration,
    formatted,
    parser_for,
    speed_summary,
)
from benchmarks.workloads import WORKLOADS

_CAPS = {"many-full": 300, "drug": 10}  # R needs minutes for these, and over half an hour
_ITERATIONS_WITHOUT_R = 100
_COLUMNS = (
    "workload;iterations;R, s;R's threads;ccagfa, s;ratio;R, MB;ccagfa, MB;K (R, ccagfa);bound gap"
)
_DATA = (
    "import ccagfa; from benchmarks.workloads import WORKLOADS; Y = WORKLOADS['three'].split()[0]"
)
_FIRST_FITS = {
    "GFA": f"{_DATA}; ccagfa.set_seed(1); ccagfa.GFA(Y, 12, {{'verbose': 0}})",
    "GroupFactorAnalysis": f"{_DATA}; ccagfa.GroupFactorAnalysis().fit(Y)",
    "GroupFactorAnalysis(rank=1)": f"{_DATA}; ccagfa.GroupFactorAnalysis(rank=1).fit(Y)",
    "ccagfa demo": "import sys, ccagfa._cli as cli; sys.argv[1:] = ['demo']; sys.exit(cli.main())",
}


def _compare(name: str, seed: int, r_threads: int | None, cap: int | None, report: Report) -> float:
    with written([synthetic(name, seed)]) as folders:
        [r] = run_r(folders, threads=r_threads, max_iter=cap or 100_000, fill=1.0)
        iterations = r.iterations or cap or _ITERATIONS_WITHOUT_R
        [port] = run_python("r-path", folders, iterations=iterations, fill=1.0)
    ratio = r.seconds / port.seconds
    count = f"{iterations}{' (capped)' if iterations == cap else ''}"
    gap = formatted(abs(port.bound / r.bound - 1), ".0e")
    factors = f"{r.n_factors or '-'}, {port.n_factors}"
    report.row(
        [
            name,
            count,
            duration(r),
            r.threads,
            duration(port),
            ratio,
            r.peak_mb,
            port.peak_mb,
            factors,
            gap,
        ],
        {"workload": name, "r": r, "ccagfa": port, "ratio": ratio},
    )
    return ratio


def _start_up(report: Report) -> None:
    columns = ["program", "first run, s", "notices", "later run, s"]
    report.table("A new process, from its start to its end", columns)
    for name, program in _FIRST_FITS.items():
        with TemporaryDirectory() as cache:
            (first, notices), (later, _) = (_run_program(program, cache) for _ in range(2))
        cells = [name, first, notices, later]
        report.row(cells, dict(zip(columns, cells, strict=True)))


def _run_program(program: str, cache: str) -> tuple[float, int]:
    """Its seconds, and how often it said that it was compiling."""
    path = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    env = {**environment(), "NUMBA_CACHE_DIR": cache, "PYTHONPATH": path}
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-c", program]
        done = subprocess.run(command, env=env, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start, done.stderr.count(b"compiling")


def main(argv: list[str]) -> None:
    parser = parser_for("r-path", __doc__, [*WORKLOADS, "start-up"])
    add_r_threads(parser)
    parser.add_argument("--cap", type=int, help=f"most iterations (default: {_CAPS})")
    parser.add_argument("--seed", type=int, default=0, help="of the data (default: 0)")
    args = parser.parse_args(argv)
    report = Report(args.out)
    if names := [name for name in args.only if name in WORKLOADS]:
        report.note_r(args.r_threads)
        report.note(
            "R runs with its defaults, until it converges or is capped; ccagfa then runs as many "
            "iterations. Times are warm; memory is the peak of the whole process."
        )
        report.table("The R path", _COLUMNS.split(";"))
        ratios = {
            n: _compare(n, args.seed, args.r_threads, args.cap or _CAPS.get(n), report)
            for n in names
        }
        report.note(speed_summary(ratios))
    if "start-up" in args.only:
        _start_up(report)
