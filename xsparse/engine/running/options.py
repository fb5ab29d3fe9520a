"""The options, and where each setting holds.

A call of `set_options` holds in all threads, but a ``with`` block only in its own. When the object
is made, it is not yet known which of the two it will be. So:

1. `set_options(...)` at once makes a `_Setting` that holds everywhere, but is not yet decided.
2. If `__enter__` follows, it withdraws that setting, and opens one for this thread alone.
3. If the object is dropped instead, the setting is decided, and stays.

Another thread that meets an undecided setting waits briefly for step 2 or 3.
"""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

Options: TypeAlias = Mapping[str, int | None]

DEFAULTS: Options = {"memory_limit": None, "progress": True}

_UNSET: Any = object()  # It must pass for the type of any option.


@dataclass(eq=False)
class _Setting:
    """The values of one call."""

    values: Options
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
    """The settings of this thread's ``with`` blocks, from the outermost."""
    return [setting for setting in _IN_BLOCKS.get() if setting.block and setting.block.is_open]


def option(name: str) -> int | None:
    """The value that is in force in this thread."""
    for setting in reversed(_open_settings()):
        if name in setting.values:
            return setting.values[name]
    for setting in reversed(_EVERYWHERE[name]):
        if setting.holds_everywhere():
            return setting.values[name]
    return DEFAULTS[name]


def current() -> Options:
    """All options, for work that goes to another thread or process."""
    return {name: option(name) for name in DEFAULTS}


@contextmanager
def using(values: Options) -> Iterator[None]:
    """Run with the options that `current` gave elsewhere."""
    setting = _Setting(values)
    _open(setting)
    try:
        yield
    finally:
        setting.is_open = False


def _open(setting: _Setting) -> None:
    setting.block = setting
    setting.is_decided = True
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
        changes: dict[str, int | None] = {}
        if memory_limit is not _UNSET:
            changes["memory_limit"] = None if memory_limit is None else _to_bytes(memory_limit)
        if progress is not _UNSET:
            if not isinstance(progress, bool):
                raise ValueError(f"progress must be True or False, not {progress!r}.")
            changes["progress"] = progress
        self._changes = changes
        self._undecided = [_set(name, value) for name, value in changes.items()]
        self._blocks: list[_Setting] = []

    def __enter__(self) -> Self:
        withdrawn = _Setting({}, is_open=False)
        for setting in self._undecided:
            setting.block = withdrawn
            setting.is_decided = True

        block = _Setting(self._changes)
        self._blocks.append(block)
        _open(block)
        return self

    def __exit__(self, *_: object) -> None:
        self._blocks.pop().is_open = False

    def __del__(self) -> None:
        for setting in getattr(self, "_undecided", ()):  # it has none if an argument was refused
            setting.is_decided = True


def _set(name: str, value: int | None) -> _Setting:
    """Inside a block that sets the same option, a value ends with that block."""
    setting = _Setting({name: value})
    enclosing = [outer for outer in _open_settings() if name in outer.values]
    if enclosing:
        setting.block = enclosing[-1].block
        _IN_BLOCKS.set((*_open_settings(), setting))
        return setting

    # Nothing before the last decided setting can ever hold again.
    with _LOCK:
        standing = [earlier for earlier in _EVERYWHERE[name] if earlier.block is None]
        decided = [k for k, earlier in enumerate(standing) if earlier.is_decided]
        last_decided = max(decided, default=0)
        _EVERYWHERE[name] = (*standing[last_decided:], setting)
    return setting


def _to_bytes(limit: str | float) -> int:
    from dask.utils import parse_bytes

    with suppress(ValueError, TypeError, AttributeError, OverflowError):
        if not isinstance(limit, bool) and (size := parse_bytes(limit)) > 0:
            return size
    raise ValueError(f"memory_limit must be a positive size such as '2GB', not {limit!r}.")
