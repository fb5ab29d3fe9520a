"""Keeping a search's best arguments in its result, arrays among them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.labels.results.tree import to_json

_NODE = "xsparse_node"
_PAIRS = "xsparse_pairs"
_PREFIX = "argument_"


def store_arguments(tree: xr.DataTree, arguments: Mapping[str, Any]) -> None:
    """Put plain values in an attr as JSON, and each array in a node that the JSON points to."""

    def plain(value: Any) -> Any:
        if isinstance(value, xr.DataTree):
            value = value.to_dataset()
        if isinstance(value, Mapping):
            pairs = [[key, plain(item)] for key, item in value.items()]
            return dict(pairs) if all(isinstance(key, str) for key in value) else {_PAIRS: pairs}
        if not isinstance(value, xr.DataArray | np.ndarray | pd.Series | pd.DataFrame):
            return value
        array = xr.DataArray(value).reset_coords(drop=True).rename("values")
        path = f"model/array_{len(tree['model'].children)}"
        # Under other names, its dims need not align with those of the result.
        tree[path] = array.rename(
            {dim: f"{_PREFIX}{k}" for k, dim in enumerate(array.dims)}
        ).to_dataset()
        return {_NODE: path, "dims": array.dims, "type": type(value).__name__}

    tree.attrs["best_params"] = to_json(plain(arguments))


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

    def restored(entry: dict[str, Any]) -> Any:
        if _NODE not in entry:
            return dict(entry.get(_PAIRS, entry))
        array = search[f"{entry[_NODE]}/values"]
        array = array.rename(dict(zip(array.dims, entry["dims"], strict=True)))
        if entry["type"] in ("Series", "DataFrame"):
            return array.to_pandas()
        return array.values if entry["type"] == "ndarray" else array

    best = dict(json.loads(search.attrs["best_params"], object_hook=restored))
    tuned = json.loads(search.attrs["arguments"])
    if tuned["method"] == "plsda" and tuned["distance"] != "max":
        best.setdefault("distance", tuned["distance"])  # format 1 kept it out of them
    return best
