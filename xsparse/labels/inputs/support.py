"""A user's values per loading, such as a support, lined up with the data."""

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

Support: TypeAlias = xr.DataTree | xr.DataArray | Mapping[Any, Any] | str | ArrayLike | None

_COMPONENT = object()  # a feature dim may itself be called "component"


def support_mask(data: Data, support: Support, rank: int) -> Bools | None:
    """The (components, features) mask. A block that `support` does not mention is free."""
    if support is None:
        return None
    mask = np.ones((rank, data.n_features), bool)
    for block, part in _by_block(data, support, "support").items():
        what = f"The support of block {block.name!r}"
        mask[:, block.columns] = as_mask(_aligned(data, block, part, rank, what), what)
    if not mask.any():
        raise ValueError("support is False everywhere. Allow at least one loading.")
    return mask


def penalty_costs(data: Data, given: Support, rank: int) -> Floats:
    """The (components, features) weights of the lasso; 1 where they are not given."""
    costs = np.ones((rank, data.n_features))
    for block, part in _by_block(data, given, "penalty_weights").items():
        what = f"The penalty_weights of block {block.name!r}"
        costs[:, block.columns] = _aligned(data, block, part, rank, what)
        if not (np.isfinite(costs) & (costs >= 0)).all():
            raise ValueError(f"{what} must be finite and not negative. Bar loadings with support=.")
    return costs


def _by_block(data: Data, support: Any, name: str) -> dict[Block, Any]:
    if isinstance(support, str):
        data.variable(support, f"{name} variable")
        support = data.ds[support]
    if isinstance(support, xr.DataTree):
        support = support.to_dataset()
    if isinstance(support, Mapping):
        keys = {spelled_in(block.name, support): block for block in data.blocks}
        for key in support:
            if key not in keys and not (
                isinstance(support, xr.Dataset) and key in data.ds and keys.keys() & support.keys()
            ):
                raise unknown(f"block in {name}:", key, data.names)
        return {keys[key]: support[key] for key in support if key in keys}
    if not isinstance(support, xr.DataArray):
        if len(data.blocks) == 1:
            return {data.blocks[0]: support}
        raise ValueError(f"With several blocks, give {name} as a dict or Dataset by block.")
    if "data_block" in support.dims:
        names = support["data_block"].values.tolist()
        return _by_block(data, {n: support.sel(data_block=n, drop=True) for n in names}, name)
    fitting = [
        b for b in data.blocks if any(spelled_in(d, support.dims) in support.dims for d in b.dims)
    ]
    return dict.fromkeys(fitting or data.blocks, support)


def _aligned(data: Data, block: Block, part: Any, rank: int, what: str) -> np.ndarray:
    if isinstance(part, pd.Series | pd.DataFrame) and len(block.dims) == 1:
        labels = (
            {} if isinstance(part.index, pd.RangeIndex) else {block.dims[0]: np.asarray(part.index)}
        )
        part = xr.DataArray(part.to_numpy(), labels, (*block.dims, "component")[: part.ndim])
    if not isinstance(part, xr.DataArray):
        values = np.asarray(part)
        if values.shape not in (block.shape, (*block.shape, rank)):
            raise ValueError(
                f"{what} has shape {values.shape}. It needs {(*block.shape, rank)}, the features "
                "by the components, or else labelled dims."
            )
        part = xr.DataArray(values, dims=(*block.dims, "component")[: values.ndim])
    own = [dim for dim in part.dims if dim != "component"]
    dims: dict[Hashable, Hashable] = {spelled_in(dim, own): dim for dim in block.dims}
    check_dims(part.dims, [*dims, "component"], what)
    components = xr.Dataset(coords={"component": np.arange(1, rank + 1)})
    if part.sizes.get("component", rank) != rank:
        raise ValueError(
            f"{what} has {part.sizes['component']} components, but n_components is {rank}. "
            f"Make them agree; the components are {listing(range(1, rank + 1))}."
        )
    index = {
        dim: positions(
            data.ds if dim in dims else components,
            dims.get(dim, dim),
            part,
            dim,
            what,
            positional=True,
        )
        for dim in part.dims
    }
    variable = part.variable.isel(index)
    renamed = xr.Variable([dims.get(dim, _COMPONENT) for dim in variable.dims], variable.values)
    return block.spread(renamed)
