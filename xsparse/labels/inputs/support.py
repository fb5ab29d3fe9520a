"""Values that the user gives for each loading, such as a support, lined up with the data."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Bools, Floats
from xsparse.exceptions import listing, unknown
from xsparse.labels.inputs.blocks import Block, Data
from xsparse.labels.inputs.groups import as_mask
from xsparse.labels.inputs.matching import check_dims, positions
from xsparse.labels.results.names import spelled_in

ByBlock: TypeAlias = Mapping[Any, object]
"""A dict or Dataset by block. The names of blocks may be of any type."""

Support: TypeAlias = xr.DataTree | xr.DataArray | ByBlock | str | ArrayLike | None

# A name for the dim of the components that cannot clash with a feature dim called "component".
_COMPONENT = object()


def support_mask(data: Data, support: Support, rank: int) -> Bools | None:
    """The (components, features) mask. A block that `support` does not mention is free."""
    if support is None:
        return None

    mask = np.ones((rank, data.n_features), bool)
    for block, given in _by_block(data, support, "support").items():
        what = f"The support of block {block.name!r}"
        values = _aligned(data, block, given, rank, what)
        mask[:, block.columns] = as_mask(values, what)

    if not mask.any():
        raise ValueError("support is False everywhere. Allow at least one loading.")
    return mask


def penalty_costs(data: Data, given: Support, rank: int) -> Floats:
    """The (components, features) weights of the lasso, which are 1 where none is given."""
    costs = np.ones((rank, data.n_features))
    for block, of_block in _by_block(data, given, "penalty_weights").items():
        what = f"The penalty_weights of block {block.name!r}"
        costs[:, block.columns] = _aligned(data, block, of_block, rank, what)
        if not (np.isfinite(costs) & (costs >= 0)).all():
            raise ValueError(f"{what} must be finite and not negative. Bar loadings with support=.")
    return costs


def _by_block(data: Data, given: Support, argument: str) -> dict[Block, object]:
    """The part of an argument that belongs to each block that it mentions."""
    if isinstance(given, str):
        data.variable(given, f"{argument} variable")  # This refuses an unknown name.
        given = data.ds[given]
    if isinstance(given, xr.DataTree):
        given = given.to_dataset()

    if isinstance(given, Mapping):
        return _from_mapping(data, given, argument)
    if isinstance(given, xr.DataArray):
        return _from_data_array(data, given, argument)
    if len(data.blocks) == 1:
        return {data.blocks[0]: given}
    raise ValueError(f"With several blocks, give {argument} as a dict or Dataset by block.")


def _from_mapping(data: Data, given: ByBlock, argument: str) -> dict[Block, object]:
    blocks = {spelled_in(block.name, given): block for block in data.blocks}

    # A Dataset, such as the loadings of a wider fit, may also hold blocks that are not in use.
    may_hold_more = isinstance(given, xr.Dataset) and any(name in given for name in blocks)
    for name in given:
        is_unused_block = may_hold_more and name in data.ds
        if name not in blocks and not is_unused_block:
            raise unknown(f"block in {argument}:", name, data.names)
    return {blocks[name]: given[name] for name in given if name in blocks}


def _from_data_array(data: Data, given: xr.DataArray, argument: str) -> dict[Block, object]:
    """Split it along `data_block`, or else give it to the blocks whose dims it has, or to all."""
    if "data_block" in given.dims:
        names = given["data_block"].values.tolist()
        parts = {name: given.sel(data_block=name, drop=True) for name in names}
        return _from_mapping(data, parts, argument)

    def shares_a_dim(block: Block) -> bool:
        return any(spelled_in(dim, given.dims) in given.dims for dim in block.dims)

    blocks = [block for block in data.blocks if shares_a_dim(block)]
    return dict.fromkeys(blocks or data.blocks, given)


def _aligned(data: Data, block: Block, given: object, rank: int, what: str) -> np.ndarray:
    """One block's values as (components, features), or as (features,) if all components agree."""
    array = _as_data_array(block, given, rank, what)

    # The array may come from a result, which spells some dims differently from the data.
    feature_dims = [dim for dim in array.dims if dim != "component"]
    data_dims: dict[Hashable, Hashable] = {spelled_in(dim, feature_dims): dim for dim in block.dims}
    check_dims(array.dims, [*data_dims, "component"], what)
    if array.sizes.get("component", rank) != rank:
        raise ValueError(
            f"{what} has {array.sizes['component']} components, but n_components is {rank}. "
            f"Make them agree; the components are {listing(range(1, rank + 1))}."
        )

    components = xr.Dataset(coords={"component": np.arange(1, rank + 1)})
    indexers = {}
    for dim in array.dims:
        wanted = data.ds if dim in data_dims else components
        wanted_dim = data_dims.get(dim, dim)
        indexers[dim] = positions(wanted, wanted_dim, array, dim, what, positional=True)

    in_order = array.variable.isel(indexers)
    dims = [data_dims.get(dim, _COMPONENT) for dim in in_order.dims]
    return block.broadcast(xr.Variable(dims, in_order.values))


def _as_data_array(block: Block, given: object, rank: int, what: str) -> xr.DataArray:
    """Name the dims of a table or a plain array: the features, then perhaps the components."""
    if isinstance(given, xr.DataArray):
        return given

    if isinstance(given, pd.Series | pd.DataFrame) and len(block.dims) == 1:
        (dim,) = block.dims
        has_labels = not isinstance(given.index, pd.RangeIndex)
        coords = {dim: np.asarray(given.index)} if has_labels else {}
        dims = [dim] if given.ndim == 1 else [dim, "component"]
        return xr.DataArray(given.to_numpy(), coords, dims)

    values = np.asarray(given)
    if values.shape == block.shape:
        return xr.DataArray(values, dims=block.dims)
    if values.shape == (*block.shape, rank):
        return xr.DataArray(values, dims=(*block.dims, "component"))
    raise ValueError(
        f"{what} has shape {values.shape}. It needs {(*block.shape, rank)}, the features "
        "by the components, or else labelled dims."
    )
