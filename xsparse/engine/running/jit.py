"""Compiled loops that cost nothing at import."""

import functools
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def _optional_cache(function: Callable[..., object]) -> object:
    """The cache that numba's own `cache=True` sets, but for a full disk or a damaged file."""
    from numba.core.caching import FunctionCache

    def failing_softly(method: Callable[..., object]) -> Callable[..., object]:
        def call(*args: object) -> object:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return method(*args)
            return None

        return call

    cache = FunctionCache(function)
    cache.load_overload = failing_softly(cache.load_overload)
    cache.save_overload = failing_softly(cache.save_overload)
    return cache


class jit(Generic[P, R]):
    """Compile a function with numba at its first call, and cache the machine code."""

    def __init__(self, function: Callable[P, R]):
        self._function = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def _compiled(self) -> Any:  # numba has no types
        import numba

        # Reordered sums let loops vectorise; NaN and infinity keep their meaning.
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "nsz"}}
        compiled = numba.njit(**options)(self._function)
        if hasattr(compiled, "_cache"):  # it has none if compiling is switched off
            with suppress(RuntimeError, OSError):  # no folder to cache in
                compiled._cache = _optional_cache(self._function)
        return compiled

    @property
    def _numba_type_(self) -> object:
        """Lets one compiled function call another."""
        return self._compiled._numba_type_

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        result: R = self._compiled(*args, **kwargs)
        return result
