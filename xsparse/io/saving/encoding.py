"""Spelling any Dataset in what netCDF and Zarr can both hold, and reading it back exactly.

Numbers, booleans and text stay as they are, and times become counts. Other values become integer
codes, with the distinct values in JSON. That JSON, in one attr per node, also holds all attrs,
because files change their types and xarray acts on some of their names.
"""

import datetime as dt
import json
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
NOTES = "xsparse_encoding"
READABLE = ("method", "arguments", "xsparse_version", "xsparse_format", "long_name")


def _tagged(value: Any) -> Any:
    """A value in JSON's types. Each dict in the output names a type and holds its parts."""
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        items = array.astype(np.int64) if array.dtype.kind in "mM" else array
        parts = [array.dtype.str, array.shape, [_tagged(item) for item in items.ravel().tolist()]]
        return {"array" if isinstance(value, np.ndarray) else "scalar": parts}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_tagged(item) for item in value]
    if isinstance(value, Mapping):
        return {"dict": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    if value is pd.NA or value is pd.NaT:
        return {"missing": value is pd.NA}
    if isinstance(value, pd.Interval):
        return {"interval": _tagged([value.left, value.right, value.closed])}
    if isinstance(value, tuple | set | bytes):
        return {
            next(t.__name__ for t in (tuple, set, bytes) if isinstance(value, t)): _tagged([*value])
        }
    if isinstance(value, dt.date | dt.time):
        kind = next(
            k for k in (pd.Timestamp, dt.datetime, dt.date, dt.time) if isinstance(value, k)
        )
        return {kind.__name__: value.isoformat()}
    if isinstance(value, dt.timedelta):
        return {"timedelta": pd.Timedelta(value).value}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    raise TypeError(f"a value of type {type(value).__name__}")


def _array(dtype: str, shape: list[int], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).astype(dtype).reshape(shape)


_BUILDERS: dict[str, Any] = {
    "array": lambda parts: _array(*parts),
    "scalar": lambda parts: _array(*parts)[()],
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


def _untagged(tag: dict[str, Any]) -> Any:
    ((kind, parts),) = tag.items()
    return _BUILDERS[kind](parts)


def to_json(value: Any) -> str:
    """Any value of the types above, as ASCII."""
    return json.dumps(_tagged(value))


def from_json(text: str) -> Any:
    """The inverse. It builds values from a fixed list of types, and runs no code."""
    return json.loads(text, object_hook=_untagged)


def _is_text(value: Any) -> bool:
    """Whether both containers keep it as it is, which they do not with NULs or lone surrogates."""
    return isinstance(value, str) and not _UNSTORABLE.search(value)


def _is_portable(value: Any) -> bool:
    return _is_text(value) or (type(value) is int and abs(value) < 2**63)


def _encode_variable(variable: xr.Variable) -> tuple[np.ndarray, dict[str, Any]]:
    dtype = variable.dtype
    note: dict[str, Any]
    if isinstance(dtype, pd.CategoricalDtype):
        values = pd.Categorical(variable.to_index() if variable.ndim else [], dtype=dtype)
        kinds = [values.categories.tolist(), str(values.categories.dtype), dtype.ordered]
        return np.asarray(values.codes), {"categories": kinds}
    if not isinstance(dtype, np.dtype):
        array, note = np.asarray(variable.to_index(), object), {"pandas": str(dtype)}
    else:
        array, note = (
            np.asarray(variable.values),
            {"numpy": dtype.str if dtype.kind != "T" else "T"},
        )
    if array.dtype.kind in "mM":  # xarray's own coding fails on some units and ranges
        return array.astype(np.int64), note
    if array.dtype.kind in "biuf":
        return array.astype(np.float32) if array.dtype == np.float16 else array, note
    array = array.astype(object)
    if array.size and all(map(_is_text, array.flat)):
        return array, note
    # By type too, as 1, 1.0 and True are equal.
    distinct: dict[str, tuple[int, Any]] = {}
    codes = [distinct.setdefault(repr(item), (len(distinct), item))[0] for item in array.flat]
    note["values"] = [item for _, item in distinct.values()]
    return np.reshape(np.array(codes, int), array.shape), note


def _decode_variable(values: np.ndarray, note: dict[str, Any]) -> Any:
    if "categories" in note:
        categories, dtype, ordered = note["categories"]
        return pd.Categorical.from_codes(values, pd.Index(categories).astype(dtype), ordered)
    if "values" in note:
        values = np.fromiter(note["values"], object)[values.ravel()].reshape(values.shape)
    if "pandas" in note:
        return pd.array(values, dtype=note["pandas"])
    return (
        values.astype(object).astype(note["numpy"])
        if values.dtype.kind == "T"
        else values.astype(note["numpy"])
    )


def _readable(attrs: Mapping[Hashable, Any]) -> dict[str, Any]:
    """The attrs that are repeated in the file's own terms, for other programs to show."""
    return {key: attrs[key] for key in READABLE if _is_portable(attrs.get(key))}


def encode(ds: xr.Dataset, safe: Mapping[Hashable, str]) -> xr.Dataset:
    """The Dataset in plain types, under `safe` names, and with no coords to be aligned."""
    stacked = {
        index.name or name: list(index.names)
        for name, index in ds.indexes.items()
        if isinstance(index, pd.MultiIndex) and name in ds.dims
    }
    variables, notes = {}, []
    for name, variable in ds.variables.items():
        values, note = (None, {}) if name in stacked else _encode_variable(variable)
        if values is not None:
            dims = [safe[dim] for dim in variable.dims]
            variables[safe[name]] = xr.Variable(dims, values, _readable(variable.attrs))
            note |= {"stored": safe[name], "dims": variable.dims}
        role = "index" if name in ds.xindexes else "coord" if name in ds.coords else "data"
        try:
            notes.append(_tagged([name, role, variable.attrs, note]))
        except TypeError as error:
            raise _unsavable(f"{name!r}", error) from None
    try:
        text = json.dumps([notes, _tagged(stacked), _tagged(ds.attrs)])
    except TypeError as error:
        raise _unsavable("An attr of the fit", error) from None
    return xr.Dataset(variables, attrs={**_readable(ds.attrs), NOTES: text})


def _unsavable(where: str, error: TypeError) -> ValueError:
    return ValueError(
        f"{where} holds {error}, which cannot be saved. Convert it to text or drop it."
    )


def stored_names(stored: xr.Dataset) -> dict[Hashable, Hashable]:
    """The name of each variable that `encode` wrote, by its stored one."""
    notes = from_json(stored.attrs[NOTES])[0]
    return {note.get("stored", name): name for name, _, _, note in notes}


def decode(stored: xr.Dataset) -> xr.Dataset:
    """The inverse of `encode`. Format 1 stored names and dims as they were."""
    notes, stacked, attrs = from_json(stored.attrs[NOTES])
    data: dict[Hashable, xr.Variable] = {}
    coords: dict[Hashable, xr.Variable] = {}
    for name, role, own, note in notes:
        if name not in stacked:
            variable = stored.variables[note.get("stored", name)]
            values = _decode_variable(np.asarray(variable.values), note)
            dims = note.get("dims", variable.dims)
            (data if role == "data" else coords)[name] = xr.Variable(dims, values, own)
    ds = xr.Dataset(data, coords, attrs)
    for dim, levels in stacked.items():
        ds = ds.set_index({dim: levels})
    for name, role, own, _ in notes:
        if role == "index" and name not in ds.xindexes:
            ds = ds.set_xindex(name)
        ds.variables[name].attrs = own
    return ds
