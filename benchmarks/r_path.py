"""The R-named functions beside CCAGFA, from the same seed and for the same iterations."""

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
_FIRST_FIT = """
from benchmarks.workloads import WORKLOADS
from ccagfa import GFA, set_seed
set_seed(1)
GFA(WORKLOADS["cca"].split()[0], WORKLOADS["cca"].n_factors, {"verbose": 0})
"""


def _compare(name: str, r_threads: int, cap: int | None, report: Report) -> float:
    with written([synthetic(name, 0)]) as folders:
        [r] = run_r(folders, threads=r_threads, max_iter=cap or 100_000, fill=1.0)
        iterations = r.iterations or cap or _ITERATIONS_WITHOUT_R
        [port] = run_python("r-path", folders, iterations=iterations, fill=1.0)
    ratio = r.seconds / port.seconds
    count = f"{iterations}{' (capped)' if iterations == cap else ''}"
    gap = formatted(abs(port.bound / r.bound - 1), ".0e")
    factors = f"{r.n_factors or '-'}, {port.n_factors}"
    report.row(
        [name, count, duration(r), duration(port), ratio, r.peak_mb, port.peak_mb, factors, gap],
        {"workload": name, "r": r, "ccagfa": port, "ratio": ratio},
    )
    return ratio


def _start_up(report: Report) -> None:
    report.table("A new process that imports ccagfa and fits cca", ["Numba's cache", "seconds"])
    with TemporaryDirectory() as cache:
        env = {**environment(), "NUMBA_CACHE_DIR": cache}
        for state in "cold", "warm":
            start = time.perf_counter()
            command = [sys.executable, "-c", _FIRST_FIT]
            subprocess.run(command, env=env, cwd=ROOT, check=True, capture_output=True)
            seconds = time.perf_counter() - start
            report.row([state, seconds], {"cache": state, "seconds": seconds})


def main(argv: list[str]) -> None:
    parser = parser_for("r-path", __doc__, [*WORKLOADS, "start-up"])
    add_r_threads(parser)
    parser.add_argument("--cap", type=int, help=f"most iterations (default: {_CAPS})")
    args = parser.parse_args(argv)
    report = Report(args.out)
    if names := [name for name in args.only if name in WORKLOADS]:
        report.note_r(args.r_threads)
        report.note(
            "R runs with its defaults, until it converges or is capped; ccagfa then runs as many "
            "iterations. Times are warm; memory is the peak of the whole process."
        )
        columns = (
            "workload;iterations;R, s;ccagfa, s;ratio;R, MB;ccagfa, MB;K (R, ccagfa);bound gap"
        )
        report.table("The R path", columns.split(";"))
        ratios = {n: _compare(n, args.r_threads, args.cap or _CAPS.get(n), report) for n in names}
        report.note(speed_summary(ratios))
    if "start-up" in args.only:
        _start_up(report)
