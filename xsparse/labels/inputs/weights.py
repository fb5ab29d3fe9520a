"""Cell weights, lined up with the blocks."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Raw
from xsparse.exceptions import unknown
from xsparse.labels.arguments.checks import by_key
from xsparse.labels.inputs.blocks import as_matrix, chunked_if_on_disk, require_known_sizes
from xsparse.labels.inputs.matching import check_dims, positions

Weights: TypeAlias = str | xr.DataArray | ArrayLike | Mapping[Any, Any] | None


def weight_names(weights: Weights) -> list[Hashable]:
    """The variables that hold weights, and so are no blocks."""
    values = weights.values() if isinstance(weights, Mapping) else [weights]
    return [value for value in values if isinstance(value, str)]


def by_block(
    ds: xr.Dataset, names: Sequence[Hashable], weights: Weights
) -> dict[Hashable, xr.Variable]:
    """The weights of each block that has any, in its order of labels but not yet broadcast."""
    given = zip(names, by_key("weights", weights, list(names), "block"), strict=True)
    return {name: _aligned(ds, name, own) for name, own in given if own is not None}


def _aligned(ds: xr.Dataset, name: Hashable, given: Any) -> xr.Variable:
    block, what = ds.variables[name], f"The weights array of block {name!r}"
    if isinstance(given, str):
        if given not in ds.variables:
            raise unknown("weights variable", given, ds.variables.keys() - {name})
        given = ds[given]
    elif not isinstance(given, xr.DataArray):
        if np.shape(given) not in ((), block.shape):
            raise ValueError(
                f"{what} has shape {np.shape(given)}, and the block {block.shape}. Give it the "
                "block's shape, or name its dims as a DataArray."
            )
        given = xr.DataArray(given, dims=block.dims if np.ndim(given) else ())
    require_known_sizes("weights", given.variable)
    check_dims(given.dims, block.dims, what)
    index = {dim: positions(ds, dim, given, dim, what, positional=True) for dim in given.dims}
    variable: xr.Variable = given.variable.isel(index)
    return variable


def as_weights(variable: xr.Variable | None, sizes: Mapping[Hashable, int]) -> Raw:
    """The weights as samples x features, where `sizes` has the sample dim first."""
    own = xr.Variable((), 1.0) if variable is None else variable
    return as_matrix("weights", chunked_if_on_disk(own).set_dims(dict(sizes)), tuple(sizes))
