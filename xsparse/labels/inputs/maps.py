"""Labelling a feature x feature map, and reading one that the user gives."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Floats
from xsparse.labels.inputs.blocks import Data, feature_labels
from xsparse.labels.inputs.matching import positions
from xsparse.labels.results.coords import labels_of, renamed

_WHAT = "The association map"


def labelled_map(data: Data, values: Floats) -> xr.DataArray:
    """The map on `<dim>` and `<dim>_other`, each with the features' coords."""
    dim, row_labels = _axis(data)
    other_names = {name: f"{name}_other" for name in (dim, *row_labels.coords)}
    column_labels = renamed(row_labels, other_names)

    coords = row_labels.assign_coords(column_labels.coords).coords
    return xr.DataArray(values, coords, (dim, other_names[dim]), name="association")


def read_map(data: Data, given: xr.DataArray | pd.DataFrame | ArrayLike) -> Floats:
    """A user's map in the order of the joined features, exactly symmetric."""
    array = _as_data_array(given)
    values = _in_feature_order(data, array)

    # Only the diagonal may have values that are not finite.
    if not np.isfinite(values[~np.eye(len(values), dtype=bool)]).all():
        raise ValueError(f"{_WHAT} has missing or infinite values. Use 0 for no association.")
    values = np.nan_to_num(values, posinf=0, neginf=0)

    asymmetry = np.abs(values - values.T).max()
    if asymmetry > 1e-6 * np.abs(values).max():
        raise ValueError(f"{_WHAT} is not symmetric. Average it with its transpose.")
    return np.asarray((values + values.T) / 2)


def _axis(data: Data) -> tuple[Hashable, xr.Dataset]:
    """The first dim of a map, and its coords. Joined features are labelled "block:label"."""
    first = data.blocks[0]
    if len(data.blocks) == 1 and len(first.dims) == 1:
        (dim,) = first.dims
        return dim, labels_of(data.ds, lambda dims: dims == {dim})

    labels = []
    for block in data.blocks:
        features = feature_labels(data.ds, block, np.arange(block.size))
        labels += [f"{block.name}:{feature}" for feature in features.tolist()]

    names = [str(name) for name in data.names]
    block_of_feature = np.repeat(names, [block.size for block in data.blocks])
    coords = {"feature": labels, "data_block": ("feature", block_of_feature)}
    return "feature", xr.Dataset(coords=coords)


def _as_data_array(given: xr.DataArray | pd.DataFrame | ArrayLike) -> xr.DataArray:
    if np.ndim(given) != 2:
        raise ValueError(
            "association must be 'auto', 'spearman', 'pearson', 'meda', or a symmetric "
            "feature x feature map such as association() returns."
        )
    if isinstance(given, pd.DataFrame):
        return xr.DataArray(given.to_numpy(), [("row", given.index), ("column", given.columns)])
    return given if isinstance(given, xr.DataArray) else xr.DataArray(given)


def _in_feature_order(data: Data, array: xr.DataArray) -> Floats:
    dim, labels = _axis(data)

    # Without a variable along it, a dim that has no labels would have no size either.
    unique_name = object()
    wanted = labels.assign({unique_name: (dim, np.empty(data.n_features))})

    indexers = {
        given_dim: positions(wanted, dim, array, given_dim, _WHAT, positional=True)
        for given_dim in array.dims
    }
    return np.ascontiguousarray(array.variable.isel(indexers).values, float)
