"""Finding the blocks and the samples of a Dataset, and seeing each block as a matrix."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsparse.arrays import Ints, Raw
from xsparse.caching import cached_property
from xsparse.engine.reading.tiling import panel_shape
from xsparse.exceptions import listing, unknown

Input: TypeAlias = xr.Dataset | xr.DataArray
Names: TypeAlias = Hashable | Iterable[Hashable] | None

UNNAMED = "data"


def as_dataset(obj: Input) -> xr.Dataset:
    """A DataArray is a Dataset of one block."""
    if isinstance(obj, xr.DataArray):
        return obj.to_dataset(name=UNNAMED if obj.name is None else obj.name)
    if not isinstance(obj, xr.Dataset):
        raise TypeError(
            f"Expected an xarray Dataset or DataArray, not {type(obj).__name__}. Read a table "
            "with xs.read_blocks({'the block': table}, samples_in='rows')."
        )
    return obj


def require_known_sizes(name: Hashable, variable: xr.Variable) -> None:
    """Filtering a dask array leaves the sizes of its chunks unknown."""
    if np.isnan(variable.shape).any():
        raise ValueError(
            f"{name!r} has chunks of unknown size. Call .compute_chunk_sizes() on the dask array "
            "before you wrap it in xarray."
        )


def chunked_if_on_disk(variable: xr.Variable, dims: tuple[Hashable, ...] = ()) -> xr.Variable:
    """A variable of a file that was opened without chunks= must not be loaded whole."""
    if variable.chunks is not None or variable._in_memory:
        return variable
    dims = dims or variable.dims
    chunks = dict(zip(dims, panel_shape([variable.sizes[dim] for dim in dims]), strict=True))
    for dim, stored in variable.encoding.get("preferred_chunks", {}).items():
        if dim in chunks:
            chunks[dim] = max(stored, chunks[dim] // stored * stored)
    return variable.chunk(chunks)


def as_matrix(name: Hashable, variable: xr.Variable, dims: tuple[Hashable, ...]) -> Raw:
    """A block as samples x features, with the sample dim first in `dims`. Nothing is read."""
    require_known_sizes(name, variable)
    if variable.dtype.kind not in "biuf":
        raise ValueError(
            f"Block {name!r} holds {variable.dtype} values, which are not real numbers. Convert "
            "it with .astype(float), using NaN for missing cells, or leave it out with blocks=."
        )
    data = chunked_if_on_disk(variable, dims).transpose(*dims).data
    return data.reshape(data.shape[0], prod(data.shape[1:]))


def sort_order(index: pd.Index) -> Ints:
    """The positions that sort the labels, whatever their types."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    try:
        return np.asarray(index.argsort(kind="stable"))
    except TypeError:
        return np.argsort([repr(label) for label in index], kind="stable")


@dataclass(frozen=True, eq=False)
class Block:
    """A data variable, its feature dims, and the columns that it takes in the joined matrix."""

    name: Hashable
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    columns: slice

    @property
    def size(self) -> int:
        return prod(self.shape)

    def spread(self, variable: xr.Variable) -> NDArray[Any]:
        """A variable on some of the feature dims, as (other dims..., features)."""
        sizes = {dim: size for dim, size in variable.sizes.items() if dim not in self.dims}
        plain = xr.Variable(variable.dims, np.asarray(variable.values))
        full = plain.set_dims({**sizes, **dict(zip(self.dims, self.shape, strict=True))})
        return np.reshape(full.values, (*sizes.values(), self.size))


def feature_labels(ds: xr.Dataset, block: Block, positions: Ints) -> pd.Index:
    """The labels at flat positions: tuples for several dims, numbers where there are none."""
    if not (dims := block.dims):
        return pd.Index([block.name] * positions.size, dtype=object)
    places = np.unravel_index(positions, [ds.sizes[dim] for dim in dims])
    labels = [ds.get_index(dim)[place] for dim, place in zip(dims, places, strict=True)]
    if len(labels) == 1:
        return labels[0].to_flat_index()
    return pd.Index(list(zip(*labels, strict=True)), dtype=object, tupleize_cols=False)


