"""Threads over blocks of work, each with single-threaded BLAS.

Plain threads around `nogil` kernels survive a fork and concurrent callers, which Numba's own
thread pool does not. Work is cut by its size alone, so results never depend on the thread count.
"""

import operator
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ccagfa._arrays import Floats

_Result = TypeVar("_Result")
_FLOPS_WORTH_A_THREAD = 4e6  # about 0.2 ms, a few times the cost of a hand-over
_FLOPS_BETWEEN_SIGNALS = 4e9  # so that Ctrl-C is seen within a fraction of a second
_MOST_PARTS = 16


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def total(parts: Iterable[Floats]) -> Floats:
    """The sum of some arrays, accumulated in the first."""
    return reduce(operator.iadd, parts)


def is_small(flops: float) -> bool:
    """Whether work of this cost is done in one piece."""
    return flops <= 2 * _FLOPS_WORTH_A_THREAD


def _parts(n_items: int, flops: float, step: int) -> list[tuple[int, int]]:
    """A power of two of ranges, whose ends are multiples of `step`."""
    count = 1
    while count < _MOST_PARTS and flops > _FLOPS_WORTH_A_THREAD * 2 * count**3:
        count *= 2
    count = max(count, int(flops / _FLOPS_BETWEEN_SIGNALS))
    length = -(-n_items // (count * step)) * step
    return [(start, min(start + length, n_items)) for start in range(0, n_items, length)]


class Workers:
    """Runs `task(start, stop)` over ranges that cover some items."""

    def __init__(self, n_threads: int = 1) -> None:
        self._n_threads = n_threads
        self._pool: ThreadPoolExecutor | None = None

    def run(
        self, task: Callable[[int, int], _Result], n_items: int, flops: float, step: int = 1
    ) -> list[_Result]:
        """The results of each range, in order. `flops` is the cost of all the items."""
        if is_small(flops) or n_items <= step:
            return [task(0, n_items)]
        parts = _parts(n_items, flops, step)
        if self._n_threads == 1:
            return [task(*part) for part in parts]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._n_threads - 1, "ccagfa")
        futures = [self._pool.submit(task, *part) for part in parts[1:]]
        results = {0: task(*parts[0])}
        for index in range(len(parts) - 1, 0, -1):  # take back what no thread has begun
            if futures[index - 1].cancel():
                results[index] = task(*parts[index])
        return [results[i] if i in results else futures[i - 1].result() for i in range(len(parts))]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401  (the controller sees loaded libraries only)

    return ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """The limit is process-wide, so the first fit to start sets it and the last to end lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


single_threaded_blas = _SingleThreadedBlas()


@contextmanager
def worker_threads(n_threads: int | None = None) -> Iterator[Workers]:
    """Workers on `n_threads` threads, or on every core."""
    workers = Workers(n_threads or available_cores())
    with single_threaded_blas:
        try:
            yield workers
        finally:
            workers.close()
