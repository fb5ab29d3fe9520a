"""Keeping a search's best arguments in its result, arrays among them."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.fits import format_1
from xsparse.labels.results.layout import Json, to_json

_NODE = "xsparse_node"
_PAIRS = "xsparse_pairs"
_PREFIX = "argument_"


def store_arguments(tree: xr.DataTree, arguments: Mapping[str, object]) -> None:
    """Put plain values in an attr as JSON, and each array in a node that the JSON points to."""
    tree.attrs["best_params"] = to_json(_stored(tree, arguments))


def _stored(tree: xr.DataTree, value: object) -> object:
    """The value as JSON can hold it, once its arrays have gone into the tree."""
    if isinstance(value, xr.DataTree):
        value = value.to_dataset()
    if isinstance(value, Mapping):
        pairs = [(key, _stored(tree, item)) for key, item in value.items()]
        has_text_keys = all(isinstance(key, str) for key in value)
        return dict(pairs) if has_text_keys else {_PAIRS: pairs}
    if not isinstance(value, xr.DataArray | np.ndarray | pd.Series | pd.DataFrame):
        return value

    array = xr.DataArray(value).reset_coords(drop=True).rename("values")
    # Under other names, its dims need not align with those of the result.
    private_dims = {dim: f"{_PREFIX}{k}" for k, dim in enumerate(array.dims)}
    path = f"model/array_{len(tree['model'].children)}"
    tree[path] = array.rename(private_dims).to_dataset()
    return {_NODE: path, "dims": array.dims, "type": type(value).__name__}


def _restored(tree: xr.DataTree, entry: dict[str, Json]) -> object:
    """The reverse, for one object of the parsed JSON."""
    if _NODE not in entry:
        pairs = entry.get(_PAIRS, entry.items())
        return {tuple(key) if isinstance(key, list) else key: value for key, value in pairs}
    array = tree[f"{entry[_NODE]}/values"]
    assert isinstance(array, xr.DataArray)
    array = array.rename(dict(zip(array.dims, entry["dims"], strict=True)))
    if entry["type"] in ("Series", "DataFrame"):
        return array.to_pandas()
    return array.values if entry["type"] == "ndarray" else array


def best_params(search: xr.DataTree) -> dict[str, Any]:
    """Give all the arguments for the refit that `tune` found best.

    Returns
    -------
    dict
        The fixed arguments and the chosen ones, as in ``ds.sparse.pls(**best_params)``.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> grid = {"keep": [2, 60, 400]}
    >>> search = ds.sparse.tune("pls", grid, x="genes", y="markers", n_components=1)
    >>> search.sparse.best_params
    {'x': 'genes', 'y': 'markers', 'n_components': 1, 'keep': [60]}
    """
    if "best_params" not in search.attrs:
        raise ValueError("Only the result of tune() has best_params.")
    best = dict(json.loads(search.attrs["best_params"], object_hook=partial(_restored, search)))

    # Format 1 kept a classifier's distance only among the arguments of the search.
    tuned = json.loads(search.attrs["arguments"])
    was_a_classifier = format_1.traits(tuned["method"]).response == "classes"
    if was_a_classifier and tuned["distance"] != "max":
        best.setdefault("distance", tuned["distance"])
    return best
