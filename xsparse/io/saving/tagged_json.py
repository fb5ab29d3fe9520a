"""JSON that keeps the types of Python, NumPy and pandas values.

None, booleans, numbers, text and lists are written as they are. Any other value becomes an object
with one key, the tag, which names its type: the tuple (1, 2) becomes {"tuple": [1, 2]}.
"""

import datetime as dt
import json
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Json: TypeAlias = Any
"""What the json module writes or reads, whose type only the file knows."""


def to_json(value: object) -> str:
    """The value as ASCII text."""
    return json.dumps(tagged(value))


def from_json(text: str) -> Json:
    """The inverse of `to_json`. It builds values from a fixed list of types, and runs no code."""
    return json.loads(text, object_hook=_untagged)


def tagged(value: object) -> Json:
    """The value in JSON's own types. A TypeError names a type that has no tag."""
    if isinstance(value, np.ndarray):
        return {"array": _array_parts(np.asarray(value))}
    if isinstance(value, np.generic):
        return {"scalar": _array_parts(np.asarray(value))}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [tagged(item) for item in value]
    if isinstance(value, Mapping):
        return {"dict": [[tagged(key), tagged(item)] for key, item in value.items()]}
    if value is pd.NA or value is pd.NaT:
        return {"missing": value is pd.NA}
    if isinstance(value, pd.Interval):
        return {"interval": tagged([value.left, value.right, value.closed])}

    for collection in tuple, set, bytes:
        if isinstance(value, collection):
            return {collection.__name__: tagged(list(value))}
    # A Timestamp is also a datetime, and a datetime is also a date, so the order matters.
    for moment in pd.Timestamp, dt.datetime, dt.date, dt.time:
        if isinstance(value, moment):
            return {moment.__name__: value.isoformat()}

    if isinstance(value, dt.timedelta):
        return {"timedelta": pd.Timedelta(value).value}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    raise TypeError(f"a value of type {type(value).__name__}")


def _array_parts(array: np.ndarray) -> Json:
    """The arguments from which `_build_array` makes the array again."""
    is_time = array.dtype.kind in "mM"
    plain = array.astype(np.int64) if is_time else array
    return [array.dtype.str, array.shape, tagged(plain.ravel().tolist())]


def _build_array(dtype: str, shape: list[int], items: list[object]) -> np.ndarray:
    # Unlike np.array, fromiter does not take items that are lists for a further axis.
    flat = np.fromiter(items, object, len(items))
    return flat.astype(dtype).reshape(shape)


_BUILDERS: dict[str, Callable[[Json], object]] = {
    "array": lambda parts: _build_array(*parts),
    "scalar": lambda parts: _build_array(*parts)[()],
    "dict": dict,
    "missing": lambda is_na: pd.NA if is_na else pd.NaT,
    "interval": lambda parts: pd.Interval(*parts),
    "tuple": tuple,
    "set": set,
    "bytes": bytes,
    "Timestamp": pd.Timestamp,
    "datetime": dt.datetime.fromisoformat,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "complex": lambda parts: complex(*parts),
}


def _untagged(json_object: dict[str, Json]) -> object:
    [(tag, parts)] = json_object.items()
    return _BUILDERS[tag](parts)
