"""The synthetic experiments of Klami, Virtanen, Leppäaho and Kaski (2015): tables and figures."""

import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.paper import tables
from benchmarks.paper.cases import Cases
from benchmarks.processes import ROOT
from benchmarks.reporting import Report, parser_for

# Name: what runs it, and on how many data sets by default.
_EXPERIMENTS = {
    "subsets": (tables.report_subsets, 50),
    "many-groups": (tables.report_many_groups, 50),
    "ranks": (tables.report_ranks, 10),
}


def main(argv: list[str]) -> int:
    parser = parser_for("paper", __doc__, list(_EXPERIMENTS))
    defaults = ", ".join(f"{count} for {name}" for name, (_, count) in _EXPERIMENTS.items())
    parser.add_argument("--data-sets", type=int, metavar="N",
                        help=f"data sets a case (default: {defaults})")  # fmt: skip
    parser.add_argument("--figures", type=Path, default=ROOT / "build", metavar="FOLDER",
                        help="where the PNG files go (default: %(default)s)")  # fmt: skip
    parser.add_argument("--cache", type=Path, metavar="FOLDER",
                        help="keep and reuse finished cases, even if the code changes")  # fmt: skip
    options = parser.parse_args(argv)
    if options.data_sets is not None and options.data_sets < 1:
        parser.error(f"--data-sets must be at least 1; got {options.data_sets}")
    report = Report(options.out)
    options.figures.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        run, count = _EXPERIMENTS[name]
        with threadpool_limits(1), warnings.catch_warnings():
            # Only the signal differs between features: the noise is equal, as the model assumes.
            warnings.filterwarnings("ignore", "Feature scales differ")
            figure = run(report, Cases(options.data_sets or count, options.cache))
        figure.savefig(options.figures / f"paper-{name}.png", dpi=110)
    return 0
