"""Global options, and the memory budget that follows from them."""

import functools
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

OPTIONS: dict[str, Any] = {"memory_limit": None, "progress": True}

# Summaries of the data (a Gram matrix, a working set) may always take this much:
# it is lost in what the interpreter needs, and doing without costs many reads.
SMALLEST_BUDGET = 16_000_000

LOCAL = threading.local()
"""A worker thread's `stop` signal and, if it shares passes, its `ask` and count of `sharers`."""

_UNSET: Any = object()


class set_options:
    """Set options for good, or for the length of a ``with`` block.

    Parameters
    ----------
    memory_limit : str, int or None
        What a fit may hold at once, as bytes or as text such as ``"2GB"``. Data that does
        not fit is read in passes. ``None``, the default, is a third of the free memory.
    progress : bool
        Whether work that lasts over two seconds shows a bar in terminals and notebooks.

    Examples
    --------
    >>> import xsparse as xs
    >>> with xs.set_options(memory_limit="2GB", progress=False):
    ...     fit = xs.datasets.make_multiblock().sparse.sca()
    """

    def __init__(self, *, memory_limit: str | float | None = _UNSET, progress: bool = _UNSET):
        changes: dict[str, Any] = {}
        if memory_limit is not _UNSET:
            changes["memory_limit"] = None if memory_limit is None else _to_bytes(memory_limit)
        if progress is not _UNSET:
            if not isinstance(progress, bool):
                raise ValueError(f"progress must be True or False, not {progress!r}.")
            changes["progress"] = progress
        self._earlier = {name: OPTIONS[name] for name in changes}
        OPTIONS.update(changes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        OPTIONS.update(self._earlier)


def _to_bytes(limit: str | float) -> int:
    from dask.utils import parse_bytes

    with suppress(ValueError, TypeError, AttributeError, OverflowError):
        if not isinstance(limit, bool) and (size := parse_bytes(limit)) > 0:
            return size
    raise ValueError(f"memory_limit must be a positive size such as '2GB', not {limit!r}.")


def memory_limit() -> int:
    """The limit in force, in bytes."""
    if OPTIONS["memory_limit"] is not None:
        return int(OPTIONS["memory_limit"])
    return _free_share(int(time.monotonic()))


@functools.lru_cache(1)
def _free_share(second: int) -> int:
    """A third of the free memory, which is looked up once a second at most."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):  # a container may allow less than its host has
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free // 3


def budget() -> int:
    """The bytes that summaries of the data may take."""
    return max(memory_limit() // int(getattr(LOCAL, "sharers", 1)), SMALLEST_BUDGET)


def require(size: float, what: str, remedy: str) -> None:
    """Refuse, before any work, a request that needs more than the limit."""
    if size > budget():
        raise ValueError(
            f"{what} needs about {size / 1e6:,.0f} MB, but memory_limit is "
            f"{memory_limit() / 1e6:,.1f} MB. {remedy}, or raise the limit with "
            "xs.set_options(memory_limit=...)."
        )
