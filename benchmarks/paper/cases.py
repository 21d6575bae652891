"""Running a case on many data sets, and keeping the finished ones if asked."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

Result = TypeVar("Result")


class Cases:
    """Seeds count from 0. A kept result is found by its function's name and arguments alone."""

    def __init__(self, n_data_sets: int, cache: Path | None = None) -> None:
        self.n_data_sets, self._cache = n_data_sets, cache

    def each(
        self, case: Callable[..., Result], *args: Any, most: int | None = None
    ) -> list[Result]:
        """`case(*args, seed)` for every data set, or for the first `most`."""
        return [self._one(case, *args, seed) for seed in range(self.n_data_sets)[:most]]

    def _one(self, case: Callable[..., Result], *args: Any) -> Result:
        if self._cache is None:
            return case(*args)
        path = self._cache / f"{quote('-'.join(map(str, (case.__name__, *args))), safe='')}.pickle"
        if not path.exists():
            self._cache.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(case(*args)))
        return pickle.loads(path.read_bytes())
