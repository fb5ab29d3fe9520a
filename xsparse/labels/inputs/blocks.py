"""The blocks of a Dataset, each seen as a matrix of samples x features."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Ints, Raw
from xsparse.caching import cached_property
from xsparse.engine.reading.tiling import panel_shape
from xsparse.exceptions import listing, unknown
from xsparse.labels.inputs import block_names

Input: TypeAlias = xr.Dataset | xr.DataArray
Names: TypeAlias = Hashable | Iterable[Hashable] | None

UNNAMED = "data"
"""The name of the block that a DataArray without a name becomes."""

_MOST_LISTED = 5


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

    def holds(self, columns: Ints) -> Bools:
        """Which of some columns of the joined matrix are in this block."""
        return np.asarray((columns >= self.columns.start) & (columns < self.columns.stop))

    def broadcast(self, variable: xr.Variable) -> np.ndarray:
        """A variable on some of the feature dims, broadcast to (its other dims..., features)."""
        other_sizes = {dim: size for dim, size in variable.sizes.items() if dim not in self.dims}
        feature_sizes = dict(zip(self.dims, self.shape, strict=True))

        in_numpy = xr.Variable(variable.dims, np.asarray(variable.values))
        broadcast = in_numpy.set_dims(other_sizes | feature_sizes)
        return np.reshape(broadcast.values, (*other_sizes.values(), self.size))


class Data:
    """The chosen blocks of a Dataset, side by side. Nothing is read.

    Parameters
    ----------
    obj
        The user's data.
    blocks
        The names of the blocks. None takes every variable that has samples and features.
    sample_dim
        The dim that holds the samples. None finds it.
    exclude
        Variables to leave out where `blocks` is None.
    allow_1d
        Whether a 1-D variable or coord may be named, as a block of one feature.

    Attributes
    ----------
    names, blocks, arrays
        For each block its name, its `Block`, and its values as samples x features.
    """

    def __init__(
        self,
        obj: Input,
        blocks: Names,
        sample_dim: Hashable | None,
        *,
        exclude: Iterable[Hashable] = (),
        allow_1d: bool = False,
    ):
        self.ds = as_dataset(obj)
        names = _chosen_names(self.ds, blocks, exclude, allow_1d)
        self.sample_dim = block_names.find_sample_dim(self.ds, names, sample_dim)
        if blocks is None:
            names = block_names.without_annotations(self.ds, names, self.sample_dim)
        for name in names:
            block_names.check_block(
                name, self.ds.variables[name], self.sample_dim, allow_1d=allow_1d
            )

        self.n_samples = self.ds.sizes[self.sample_dim]
        self._check_samples()

        self.names: list[Hashable] = []
        self.blocks: list[Block] = []
        self.arrays: list[Raw] = []
        self.n_features = 0
        for name in names:
            self.append(name, self.ds.variables[name])

    def _check_samples(self) -> None:
        if self.n_samples < 2:
            raise ValueError(
                f"The sample dim {self.sample_dim!r} has length {self.n_samples}; "
                "a fit needs at least 2 samples."
            )
        labels = self.sample_labels
        if not labels.is_unique:
            raise ValueError(
                f"Duplicate sample labels along {self.sample_dim!r}: "
                f"{listing(labels[labels.duplicated()].unique())}. Give each sample its own label, "
                "and keep what replicates share in another coord."
            )

    def append(self, name: Hashable, variable: xr.Variable) -> None:
        """Join one more block."""
        dims = tuple(dim for dim in variable.dims if dim != self.sample_dim)
        shape = tuple(variable.sizes[dim] for dim in dims)
        columns = slice(self.n_features, self.n_features + prod(shape))

        self.names.append(name)
        self.blocks.append(Block(name, dims, shape, columns))
        self.arrays.append(as_matrix(name, variable, (self.sample_dim, *dims)))
        self.n_features = columns.stop

    def variable(self, name: Hashable, role: str) -> xr.Variable:
        """The coord or variable that an argument names. An error calls it by its `role`."""
        if name not in self.ds.variables:
            known = [other for other in self.ds.variables if other not in self.names]
            raise unknown(role, name, known)
        return self.ds.variables[name]

    @property
    def sample_labels(self) -> pd.Index:
        return self.ds.get_index(self.sample_dim)

    @cached_property
    def sample_order(self) -> Ints:
        """The positions that sort the samples by label."""
        return sort_order(self.sample_labels)

    def order_of(self, rows: Ints | None) -> Ints:
        """The positions that sort the samples in `rows` by label. None stands for all samples."""
        if rows is None:
            return self.sample_order
        ranks = np.argsort(self.sample_order)
        return np.argsort(ranks[rows])

    @cached_property
    def feature_order(self) -> Ints:
        """The columns of the joined matrix, sorted by block name and then by label."""
        blocks = sorted(self.blocks, key=lambda block: str(block.name))
        return np.concatenate([self._sorted_columns(block) for block in blocks])

    @cached_property
    def feature_rank(self) -> Ints:
        """Each column's place in `feature_order`. It breaks ties, whatever the data's order."""
        return np.argsort(self.feature_order)

    def _sorted_columns(self, block: Block) -> Ints:
        """A block's columns, sorted by label. Several dims count in the order of their names."""
        positions = np.arange(block.size).reshape(block.shape)
        label_orders = [sort_order(self.ds.get_index(dim)) for dim in block.dims]
        positions = np.asarray(positions[np.ix_(*label_orders)])

        dim_order = np.argsort([str(dim) for dim in block.dims])
        return np.asarray(block.columns.start + positions.transpose(dim_order).ravel())

    def describe(self, columns: Ints) -> str:
        """Some columns of the joined matrix by block and label, for a message."""
        phrases = []
        for block in self.blocks:
            positions = columns[block.holds(columns)] - block.columns.start
            if positions.size == 0:
                continue
            phrase = listing(feature_labels(self.ds, block, positions[:_MOST_LISTED]))
            if positions.size > _MOST_LISTED:
                phrase += f" and {positions.size - _MOST_LISTED:,} more"
            phrases.append(f"{phrase} in block {block.name!r}")
        return "; ".join(phrases)


