"""Refusing work that cannot fit in memory, before anything is allocated."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 2**27  # below this, asking the system would cost small fits more than it is worth
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _limits() -> Iterator[int]:
    with suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, KeyError, ValueError):
        fields = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
        yield 1024 * (int(fields["MemAvailable:"]) + int(fields["SwapFree:"]))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # "max" means no limit
            yield int(Path(path).read_text())
    with suppress(ImportError):
        import resource

        yield resource.getrlimit(resource.RLIMIT_AS)[0]


def available_memory() -> float:
    """Bytes that this process could still take; infinity where the system does not say."""
    return min((limit for limit in _limits() if limit > 0), default=float("inf"))


def how_many_fit(n_bytes: int, wanted: int) -> int:
    """How many of `wanted` tasks, of `n_bytes` each, can run at once; at least one."""
    if n_bytes * wanted < _ALWAYS_FITS:
        return wanted
    return max(1, int(min(wanted, available_memory() / n_bytes)))


def require_memory(n_bytes: float, task: str, remedy: str = "") -> None:
    """Raise MemoryError, stating the need, unless `n_bytes` are available."""
    if n_bytes < _ALWAYS_FITS or n_bytes <= (available := available_memory()):
        return
    raise MemoryError(
        f"{task} needs about {n_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
        f"are available. {remedy}".strip()
    )
