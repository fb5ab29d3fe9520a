"""A cached property that takes no lock.

Before Python 3.12 the standard one locks across all instances of a class, so resamples
that wait for each other's passes would wait for ever.
"""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        """Computes an attribute at its first use."""

        def __init__(self, function: Callable[[object], object]):
            self._function = function
            self.__doc__ = function.__doc__

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self._function.__name__, self._function(instance))
