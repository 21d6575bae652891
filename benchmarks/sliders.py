"""How long each slider of the widgets takes to answer: `python -m benchmarks.sliders`.

An answer is the time in the kernel from a control's new value until every picture that depends on
it has been drawn, in all three tabs of `explore`. The widgets keep no pictures, so each position
costs what it costs on a first visit. Sending them to the browser, and its painting, are left out.
"""

import argparse
import gc
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import ipywidgets
import numpy as np
from ccagfa_widgets import Playground, explore
from ccagfa_widgets._threshold_charts import RULERS

from benchmarks.workloads import WORKLOADS

TARGET_MS = 150


class Slider(NamedTuple):
    name: str
    widget: Any
    trait: str
    positions: Sequence[Any]


def _descendants(widget: ipywidgets.Widget) -> Iterator[Any]:
    yield widget
    for child in getattr(widget, "children", ()):
        yield from _descendants(child)


def _pictures(widget: ipywidgets.Widget) -> list[str]:
    return [part.value for part in _descendants(widget) if isinstance(part, ipywidgets.HTML)]


def answer_times(slider: Slider, clock: Callable[[], float]) -> list[float]:
    """Milliseconds for each position, set through the control as the browser would set it."""
    widget, times = slider.widget, []
    name = f"ccagfa-set-{slider.trait}"
    control = next(part for part in _descendants(widget) if name in part._dom_classes)
    gc.collect()  # of what imports and fits left behind, which is not the slider's doing
    for position in slider.positions:
        if position == control.value:
            continue
        before, began = _pictures(widget), clock()
        control.value = position
        if isinstance(widget, Playground):
            widget.wait()
        times.append(1000 * (clock() - began))
        if widget.error or _pictures(widget) == before:
            raise RuntimeError(
                f"{slider.name} at {position!r}: {widget.error or 'nothing changed'}"
            )
    return times


def _explorer_sliders(workload_name: str) -> Iterator[Slider]:
    workload = WORKLOADS[workload_name]
    groups, _ = workload.split(n_test=1)
    labels = {"kind": np.arange(workload.n_samples) % 4, "signal": groups[0][:, 0]}
    ranks: list[Any] = [*range(min(len(groups), 5)), "full"]
    explorer = explore(groups, labels, ranks=ranks, cv=2, n_factors=workload.n_factors).wait()
    yield Slider("rank", explorer.ranks, "rank", [*ranks, ranks[-2]])
    thresholds, factors = explorer.thresholds, explorer.factors
    yield Slider("threshold", thresholds, "threshold", [*RULERS["trim"].stops(), 1e-3])
    yield Slider("rule", thresholds, "rule", ["alpha"])
    yield Slider("largest alpha", thresholds, "max_alpha", [*RULERS["alpha"].stops(), 10.0])
    names = [f"factor{k + 1}" for k in range(explorer.trimmed.n_factors_)]
    yield Slider("factor", factors, "factor", names)
    yield Slider("top features", factors, "n_top", range(1, 21))
    explorer.close()


def _playground_sliders() -> Iterator[Slider]:
    playground = Playground().wait()
    yield Slider("playground: samples", playground, "n_samples", [10, 20, 100, 300, 1000, 50])
    yield Slider("playground: features", playground, "n_features", [2, 5, 20, 30, 10])
    yield Slider("playground: noise", playground, "noise", [0.1, 0.5, 2, 3, 4, 1])
    yield Slider("playground: sharing", playground, "sharing", ["", "A", "AC", "ABC"])
    playground.close()


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", choices=WORKLOADS, default="fmri")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not idle")
    options = parser.parse_args(argv)
    clock = time.process_time if options.cpu_time else time.perf_counter
    print(f"| slider ({options.workload}) | moves | median ms | worst ms | within {TARGET_MS} ms |")
    print("|---|--:|--:|--:|---|")
    for sliders in (_explorer_sliders(options.workload), _playground_sliders()):
        for slider in sliders:
            times = answer_times(slider, clock)
            median, worst = statistics.median(times), max(times)
            verdict = "yes" if worst <= TARGET_MS else "no"
            print(f"| {slider.name} | {len(times)} | {median:.0f} | {worst:.0f} | {verdict} |")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