def _chosen_names(
    ds: xr.Dataset, blocks: Names, excluded: Iterable[Hashable], allow_1d: bool
) -> list[Hashable]:
    if blocks is None:
        names = [name for name in block_names.candidates(ds) if name not in excluded]
    else:
        names = as_names(blocks)
        block_names.check_names(ds, names, allow_1d=allow_1d)

    if not names:
        raise ValueError(
            "There is no block to analyse. A block is a numeric data variable with a sample "
            "dim and at least one feature dim."
        )
    for name in names:
        require_known_sizes(name, ds.variables[name])
    return names


def as_names(blocks: Names) -> list[Hashable]:
    """One name or several, as a list."""
    if isinstance(blocks, str) or not isinstance(blocks, Iterable):
        return [blocks]
    return list(blocks)


def as_dataset(obj: Input) -> xr.Dataset:
    """The user's data as a Dataset. A DataArray becomes its only block."""
    if isinstance(obj, xr.DataArray):
        return obj.to_dataset(name=UNNAMED if obj.name is None else obj.name)
    if not isinstance(obj, xr.Dataset):
        raise TypeError(
            f"Expected an xarray Dataset or DataArray, not {type(obj).__name__}. Read a table "
            "with xs.read_blocks({'the block': table}, samples_in='rows')."
        )
    return obj


def as_matrix(name: Hashable, variable: xr.Variable, dims: tuple[Hashable, ...]) -> Raw:
    """A block as samples x features, where `dims` has the sample dim first. Nothing is read."""
    require_known_sizes(name, variable)
    if variable.dtype.kind not in "biuf":
        raise ValueError(
            f"Block {name!r} holds {variable.dtype} values, which are not real numbers. Convert "
            "it with .astype(float), using NaN for missing cells, or leave it out with blocks=."
        )
    array = chunked_if_on_disk(variable, dims).transpose(*dims).data
    n_samples, *feature_shape = array.shape
    return array.reshape(n_samples, prod(feature_shape))


def require_known_sizes(name: Hashable, variable: xr.Variable) -> None:
    """Refuse a dask array whose chunks have unknown sizes, as they do after filtering."""
    if np.isnan(variable.shape).any():
        raise ValueError(
            f"{name!r} has chunks of unknown size. Call .compute_chunk_sizes() on the dask array "
            "before you wrap it in xarray."
        )


def chunked_if_on_disk(variable: xr.Variable, dims: tuple[Hashable, ...] = ()) -> xr.Variable:
    """Chunk a variable of a file that was opened without chunks=, lest it be loaded whole."""
    if variable.chunks is not None or variable._in_memory:
        return variable

    dims = dims or variable.dims
    shape = [variable.sizes[dim] for dim in dims]
    chunks = dict(zip(dims, panel_shape(shape), strict=True))

    # With whole multiples of the file's own chunks, none of those is read twice.
    for dim, stored_size in variable.encoding.get("preferred_chunks", {}).items():
        if dim in chunks:
            multiple = max(1, chunks[dim] // stored_size)
            chunks[dim] = multiple * stored_size
    return variable.chunk(chunks)


def sort_order(index: pd.Index) -> Ints:
    """The positions that sort the labels, whatever their types."""
    if isinstance(index, pd.CategoricalIndex):  # Sort by value, and not by category.
        index = pd.Index(np.asarray(index))
    try:
        return np.asarray(index.argsort(kind="stable"))
    except TypeError:  # The labels are of types that do not compare.
        return np.argsort([repr(label) for label in index], kind="stable")


def feature_labels(ds: xr.Dataset, block: Block, positions: Ints) -> pd.Index:
    """The labels at flat positions in a block.

    Several feature dims give tuples, and a dim without labels gives numbers. A block without
    a feature dim gives its own name.
    """
    if not block.dims:
        return pd.Index([block.name] * positions.size, dtype=object)

    shape = [ds.sizes[dim] for dim in block.dims]
    by_dim = zip(block.dims, np.unravel_index(positions, shape), strict=True)
    labels = [ds.get_index(dim)[along_dim] for dim, along_dim in by_dim]
    if len(labels) == 1:
        return labels[0].to_flat_index()
    return pd.Index(list(zip(*labels, strict=True)), dtype=object, tupleize_cols=False)