class Data:
    """The chosen blocks of a Dataset, side by side."""

    def __init__(
        self,
        obj: Input,
        blocks: Names,
        sample_dim: Hashable | None,
        *,
        but: Iterable[Hashable] = (),
        flat: bool = False,
    ):
        """By default all blocks `but` some are taken. With `flat`, 1-D variables can be too."""
        self.ds = ds = as_dataset(obj)
        names = [name for name in _named(ds, blocks, flat) if blocks is not None or name not in but]
        if not names:
            raise ValueError(
                "There is no block to analyse. A block is a numeric data variable with a sample "
                "dim and at least one feature dim."
            )
        for name in names:
            require_known_sizes(name, ds.variables[name])
        self.sample_dim = _sample_dim(ds, names, sample_dim)
        if blocks is None:
            names = _without_annotations(ds, names, self.sample_dim)
        for name in names:
            _check_block(name, ds.variables[name], self.sample_dim, flat)
        self.n_samples = ds.sizes[self.sample_dim]
        self._check_samples()
        self.names: list[Hashable] = []
        self.blocks: list[Block] = []
        self.arrays: list[Raw] = []
        self.n_features = 0
        for name in names:
            self.append(name, ds.variables[name])

    def append(self, name: Hashable, variable: xr.Variable) -> None:
        """Join one more block."""
        dims = tuple(dim for dim in variable.dims if dim != self.sample_dim)
        shape = tuple(variable.sizes[dim] for dim in dims)
        columns = slice(self.n_features, self.n_features + prod(shape))
        self.names.append(name)
        self.blocks.append(Block(name, dims, shape, columns))
        self.arrays.append(as_matrix(name, variable, (self.sample_dim, *dims)))
        self.n_features = columns.stop

    def _check_samples(self) -> None:
        index = self.ds.get_index(self.sample_dim)
        if self.n_samples < 2:
            raise ValueError(
                f"The sample dim {self.sample_dim!r} has length {self.n_samples}; "
                "a fit needs at least 2 samples."
            )
        if not index.is_unique:
            raise ValueError(
                f"Duplicate sample labels along {self.sample_dim!r}: "
                f"{listing(index[index.duplicated()].unique())}. Give each sample its own label, "
                "and keep what replicates share in another coord."
            )

    def variable(self, name: Hashable, role: str) -> xr.Variable:
        """A coord or variable that an argument names."""
        if name not in self.ds.variables:
            raise unknown(role, name, (n for n in self.ds.variables if n not in self.names))
        return self.ds.variables[name]

    @property
    def sample_labels(self) -> pd.Index:
        return self.ds.get_index(self.sample_dim)

    @cached_property
    def sample_order(self) -> Ints:
        return sort_order(self.sample_labels)

    def order_of(self, rows: Ints | None) -> Ints:
        """What sorts some of the samples by label, or all."""
        if rows is None:
            return self.sample_order
        return np.argsort(np.argsort(self.sample_order)[rows])

    @cached_property
    def feature_order(self) -> Ints:
        """The columns sorted by block name, then by label."""
        parts = []
        for block in sorted(self.blocks, key=lambda block: str(block.name)):
            orders = [sort_order(self.ds.get_index(dim)) for dim in block.dims]
            grid = np.asarray(np.arange(block.size).reshape(block.shape)[np.ix_(*orders)])
            by_name = np.argsort([str(dim) for dim in block.dims])
            parts.append(block.columns.start + grid.transpose(by_name).ravel())
        return np.concatenate(parts)

    @cached_property
    def feature_rank(self) -> Ints:
        return np.argsort(self.feature_order)

    def describe(self, columns: Ints) -> str:
        """Some columns of the joined matrix, by block and label."""
        parts = []
        for block in self.blocks:
            own = columns[(columns >= block.columns.start) & (columns < block.columns.stop)]
            if own.size:
                labels = feature_labels(self.ds, block, own[:5] - block.columns.start)
                rest = f" and {own.size - 5:,} more" if own.size > 5 else ""
                parts.append(f"{listing(labels)}{rest} in block {block.name!r}")
        return "; ".join(parts)


def as_names(blocks: Names) -> list[Hashable]:
    """One name or several, as a list."""
    return [blocks] if isinstance(blocks, str) or not isinstance(blocks, Iterable) else [*blocks]


def _named(ds: xr.Dataset, blocks: Names, flat: bool) -> list[Hashable]:
    candidates = [name for name in ds.data_vars if ds.variables[name].ndim > 1]
    names = candidates if blocks is None else as_names(blocks)
    for name in names:
        if not isinstance(name, Hashable) or name not in (ds.variables if flat else ds.data_vars):
            raise unknown("block", name, ds.variables if flat else candidates)
        if names.count(name) > 1:
            raise ValueError(f"Block {name!r} is named twice. Name each block once.")
    return names


def _sample_dim(ds: xr.Dataset, names: list[Hashable], given: Hashable | None) -> Hashable:
    if given is not None:
        if given not in ds.sizes:
            raise unknown("sample_dim", given, ds.sizes)
        return given
    dims: Mapping[Hashable, tuple[Hashable, ...]] = {n: ds.variables[n].dims for n in names}
    if any("sample" in own for own in dims.values()):
        return "sample"
    shared = [dim for dim in dims[names[0]] if all(dim in own for own in dims.values())]
    if len(shared) == 1:
        return shared[0]
    if shared:
        raise ValueError(
            f"Any of the dims {listing(shared)} could hold the samples. Say which with sample_dim=."
        )
    raise ValueError(
        f"The blocks share no sample dim: their dims are {dims}. Give the samples' dim one "
        "name in all of them with .rename(), or choose some with blocks= and sample_dim=."
    )


def _without_annotations(ds: xr.Dataset, names: list[Hashable], sample: Hashable) -> list[Hashable]:
    """Drop tables that describe features, such as pathway membership."""
    dims = {name: set(ds.variables[name].dims) for name in names}
    features = set().union(*(own for own in dims.values() if sample in own))
    return [name for name in names if sample in dims[name] or not dims[name] & features]


def _check_block(name: Hashable, variable: xr.Variable, sample_dim: Hashable, flat: bool) -> None:
    if sample_dim not in variable.dims:
        raise ValueError(
            f"Block {name!r} has dims {variable.dims}, so it does not share the sample dim "
            f"{sample_dim!r}. Rename its sample dim, or leave it out with blocks=."
        )
    if variable.ndim == 1 and not flat:
        raise ValueError(
            f"{name!r} has no feature dim, so it is not a block. Give it one with "
            ".expand_dims(), or leave it out of blocks=."
        )
    if any(size == 0 for dim, size in variable.sizes.items() if dim != sample_dim):
        raise ValueError(f"Block {name!r} has no features. Leave it out with blocks=.")
