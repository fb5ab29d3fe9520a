"""Putting any Dataset in types that netCDF and Zarr can both hold, and getting it back exactly.

Numbers, booleans and text stay as they are, and times become counts. Other values become integer
codes. The node's notes, which are one attr of JSON, say what each variable was and what its codes
stand for. They also hold all the attrs, because files change the types of attrs, and xarray acts
on some of their names.
"""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.io.saving.tagged_json import Json, from_json, tagged

NOTES = "xsparse_encoding"
READABLE_ATTRS = ("method", "arguments", "xsparse_version", "xsparse_format", "long_name")
"""The attrs that are also stored as they are, for other programs to show."""

# Not both containers keep text with a NUL or a lone surrogate.
_UNSTORABLE_CHARACTER = re.compile("[\0\ud800-\udfff]")

_Role: TypeAlias = Literal["index", "coord", "data"]


class _Storage(TypedDict, total=False):
    """How a variable is stored. The keys are part of the saved format."""

    categories: Json
    """A categorical's levels, their dtype, and whether they are ordered."""
    pandas: str
    """The dtype to restore, if it is one of pandas."""
    numpy: str
    """The dtype to restore, if it is one of NumPy."""
    values: list[object]
    """The distinct values, if codes are stored in their place."""
    stored: str
    """The variable's name in the file. Format 1 lacks this key and the next."""
    dims: tuple[Hashable, ...]


class _VariableNote(NamedTuple):
    """What is noted of one variable. It is saved as a list, so the order of the fields is fixed."""

    name: Hashable
    role: _Role
    attrs: dict[Hashable, object]
    storage: _Storage

    @property
    def stored_name(self) -> Hashable:
        return self.storage.get("stored", self.name)


class _Notes(NamedTuple):
    """What is noted of one node, in the order in which it is saved."""

    variables: list[_VariableNote]
    multi_indexes: dict[Hashable, list[str]]
    """The levels of each dim that has a MultiIndex. Only the levels are stored as variables."""
    attrs: dict[Hashable, object]


def encode(ds: xr.Dataset, safe_names: Mapping[Hashable, str]) -> xr.Dataset:
    """The Dataset in plain types, under its safe names, and with no coords to be aligned."""
    multi_indexes = {
        index.name or name: list(index.names)
        for name, index in ds.indexes.items()
        if isinstance(index, pd.MultiIndex) and name in ds.dims
    }

    variables = {}
    variable_notes = []
    for name, variable in ds.variables.items():
        storage: _Storage = {}
        if name not in multi_indexes:
            values, storage = _encode_values(variable)
            storage["stored"] = safe_names[name]
            storage["dims"] = variable.dims
            dims = [safe_names[dim] for dim in variable.dims]
            variables[safe_names[name]] = xr.Variable(dims, values, _readable(variable.attrs))
        note = _VariableNote(name, _role(ds, name), variable.attrs, storage)
        variable_notes.append(_tagged_or_refused(list(note), repr(name)))

    node_notes = _tagged_or_refused([multi_indexes, ds.attrs], "An attr of the fit")
    notes = json.dumps([variable_notes, *node_notes])
    return xr.Dataset(variables, attrs={**_readable(ds.attrs), NOTES: notes})


def decode(stored: xr.Dataset) -> xr.Dataset:
    """The inverse of `encode`."""
    notes = _read_notes(stored)

    data_vars = {}
    coords = {}
    for note in notes.variables:
        if note.name in notes.multi_indexes:
            continue
        stored_variable = stored.variables[note.stored_name]
        values = _decode_values(np.asarray(stored_variable.values), note.storage)
        dims = note.storage.get("dims", stored_variable.dims)
        variable = xr.Variable(dims, values, note.attrs)
        if note.role == "data":
            data_vars[note.name] = variable
        else:
            coords[note.name] = variable
    ds = xr.Dataset(data_vars, coords, notes.attrs)

    for dim, levels in notes.multi_indexes.items():
        index: dict[Hashable, Sequence[Hashable]] = {dim: levels}
        ds = ds.set_index(index)
    for note in notes.variables:
        if note.role == "index" and note.name not in ds.xindexes:
            ds = ds.set_xindex([note.name])
        ds.variables[note.name].attrs = note.attrs  # a MultiIndex is built without its attrs
    return ds


