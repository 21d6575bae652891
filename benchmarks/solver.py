"""The estimators' solver, with one start, beside one CCAGFA fit from the same K, and two peers."""

import argparse
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

from benchmarks.datasets import REAL_SETS, Dataset, real, synthetic, true_model_error
from benchmarks.fit_in_python import read_dataset
from benchmarks.methods import PEERS
from benchmarks.processes import Outcome, run_python, run_r, written
from benchmarks.reporting import (
    Report,
    add_r_threads,
    duration,
    formatted,
    parser_for,
    speed_summary,
)
from benchmarks.workloads import WORKLOADS

# Fewer data seeds where one R fit takes tens of seconds, or minutes.
_SEEDS = dict.fromkeys(WORKLOADS, 10) | {"many-lowrank": 3, "fmri": 3, "many-full": 1, "drug": 1}
_R_LIMITS = {"drug": 30.0}  # R had not converged there after 34 minutes
_ERROR_MARGIN = 0.005
_COLUMNS = (
    "data;seeds;R, s;ccagfa, s;ratio;R, MB;ccagfa, MB;bound ≥ R's;least gain in bound;R's error;"
    "ccagfa's error;true model's;worst error over R's;both hold;R's K;ccagfa's K;true K"
)


class _Result(NamedTuple):
    name: str
    r: list[Outcome]
    ours: list[Outcome]
    floors: list[float]
    peers: dict[str, Outcome]

    @property
    def ratio(self) -> float:
        """The median over the data seeds."""
        pairs = zip(self.r, self.ours, strict=True)
        ratios = [r.seconds / ours.seconds for r, ours in pairs]
        return math.nan if any(map(math.isnan, ratios)) else median(ratios)


def _datasets(args: argparse.Namespace) -> Iterator[tuple[str, list[int], Iterable[Dataset]]]:
    for name in args.only:
        if name in WORKLOADS:
            seeds = list(range(args.first_seed, args.first_seed + (args.seeds or _SEEDS[name])))
            yield name, seeds, map(synthetic, [name] * len(seeds), seeds)
        elif args.data and (args.data / name).is_dir():
            yield name, [], [real(args.data / name)]


def _measure(name: str, seeds: list[int], folders: list[Path], args: argparse.Namespace) -> _Result:
    ours = run_python("solver", folders, fill=0.1)
    if name in (earlier := dict(args.r_at_least)):
        r = [Outcome(seconds=earlier[name], out_of_time=True)] * len(folders)
    else:
        limit = args.r_limit or _R_LIMITS.get(name, math.inf)
        r = run_r(folders, threads=args.r_threads, limit=limit, fill=0.1)
    limit = round(max(args.peer_limit, 1.5 * ours[0].seconds))  # always enough to lose to
    peers = {peer: run_python(peer, folders[:1], limit=limit)[0] for peer in args.peers}
    floors = [
        true_model_error(name, seed, read_dataset(folder).test)
        for seed, folder in zip(seeds, folders, strict=False)
    ]
    return _Result(name, r, ours, floors, peers)


def _typical(outcomes: list[Outcome]) -> Outcome:
    """The median time, the first fit's memory and the mean error, unless a fit did not finish."""
    if unfinished := [o for o in outcomes if o.failure or o.out_of_time]:
        return unfinished[0]
    seconds, error = median(o.seconds for o in outcomes), fmean(o.error for o in outcomes)
    return outcomes[0]._replace(seconds=seconds, error=error)


def _factor_counts(outcomes: list[Outcome]) -> str | None:
    counts = Counter(o.n_factors for o in outcomes if o.n_factors is not None)
    return ", ".join(f"{K}" + f" (x{n})" * (n > 1) for K, n in sorted(counts.items())) or None


def _quality(result: _Result) -> tuple[list[object], list[object]]:
    """The cells on the bound, and those on the error, over the seeds where both sides finished."""
    pairs = [
        pair for pair in zip(result.r, result.ours, strict=True) if all(o.iterations for o in pair)
    ]
    if not pairs:
        return [None, None], [None, None]
    gains = [ours.bound - r.bound for r, ours in pairs]
    excess = [ours.error / r.error - 1 for r, ours in pairs]
    both = sum(g >= 0 and e <= _ERROR_MARGIN for g, e in zip(gains, excess, strict=True))
    return (
        [f"{sum(gain >= 0 for gain in gains)}/{len(pairs)}", min(gains)],
        [f"{max(excess):+.2%}", f"{both}/{len(pairs)}"],
    )


