"""Checks of plain arguments, written once for every method."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeGuard, TypeVar

import numpy as np

from xsparse.exceptions import listing, unknown
from xsparse.labels.arguments.spellings import unknown_value
from xsparse.limits import LIMITS, Limited, limited

T = TypeVar("T")


def choice(name: str, value: T, options: Iterable[object]) -> T:
    """The value, if it is one of the options; 1 does not pass for True."""
    options = list(options)
    plain = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(plain, type(option)) and plain == option for option in options):
        raise unknown_value(name, value, options)
    return plain


def integer(name: str, value: object, least: int = 1) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    value = as_scalar(value)
    whole = None
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        whole = int(value)
    if isinstance(value, bool) or whole is None or whole < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return whole


def counted(name: str, value: object, what: Limited, least: int = 1) -> int:
    """The value as an int, if it is whole, at least `least`, and within the limit on `what`."""
    return limited(integer(name, value, least), what, name)


def grid_values(name: str, values: Iterable[T]) -> list[T]:
    """The values as a list. An iterator that never ends is stopped at the limit."""
    listed = list(islice(values, LIMITS["grid points"] + 1))
    limited(len(listed), "grid points", name)
    return listed


def number(name: str, value: object, low: float = 0, high: float = np.inf) -> float:
    """The value as a float, if it is finite and lies from `low` to `high`."""
    value = as_scalar(value)
    real = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (np.isfinite(real) and low <= real <= high):
        bounds = f"from {low:g} to {high:g}" if high < np.inf else f"of at least {low:g}"
        raise ValueError(f"{name} must be a finite number {bounds}, not {value!r}.")
    return real


def seed(random_state: object) -> int | None:
    """The seed, or None for fresh entropy."""
    return None if random_state is None else integer("random_state", random_state, 0)


def as_scalar(value: object) -> object:
    """Python's own number for an array with no dims, of whichever library; else the value."""
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        return value.item()
    return value


def is_list(value: object) -> TypeGuard[Sequence[object]]:
    """Whether the value holds one entry per component."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def per_component(name: str, value: object, rank: int) -> list[object]:
    """A number or a list, as a list with one entry per component."""
    if not is_list(value):
        return [value] * rank
    if len(value) != rank:
        raise ValueError(
            f"{name} has {len(value)} values, but n_components is {rank}. Give one number, "
            "one per component, or a dict by block."
        )
    return list(value)


def by_key(
    name: str, value: object, keys: Collection[Hashable], kind: str, default: object = None
) -> list[Any]:
    """A bare value or a dict, as a list with one entry per key. The entries are not checked."""
    if not isinstance(value, Mapping):
        return [value] * len(keys)
    for key in value:
        if key not in keys:
            raise unknown(f"{kind} in {name}:", key, keys)
    return [value.get(key, default) for key in keys]


def refuse_mix(given: Iterable[str], where: str, reason: str) -> ValueError:
    """The error for arguments that contradict each other."""
    return ValueError(f"{listing(given)} cannot be combined{where}: {reason}. Drop one of them.")
