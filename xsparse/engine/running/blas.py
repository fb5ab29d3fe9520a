"""Lowering the BLAS threads for a while. They belong to the process, so fits must share them."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_LOCK = threading.Lock()
_REQUESTS: list[int] = []
_USERS_OWN: dict[Any, int] = {}
"""Each library's threads before the first of the open requests."""


@functools.cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    """The lowest open request holds, but none goes above what the user set."""
    with _LOCK:
        if not _REQUESTS:
            _USERS_OWN.update({library: library.num_threads for library in _libraries()})
        _REQUESTS.append(threads)
        _apply()
    try:
        yield
    finally:
        with _LOCK:
            _REQUESTS.remove(threads)
            _apply()


def _apply() -> None:
    for library, own in _USERS_OWN.items():
        if library.num_threads != (wanted := min([own, *_REQUESTS])):
            library.set_num_threads(wanted)
