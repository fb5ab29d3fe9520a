"""Labelling a feature x feature map, and reading a user's own."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats
from xsparse.labels.inputs.blocks import Data, feature_labels
from xsparse.labels.inputs.matching import positions
from xsparse.labels.results.coords import labels_of, renamed


def _axis(data: Data) -> tuple[Hashable, xr.Dataset]:
    """The first dim of a map, and its coords. Joined features are labelled "block:label"."""
    (block, *others) = data.blocks
    if not others and len(block.dims) == 1:
        return block.dims[0], labels_of(data.ds, lambda dims: dims == set(block.dims))
    labels = [
        f"{b.name}:{label}"
        for b in data.blocks
        for label in feature_labels(data.ds, b, np.arange(b.size)).tolist()
    ]
    owner = np.repeat([str(name) for name in data.names], [b.size for b in data.blocks])
    return "feature", xr.Dataset(coords={"feature": labels, "data_block": ("feature", owner)})


def labelled_map(data: Data, values: Floats) -> xr.DataArray:
    """The map on `<dim>` and `<dim>_other`, each with the features' coords."""
    dim, labels = _axis(data)
    other = renamed(labels, {name: f"{name}_other" for name in (dim, *labels.coords)})
    coords = labels.assign_coords(other.coords).coords
    return xr.DataArray(values, coords, (dim, f"{dim}_other"), name="association")


def read_map(data: Data, given: Any) -> Floats:
    """A user's map in the order of the joined features."""
    what = "The association map"
    dim, labels = _axis(data)
    if np.ndim(given) != 2:
        raise ValueError(
            "association must be 'auto', 'spearman', 'pearson', 'meda', or a symmetric "
            "feature x feature map such as association() returns."
        )
    if isinstance(given, pd.DataFrame):
        given = xr.DataArray(given.to_numpy(), [("row", given.index), ("column", given.columns)])
    array = given if isinstance(given, xr.DataArray) else xr.DataArray(given)
    wanted = labels.assign({object(): (dim, np.empty(data.n_features))})
    index = {own: positions(wanted, dim, array, own, what, positional=True) for own in array.dims}
    values = np.ascontiguousarray(array.variable.isel(index).values, float)
    if not np.isfinite(values[~np.eye(len(values), dtype=bool)]).all():
        raise ValueError(f"{what} has missing or infinite values. Use 0 for no association.")
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if np.abs(values - values.T).max() > 1e-6 * np.abs(values).max():
        raise ValueError(f"{what} is not symmetric. Average it with its transpose.")
    return np.asarray((values + values.T) / 2)
