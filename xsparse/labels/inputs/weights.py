"""Cell weights, lined up with the blocks."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Raw
from xsparse.exceptions import unknown
from xsparse.labels.arguments.checks import by_key
from xsparse.labels.inputs.blocks import as_matrix, chunked_if_on_disk, require_known_sizes
from xsparse.labels.inputs.matching import check_dims, positions
from xsparse.labels.inputs.support import ByBlock

BlockWeights: TypeAlias = str | xr.DataArray | ArrayLike
Weights: TypeAlias = BlockWeights | ByBlock | None


def weight_names(weights: Weights) -> list[Hashable]:
    """The variables that the argument names. They hold weights, and so are not blocks."""
    values = weights.values() if isinstance(weights, Mapping) else [weights]
    return [value for value in values if isinstance(value, str)]


def by_block(
    ds: xr.Dataset, names: Sequence[Hashable], weights: Weights
) -> dict[Hashable, xr.Variable]:
    """The weights of each block that has any, in the order of its labels but not yet broadcast."""
    aligned = {}
    for name, given in zip(names, by_key("weights", weights, list(names), "block"), strict=True):
        if given is not None:
            aligned[name] = _aligned(ds, name, given)
    return aligned


def as_weights(variable: xr.Variable | None, sizes: Mapping[Hashable, int]) -> Raw:
    """The weights as samples x features, where `sizes` has the sample dim first. None gives 1."""
    if variable is None:
        variable = xr.Variable((), 1.0)
    broadcast = chunked_if_on_disk(variable).set_dims(dict(sizes))
    return as_matrix("weights", broadcast, tuple(sizes))


def _aligned(ds: xr.Dataset, name: Hashable, given: BlockWeights) -> xr.Variable:
    what = f"The weights array of block {name!r}"
    array = _as_data_array(ds, name, given, what)
    require_known_sizes("weights", array.variable)
    check_dims(array.dims, ds.variables[name].dims, what)

    indexers = {dim: positions(ds, dim, array, dim, what, positional=True) for dim in array.dims}
    variable: xr.Variable = array.variable.isel(indexers)
    return variable


def _as_data_array(ds: xr.Dataset, name: Hashable, given: BlockWeights, what: str) -> xr.DataArray:
    """Look up a name, or give a plain array the dims of the block."""
    if isinstance(given, xr.DataArray):
        return given
    if isinstance(given, str):
        if given not in ds.variables:
            others = [other for other in ds.variables if other != name]
            raise unknown("weights variable", given, others)
        return ds[given]

    block = ds.variables[name]
    if np.shape(given) == ():
        return xr.DataArray(given, dims=())
    if np.shape(given) == block.shape:
        return xr.DataArray(given, dims=block.dims)
    raise ValueError(
        f"{what} has shape {np.shape(given)}, and the block {block.shape}. Give it the "
        "block's shape, or name its dims as a DataArray."
    )
