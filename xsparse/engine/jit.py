"""Compiled loops that cost nothing at import."""

import functools
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class jit(Generic[P, R]):
    """Compile a function with numba at its first call, and cache the machine code."""

    def __init__(self, function: Callable[P, R]):
        self._function = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def _compiled(self) -> Any:
        import numba

        # Reordered sums let loops vectorise; NaN and infinity keep their meaning.
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "nsz"}}
        try:
            return numba.njit(cache=True, **options)(self._function)
        except RuntimeError:  # no folder to cache in
            return numba.njit(**options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """Lets one compiled function call another."""
        return self._compiled._numba_type_

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        result: R = self._compiled(*args, **kwargs)
        return result