def original_names(stored: xr.Dataset) -> dict[Hashable, Hashable]:
    """The name of each variable that `encode` wrote, by its name in the file."""
    return {note.stored_name: note.name for note in _read_notes(stored).variables}


def _read_notes(stored: xr.Dataset) -> _Notes:
    variables, multi_indexes, attrs = from_json(stored.attrs[NOTES])
    return _Notes([_VariableNote(*fields) for fields in variables], multi_indexes, attrs)


def _role(ds: xr.Dataset, name: Hashable) -> _Role:
    if name in ds.xindexes:
        return "index"
    return "coord" if name in ds.coords else "data"


def _tagged_or_refused(value: object, holder: str) -> Json:
    try:
        return tagged(value)
    except TypeError as error:
        raise ValueError(
            f"{holder} holds {error}, which cannot be saved. Convert it to text or drop it."
        ) from None


def _readable(attrs: Mapping[Hashable, object]) -> dict[str, object]:
    return {key: attrs[key] for key in READABLE_ATTRS if _is_storable_attr(attrs.get(key))}


def _is_storable_attr(value: object) -> bool:
    is_int64 = type(value) is int and abs(value) < 2**63
    return is_int64 or _is_storable_text(value)


def _is_storable_text(value: object) -> bool:
    return isinstance(value, str) and not _UNSTORABLE_CHARACTER.search(value)


def _encode_values(variable: xr.Variable) -> tuple[np.ndarray, _Storage]:
    """The values to store, and what is needed to restore them."""
    dtype = variable.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(variable.to_index() if variable.ndim else [], dtype=dtype)
        levels = categorical.categories
        categories = [levels.tolist(), str(levels.dtype), dtype.ordered]
        return np.asarray(categorical.codes), {"categories": categories}

    storage: _Storage
    if isinstance(dtype, np.dtype):
        values = np.asarray(variable.values)
        storage = {"numpy": "T" if dtype.kind == "T" else dtype.str}  # T is text of any length
    else:
        values = np.asarray(variable.to_index(), object)
        storage = {"pandas": str(dtype)}

    if values.dtype.kind in "mM":  # xarray's own coding of times fails on some units and ranges
        return values.astype(np.int64), storage
    if values.dtype == np.float16:  # netCDF has no such type
        return values.astype(np.float32), storage
    if values.dtype.kind in "biuf":
        return values, storage

    values = values.astype(object)
    if values.size and all(map(_is_storable_text, values.flat)):
        return values, storage
    codes, distinct = _factorize(values)
    storage["values"] = distinct
    return codes, storage


def _factorize(values: np.ndarray) -> tuple[np.ndarray, list[object]]:
    """Codes and distinct values. Values are told apart by repr, as 1, 1.0 and True are equal."""
    code_by_repr: dict[str, int] = {}
    distinct: list[object] = []
    codes = []
    for item in values.flat:
        spelling = repr(item)
        if spelling not in code_by_repr:
            code_by_repr[spelling] = len(distinct)
            distinct.append(item)
        codes.append(code_by_repr[spelling])
    return np.array(codes, int).reshape(values.shape), distinct


def _decode_values(
    values: np.ndarray, storage: _Storage
) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """The inverse of `_encode_values`."""
    if "categories" in storage:
        levels, dtype, ordered = storage["categories"]
        return pd.Categorical.from_codes(values, pd.Index(levels).astype(dtype), ordered)

    if "values" in storage:
        distinct = np.fromiter(storage["values"], object)
        values = distinct[values.ravel()].reshape(values.shape)
    if "pandas" in storage:
        return pd.array(values, dtype=storage["pandas"])
    if values.dtype.kind == "T":  # Zarr gives text back in this type, which casts badly
        values = values.astype(object)
    return values.astype(storage["numpy"])
