"""Deciding which variables of a Dataset are the blocks, and which dim holds the samples."""

from collections.abc import Hashable

import xarray as xr

from xsparse.exceptions import listing, unknown


def candidates(ds: xr.Dataset) -> list[Hashable]:
    """The variables that are taken as blocks if none is named."""
    return [name for name in ds.data_vars if ds.variables[name].ndim > 1]


def check_names(ds: xr.Dataset, names: list[Hashable], *, allow_1d: bool) -> None:
    """Refuse a name that is unknown or repeated. With `allow_1d`, a coord may be named too."""
    allowed = ds.variables if allow_1d else ds.data_vars
    for name in names:
        if not isinstance(name, Hashable) or name not in allowed:
            raise unknown("block", name, ds.variables if allow_1d else candidates(ds))
        if names.count(name) > 1:
            raise ValueError(f"Block {name!r} is named twice. Name each block once.")


def find_sample_dim(ds: xr.Dataset, names: list[Hashable], given: Hashable | None) -> Hashable:
    """The dim that was given, or else "sample", or else the one dim that all blocks share."""
    if given is not None:
        if given not in ds.sizes:
            raise unknown("sample_dim", given, ds.sizes)
        return given

    dims_by_block = {name: ds.variables[name].dims for name in names}
    if any("sample" in dims for dims in dims_by_block.values()):
        return "sample"

    first, *others = dims_by_block.values()
    shared = [dim for dim in first if all(dim in dims for dims in others)]
    if len(shared) == 1:
        return shared[0]
    if shared:
        raise ValueError(
            f"Any of the dims {listing(shared)} could hold the samples. Say which with sample_dim=."
        )
    raise ValueError(
        f"The blocks share no sample dim: their dims are {dims_by_block}. Give the samples' dim "
        "one name in all of them with .rename(), or choose some with blocks= and sample_dim=."
    )


def without_annotations(
    ds: xr.Dataset, names: list[Hashable], sample_dim: Hashable
) -> list[Hashable]:
    """The names without those of tables that describe features, such as pathway membership."""
    block_dims: set[Hashable] = set()
    for name in names:
        if sample_dim in ds.variables[name].dims:
            block_dims.update(ds.variables[name].dims)

    def is_annotation(name: Hashable) -> bool:
        dims = ds.variables[name].dims
        return sample_dim not in dims and not block_dims.isdisjoint(dims)

    return [name for name in names if not is_annotation(name)]


def check_block(
    name: Hashable, variable: xr.Variable, sample_dim: Hashable, *, allow_1d: bool
) -> None:
    """Refuse a variable that lacks samples or, unless `allow_1d`, features."""
    if sample_dim not in variable.dims:
        raise ValueError(
            f"Block {name!r} has dims {variable.dims}, so it does not share the sample dim "
            f"{sample_dim!r}. Rename its sample dim, or leave it out with blocks=."
        )
    if variable.ndim == 1 and not allow_1d:
        raise ValueError(
            f"{name!r} has no feature dim, so it is not a block. Give it one with "
            ".expand_dims(), or leave it out of blocks=."
        )
    if any(size == 0 for dim, size in variable.sizes.items() if dim != sample_dim):
        raise ValueError(f"Block {name!r} has no features. Leave it out with blocks=.")
