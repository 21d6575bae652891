"""Independent fits, on threads or on whichever backend joblib has been given."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from ccagfa._engine.threads import available_cores, single_threaded_blas
from ccagfa._estimators.monitor import Monitor
from ccagfa._groups.memory import how_many_fit

_Result = TypeVar("_Result")


class Resources(NamedTuple):
    """What a task may use."""

    monitor: Monitor
    n_jobs: int | None = None  # the estimators' parameter

    @property
    def n_threads(self) -> int:
        n_jobs = self.n_jobs or get_active_backend()[1] or -1
        cores = available_cores()
        return min(n_jobs, cores) if n_jobs > 0 else max(1, cores + 1 + n_jobs)


def run_tasks(
    function: Callable[[Any, Any, Resources], _Result],
    data: Any,
    tasks: Sequence[Any],
    resources: Resources,
    bytes_each: int,
) -> Generator[_Result, None, None]:
    """Yield `function(data, task, resources)` for each task, in order.

    `data` is an argument of its own, the same object in every call, so that Dask sends it once.
    """
    monitor = resources.monitor
    monitor.expect(len(tasks))
    with closing(_results(function, data, tasks, resources, bytes_each)) as results:
        for result in results:
            monitor.fit_done()
            yield result


def _results(
    function: Callable[[Any, Any, Resources], _Result],
    data: Any,
    tasks: Sequence[Any],
    resources: Resources,
    bytes_each: int,
) -> Generator[_Result, None, None]:
    if len(tasks) == 1:
        yield function(data, tasks[0], resources)
        return
    backend, configured = get_active_backend(prefer="threads")
    local = getattr(backend, "supports_sharedmem", False)
    n_jobs, n_threads = resources.n_jobs or configured or -1, 1
    if local:
        n_jobs = how_many_fit(bytes_each, min(resources.n_threads, len(tasks)))
        n_threads = resources.n_threads // n_jobs
    share = Resources(resources.monitor, n_threads)
    streams = getattr(backend, "supports_return_generator", False)
    parallel = Parallel(n_jobs, prefer="threads", return_as="generator" if streams else "list")
    results = parallel(delayed(_run)(function, data, task, share) for task in tasks)
    try:
        for result in results:  # noqa: UP028  (`yield from` would close it before it is drained)
            yield result
    except BaseException:  # Ctrl-C, a failed task or a reader who has left: threads must not go on
        resources.monitor.stop()
        if local:
            with suppress(Exception):
                list(results)
        raise


def _run(function: Callable[..., _Result], data: Any, task: Any, resources: Resources) -> _Result:
    with single_threaded_blas:  # or rounding would depend on what else is running
        return function(data, task, resources)
