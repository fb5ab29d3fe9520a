"""Lining new samples up with a fit."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import Bools, Raw
from xsparse.caching import cached_property
from xsparse.engine import lazy
from xsparse.engine.reading.source import Source, is_lazy
from xsparse.exceptions import MissingDataWarning, listing, warn
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block, Input, as_dataset, as_matrix, require_known_sizes
from xsparse.labels.inputs.matching import check_dims, positions
from xsparse.labels.inputs.missing import warn_of_empty
from xsparse.labels.inputs.weights import Weights, as_weights, by_block, weight_names
from xsparse.labels.results.coords import renamed, sample_labels


class NewData:
    """New samples, with their features in the order of a fit."""

    def __init__(self, fit: Fit, new: Input, weights: Weights = None):
        self._fit = fit
        self._weights = weights
        names = [fit.original(block.name) for block in fit.inputs]
        if isinstance(new, xr.DataArray) and len(names) == 1:
            new = new.rename(names[0])
        ds = as_dataset(new)
        self.present = [
            b for b, name in zip(fit.inputs, names, strict=True) if name in ds.variables
        ]
        if not self.present:
            raise ValueError(
                f"The new data has none of the fitted blocks {listing(names)}; it has "
                f"{listing(ds.data_vars) or 'no variables'}. Rename them to match."
            )
        for name in ds.variables.keys() & names:
            require_known_sizes(name, ds.variables[name])
        self.ds, self.sample_dim = self._with_samples(ds)
        self.n_samples = self.ds.sizes[self.sample_dim]

    def _with_samples(self, ds: xr.Dataset) -> tuple[xr.Dataset, Hashable]:
        """The sample dim is the fit's, or else the one dim that holds no features."""
        fit, block = self._fit, self.present[0]
        dims, own = ds[fit.original(block.name)].dims, fit.original(fit.sample_dim)
        spare = [dim for dim in dims if dim not in map(fit.original, block.dims)]
        if own in dims or len(spare) == 1:
            return ds, own if own in dims else spare[0]
        if spare:
            raise ValueError(
                f"Block {fit.original(block.name)!r} of the new data has dims {dims}, but was "
                f"fitted with {(own, *map(fit.original, block.dims))}. Rename them to match."
            )
        scalars = [name for name, v in ds.coords.variables.items() if not v.ndim and name != own]
        single = ds.expand_dims(own)
        return single.assign_coords({name: (own, ds[name].values[None]) for name in scalars}), own

    def source(self, block: Block, idle: Bools, weights: xr.Variable | None = None) -> Source:
        """A block as samples x fitted features. Those marked `idle` need not be there."""
        fit = self._fit
        name, dims = fit.original(block.name), tuple(map(fit.original, block.dims))
        given, what = self.ds[name], f"Block {name!r} of the new data"
        check_dims(given.dims, (self.sample_dim, *dims), what)
        if absent := [dim for dim in (self.sample_dim, *dims) if dim not in given.dims]:
            raise ValueError(f"{what} lacks the dim {listing(absent)}. Give it the fitted dims.")
        fitted, index = fit.node("model/feature_center"), []
        for axis, (ours, theirs) in enumerate(zip(block.dims, dims, strict=True)):
            slices = np.moveaxis(idle.reshape(block.shape), axis, 0).reshape(block.shape[axis], -1)
            index.append(positions(fitted, ours, given, theirs, what, optional=np.min(slices, 1)))

        sizes = {dim: given.sizes[dim] for dim in (self.sample_dim, *dims)}
        matrix = as_matrix(name, given.variable, tuple(sizes))
        source = Source([matrix], None if weights is None else as_weights(weights, sizes))
        if all(isinstance(part, slice) for part in index):
            return source
        grid = np.ix_(*(np.arange(sizes[dim])[part] for dim, part in zip(dims, index, strict=True)))
        columns = np.ravel_multi_index(grid, [sizes[dim] for dim in dims]).ravel()
        return source.holding([array[:, columns] for array in source.arrays])

    def labels(self) -> tuple[xr.Dataset, Hashable]:
        """The samples' coords and dim, spelled as in the fit."""
        labels = sample_labels(self.ds, self.sample_dim)
        changes = {old: new for new, old in self._fit.originals.items()}
        changes |= {name: f"{name}_" for name in self._fit.score_dims if name not in changes}
        return renamed(labels, changes), changes.get(self.sample_dim, self.sample_dim)

    @cached_property
    def sources(self) -> dict[Block, Source]:
        """Each block that is there, with its weights."""
        fit, weights = self._fit, self._cell_weights()
        idle = fit.joined("model/feature_count") == 0
        return {
            block: self.source(block, idle[block.columns], weights.get(fit.original(block.name)))
            for block in self.present
        }

    @cached_property
    def presence(self) -> dict[Block, Raw]:
        """For each of those, which samples have an observed cell; lazy if the block is."""
        counted = self._fit.joined("model/feature_scale") != 0
        return {
            block: lazy.has_data(source, counted[block.columns])
            for block, source in self.sources.items()
        }

    def blanks(self) -> Raw:
        """NaN for each sample with no observed cell, and 1 for the others."""
        has_data = sum(self.presence.values()) > 0
        if not is_lazy(has_data):
            warn_of_empty(self.ds.get_index(self.sample_dim)[~np.asarray(has_data)])
        return np.where(has_data, 1, np.nan)

    def _cell_weights(self) -> dict[Hashable, xr.Variable]:
        fit, weights = self._fit, self._weights
        if weights is not None and fit.method != "wspca":
            raise ValueError(f"weights= applies to wspca only, and this fit is from {fit.method}.")
        if weights is None and fit.layout.get("weights_by_sample"):
            names = weight_names(fit.arguments["weights"])
            if names and all(name in self.ds.variables for name in names):
                weights = fit.arguments["weights"]
            else:
                warn(
                    "The new data has no weights, so each feature gets its mean one. "
                    "Give weights=.",
                    MissingDataWarning,
                )
        present = [fit.original(block.name) for block in self.present]
        if isinstance(weights, dict):
            known = [fit.original(block.name) for block in fit.inputs]
            weights = {key: w for key, w in weights.items() if key in present or key not in known}
        return by_block(self.ds, present, weights)
