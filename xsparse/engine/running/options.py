"""The options, and the memory budget that follows from them."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self

from xsparse.engine.running.memory import free_memory, worker_share

DEFAULTS: dict[str, Any] = {"memory_limit": None, "progress": True}

# Summaries of the data (a Gram matrix, a working set) may always take this much:
# it is lost in what the interpreter needs, and doing without costs many reads.
SMALLEST_BUDGET = 16_000_000

LOCAL = threading.local()
"""A worker thread's `stop` signal and, if it shares passes, its `ask` and count of `sharers`."""

_UNSET: Any = object()


@dataclass(eq=False)
class _Setting:
    """The values of one call. They hold everywhere, unless a ``with`` block takes them over.

    Only the next step of the calling thread shows which it is, so others wait for that briefly.
    """

    values: Mapping[str, Any]
    thread: int = field(default_factory=threading.get_ident)
    deadline: float = field(default_factory=lambda: time.monotonic() + 0.5)
    is_decided: bool = False
    block: "_Setting | None" = None
    """The setting whose ``with`` block this one ends with; its own, if it has one."""
    is_open: bool = True

    def holds_everywhere(self) -> bool:
        if self.thread != threading.get_ident():
            while not self.is_decided and time.monotonic() < self.deadline:
                time.sleep(1e-4)
        return self.block is None


_LOCK = threading.RLock()
_EVERYWHERE: dict[str, tuple[_Setting, ...]] = dict.fromkeys(DEFAULTS, ())
_IN_BLOCKS: ContextVar[tuple[_Setting, ...]] = ContextVar("xsparse_options", default=())


def _open_settings() -> list[_Setting]:
    return [own for own in _IN_BLOCKS.get() if own.block and own.block.is_open]


def option(name: str) -> Any:
    """The value that is in force in this thread."""
    for setting in reversed(_open_settings()):
        if name in setting.values:
            return setting.values[name]
    for setting in reversed(_EVERYWHERE[name]):
        if setting.holds_everywhere():
            return setting.values[name]
    return DEFAULTS[name]


def current() -> dict[str, Any]:
    """All options, for work that goes to another thread or process."""
    return {name: option(name) for name in DEFAULTS}


@contextmanager
def using(values: Mapping[str, Any]) -> Iterator[None]:
    """Run with the options that `current` gave elsewhere."""
    setting = _Setting(values)
    _open(setting)
    try:
        yield
    finally:
        setting.is_open = False


def _open(setting: _Setting) -> None:
    setting.block, setting.is_decided = setting, True
    _IN_BLOCKS.set((*_open_settings(), setting))


class set_options:
    """Set options for good, or for the length of a ``with`` block.

    A plain call holds in all threads. A ``with`` block holds in its own thread, and in the work
    that a fit hands to threads, processes or a cluster's workers.

    Parameters
    ----------
    memory_limit : str, int or None
        What a fit may hold at once, as bytes or as text such as ``"2GB"``. Data that does
        not fit is read in passes. ``None``, the default, is a third of the free memory,
        within the limits of the process's cgroups and of its dask worker.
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
        self._changes = changes
        self._parts = [_set(name, value) for name, value in changes.items()]
        self._blocks: list[_Setting] = []

    def __enter__(self) -> Self:
        withdrawn = _Setting({}, is_open=False)
        for part in self._parts:
            part.block, part.is_decided = withdrawn, True
        self._blocks.append(_Setting(self._changes))
        _open(self._blocks[-1])
        return self

    def __exit__(self, *_: object) -> None:
        self._blocks.pop().is_open = False

    def __del__(self) -> None:
        for part in getattr(self, "_parts", ()):
            part.is_decided = True


def _set(name: str, value: Any) -> _Setting:
    """Inside a block that sets the same option, a value ends with that block."""
    setting = _Setting({name: value})
    outer = next((own for own in reversed(_open_settings()) if name in own.values), None)
    if outer is not None:
        setting.block = outer.block
        _IN_BLOCKS.set((*_open_settings(), setting))
        return setting
    with _LOCK:
        standing = [own for own in _EVERYWHERE[name] if own.block is None]
        last = max((k for k, own in enumerate(standing) if own.is_decided), default=0)
        _EVERYWHERE[name] = (*standing[last:], setting)
    return setting


def _to_bytes(limit: str | float) -> int:
    from dask.utils import parse_bytes

    with suppress(ValueError, TypeError, AttributeError, OverflowError):
        if not isinstance(limit, bool) and (size := parse_bytes(limit)) > 0:
            return size
    raise ValueError(f"memory_limit must be a positive size such as '2GB', not {limit!r}.")


def memory_limit() -> int:
    """The limit in force, in bytes."""
    given, on_worker = option("memory_limit"), worker_share()
    if given is not None:
        return int(given if on_worker is None else min(given, on_worker))
    return min(free_memory(), on_worker or free_memory()) // 3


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


def require_free(size: float, what: str, remedy: str) -> None:
    """Refuse what has to be held whatever the limit, if the machine cannot hold it."""
    if size > free_memory():
        raise ValueError(
            f"{what} needs about {size / 1e6:,.0f} MB, but {free_memory() / 1e6:,.0f} MB are "
            f"free. {remedy}."
        )
