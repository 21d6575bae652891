"""Lazy compilation with a disk cache, and a notice while it happens."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ENGINE = Path(__file__).parent / "_engine"

# Numba's annotation keeps the typing context among an intrinsic's arguments; callers omit it.
intrinsic: Any = numba.extending.intrinsic


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()


@cache
def _announce(remark: str) -> None:
    print(f"ccagfa: compiling for this machine ({remark})", file=sys.stderr)


class _Cache(FunctionCache):
    """Numba's cache, which alone would miss an edit to a callee in another file."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        folder = Path(inspect.getfile(self._py_func)).parent
        watched = (folder, _ENGINE, _ENGINE / "kernels", _ENGINE / "lbfgsb")
        return (*super()._index_key(sig, codegen), *map(_digest, watched))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, for half a second. Cached code needs only its
        # memory runtime.
        rtsys.initialize(target_context)
        loaded = None
        with self._guard_against_spurious_io_errors():
            loaded = self._load_overload(sig, target_context)
        if loaded is None:
            _announce("once; later runs start at once")
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full or read-only disk only costs the next process time
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("in every run, until NUMBA_CACHE_DIR names a folder that can be written")


def _compile(function: _Function, **options: Any) -> _Function:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # Numba found no folder that it can write to
        dispatcher._cache = _NoCache()
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first call, without the GIL.

    A kernel may call kernels of its own folder, `_engine`, `_engine/kernels` and
    `_engine/lbfgsb`, which the cache watches.
    """
    return _compile(function, fastmath=False, no_cfunc_wrapper=True)


def vector_kernel(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered so that they vectorise. NaN still works."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, no_cfunc_wrapper=True)


def fused_kernel(function: _Function) -> _Function:
    """A `kernel` that keeps its order of operations but may fuse a multiply with an add."""
    return _compile(function, fastmath={"contract"}, no_cfunc_wrapper=True)


def compile_compactly() -> None:
    """Called first in a kernel, stops LLVM from unrolling and vectorising that kernel's loops.

    Where they are short, scalar or already in vector lanes, that only costs seconds of compiling.
    """


numba.extending.type_callable(compile_compactly)(lambda _context: lambda: numba.types.void)


@numba.extending.lower_builtin(compile_compactly)
def _optimise_for_size(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()