def _main_row(result: _Result) -> list[object]:
    r, ours = _typical(result.r), _typical(result.ours)
    bounds, errors = _quality(result)
    floor = fmean(result.floors) if result.floors else math.nan
    ratio = f"over {result.ratio:,.1f}" if r.out_of_time else result.ratio
    truth = WORKLOADS[result.name].true_factors if result.name in WORKLOADS else None
    return [
        *(result.name, len(result.ours), duration(r), duration(ours), ratio),
        *(r.peak_mb, ours.peak_mb, *bounds),
        *(formatted(error, ".4f") for error in (r.error, ours.error, floor)),
        *(*errors, _factor_counts(result.r), _factor_counts(result.ours), truth),
    ]


def _report_peers(results: list[_Result], peers: list[str], report: Report) -> None:
    columns = [f"{who}, {what}" for who in ("ccagfa", *peers) for what in ("s", "K", "error")]
    report.table("Peers, on the first data seed", ["data", *columns])
    for result in results:
        outcomes = [result.ours[0], *result.peers.values()]
        cells = [c for o in outcomes for c in (duration(o), o.n_factors, formatted(o.error, ".4f"))]
        report.row([result.name, *cells], {"data": result.name, **result.peers})


def _name_and_seconds(text: str) -> tuple[str, float]:
    name, seconds = text.split("=")
    return name, float(seconds)


def _arguments(argv: list[str]) -> argparse.Namespace:
    parser = parser_for("solver", __doc__, [*WORKLOADS, *REAL_SETS])
    add_r_threads(parser)
    add = parser.add_argument
    installed = [peer for peer, module in PEERS.items() if find_spec(module)]
    add("--data", type=Path, metavar="DIR", help="a folder for each real set, with a CSV a group")
    add("--seeds", type=int, help=f"data seeds for each workload (default: {_SEEDS})")
    add("--first-seed", type=int, default=0)
    add("--r-limit", type=float, metavar="S", help=f"stop R after S seconds (default: {_R_LIMITS})")
    add("--r-at-least", type=_name_and_seconds, nargs="+", default=[], metavar="NAME=S",
        help="skip R on NAME, and use a lower limit that you measured earlier")  # fmt: skip
    add("--peers", nargs="*", choices=PEERS, default=installed, help="default: those installed")
    add("--peer-limit", type=float, default=8.0, metavar="S",
        help="stop a peer after S seconds, or 1.5 times ccagfa's time if longer")  # fmt: skip
    args = parser.parse_args(argv)
    if args.data and not any((args.data / name).is_dir() for name in REAL_SETS):
        parser.error(f"{args.data} holds none of the folders {', '.join(REAL_SETS)}")
    return args


def main(argv: list[str]) -> None:
    args = _arguments(argv)
    report = Report(args.out)
    report.note_r(args.r_threads)
    report.note(
        "Times and ratios are medians over data seeds. Errors are mean RMSEs of predicting each "
        "group of held-out rows from the others. 'Both hold' counts the seeds with a bound of at "
        f"least R's and an error at most {_ERROR_MARGIN:.1%} above R's."
    )
    for name, seconds in args.r_at_least:
        report.note(f"R was not run on {name}: {seconds:g} s is a lower limit from an earlier run.")
    report.table("The solver beside R", _COLUMNS.split(";"))
    results = []
    for name, seeds, datasets in _datasets(args):
        with written(datasets) as folders:
            results.append(result := _measure(name, seeds, folders, args))
        report.row(_main_row(result), {**result._asdict(), "seeds": seeds, "ratio": result.ratio})
    workloads = [result for result in results if result.name in WORKLOADS]
    limited = any(o.out_of_time for result in workloads for o in result.r)
    report.note("Workloads. " + speed_summary({w.name: w.ratio for w in workloads}, limited))
    if args.peers:
        _report_peers(results, args.peers, report)
