"""Copying the labels of the user's data, so that a result can carry them."""

from collections.abc import Callable, Collection, Hashable, Mapping
from copy import deepcopy

import numpy as np
import xarray as xr

from xsparse.labels.inputs.blocks import Block, Data
from xsparse.labels.results.layout import BlockLayout, Layout, Renaming
from xsparse.labels.results.names import renaming


def labels_of(ds: xr.Dataset, keep: Callable[[set[Hashable]], bool]) -> xr.Dataset:
    """A copy of the coords and 1-D variables whose dims pass `keep`, all as coords."""
    names = []
    for name, variable in ds.variables.items():
        is_label = name in ds.coords or variable.ndim <= 1
        if is_label and keep(set(variable.dims)):
            names.append(name)

    labels = ds.drop_vars(ds.variables.keys() - names).set_coords(names).copy()
    labels.attrs = {}
    labels.encoding = {}

    # A result must not depend on the user's arrays or files, which may change or go.
    for name, variable in labels.variables.items():
        variable.encoding = {}
        variable.attrs = deepcopy(variable.attrs)
        if name not in labels.xindexes:
            variable.data = variable.compute().data.copy()
    return labels


def sample_labels(ds: xr.Dataset, sample_dim: Hashable) -> xr.Dataset:
    """The labels that describe the samples or the whole study, but no feature."""
    data_dims = {dim for variable in ds.data_vars.values() for dim in variable.dims}
    feature_dims = data_dims - {sample_dim}

    allowed = {sample_dim}
    for coord in ds.coords.variables.values():
        if sample_dim in coord.dims:
            allowed |= set(coord.dims) - feature_dims
    return labels_of(ds, lambda dims: dims <= allowed)


def renamed(ds: xr.Dataset, changes: Mapping[Hashable, Hashable]) -> xr.Dataset:
    """The Dataset, renamed by those of the changes that concern it."""
    relevant = {old: new for old, new in changes.items() if old in ds.variables or old in ds.sizes}
    return ds.rename(relevant) if relevant else ds


class DataLabels:
    """The labels of the fitted data, under names that do not clash with a result's own.

    Attributes
    ----------
    changes
        The new name for each of the data's names that needed one.
    samples
        The coords of the samples.
    features_and_sets
        The coords of the features, with any (feature, set) tables of membership.
    features
        The same without those tables, which are large.
    feature_indexes
        Only the coords that index the features.
    """

    def __init__(self, data: Data, reserved: Collection[Hashable]):
        self._data = data
        samples = sample_labels(data.ds, data.sample_dim)
        features = _feature_coords(data)

        names = {data.sample_dim, *data.names, *_feature_dims(data)}
        for labels in (samples, features):
            names |= {*labels.variables, *labels.sizes}
        self.changes = renaming(names, reserved)

        self.sample_dim = self.spelled(data.sample_dim)
        self.samples = renamed(samples, self.changes)
        self.features_and_sets = renamed(features, self.changes)

        feature_dims = {self.spelled(dim) for dim in _feature_dims(data)}
        set_dims = self.features_and_sets.sizes.keys() - feature_dims
        self.features = self.features_and_sets.drop_dims(set_dims)

        annotations = self.features.variables.keys() - self.features.xindexes.keys()
        self.feature_indexes = self.features.drop_vars(annotations)

    def spelled(self, name: Hashable) -> Hashable:
        """A name from the data, as the result spells it."""
        return self.changes.get(name, name)

    def block_variable(
        self, block: Block, dims: tuple[Hashable, ...], values: np.ndarray
    ) -> xr.Variable:
        """A copy of (dims..., features) values on the block's own dims, with `component` last."""
        shape = (*values.shape[:-1], *block.shape)
        variable = xr.Variable([*dims, *self._dims_of(block)], values.reshape(shape))
        if "component" in dims:
            variable = variable.transpose(..., "component")
        return variable.copy()

    def layout(self) -> Layout:
        """The entries of the layout that follow from the data."""
        blocks = [
            BlockLayout(self.spelled(block.name), block.size, self._dims_of(block))
            for block in self._data.blocks
        ]
        renamings = [Renaming(new, old) for old, new in self.changes.items()]
        return Layout(sample_dim=self.sample_dim, blocks=blocks, renamed=renamings)

    def _dims_of(self, block: Block) -> list[Hashable]:
        return [self.spelled(dim) for dim in block.dims]


def _feature_dims(data: Data) -> set[Hashable]:
    return {dim for block in data.blocks for dim in block.dims}


def _feature_coords(data: Data) -> xr.Dataset:
    """The labels that describe the features, the sets that hold them, or the whole study."""
    feature_dims = _feature_dims(data)
    allowed = set(feature_dims)
    for coord in data.ds.coords.variables.values():
        if feature_dims & set(coord.dims) and data.sample_dim not in coord.dims:
            allowed |= set(coord.dims)
    return labels_of(data.ds, lambda dims: dims <= allowed)
