"""Lowering the BLAS threads for a while. They belong to the process, so fits must share them."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Library: TypeAlias = Any  # threadpoolctl has no types

_LOCK = threading.Lock()
_REQUESTS: list[int] = []
_ORIGINAL: dict[Library, int] = {}
"""Each library's threads before the first of the open requests."""


@functools.cache
def _libraries() -> list[Library]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    """The lowest open request holds, but none goes above what the user set."""
    with _LOCK:
        if not _REQUESTS:
            _ORIGINAL.update({library: library.num_threads for library in _libraries()})
        _REQUESTS.append(threads)
        _apply()
    try:
        yield
    finally:
        with _LOCK:
            _REQUESTS.remove(threads)
            _apply()


def _apply() -> None:
    for library, original in _ORIGINAL.items():
        wanted = min([original, *_REQUESTS])
        if library.num_threads != wanted:
            library.set_num_threads(wanted)
