"""Lining new samples up with a fit."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import Bools, Ints, Raw
from xsparse.caching import cached_property
from xsparse.engine import sample_sums
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.correcting.deferred import corrected
from xsparse.engine.reading.source import Source, is_lazy
from xsparse.engine.sparse.new_samples import with_chunks
from xsparse.exceptions import MissingDataWarning, listing, warn
from xsparse.fits.scoring.corrections import Corrections, normalization_of
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block, Input, as_dataset, as_matrix, require_known_sizes
from xsparse.labels.inputs.matching import check_dims, positions
from xsparse.labels.inputs.missing import warn_of_empty
from xsparse.labels.inputs.weights import Weights, as_weights, by_block, weight_names
from xsparse.labels.results.coords import renamed, sample_labels

SCORING_PARAMETERS = """
n_components : int, optional
    How many components to use, counted from the first. By default all are used.
weights : str, DataArray or dict, optional
    For `wspca`: the weights of the new cells, as an array, the name of a variable, or a dict of
    those by block. The default is the variable that the fit named. If the new data lacks it,
    each feature gets its mean weight in the training data.
"""


class NewData:
    """New samples, with their features in the order of a fit.

    Attributes
    ----------
    ds, sample_dim
        The samples and their dim, under the user's own names.
    present
        Those of the fit's input blocks that the samples have.
    """

    def __init__(self, fit: Fit, new: Input, weights: Weights = None):
        self._fit = fit
        self._weights = weights

        names = [fit.original(block.name) for block in fit.inputs]
        if isinstance(new, xr.DataArray) and len(names) == 1:
            new = new.rename(names[0])
        ds = as_dataset(new)

        self.present = [block for block in fit.inputs if fit.original(block.name) in ds.variables]
        if not self.present:
            raise ValueError(
                f"The new data has none of the fitted blocks {listing(names)}; it has "
                f"{listing(ds.data_vars) or 'no variables'}. Rename them to match."
            )
        for name in ds.variables.keys() & names:
            require_known_sizes(name, ds.variables[name])

        self.ds, self.sample_dim = self._with_sample_dim(ds)
        self.n_samples = self.ds.sizes[self.sample_dim]
        self.corrections = Corrections(fit, self.ds, self.sample_dim)

    @cached_property
    def sources(self) -> dict[Block, Source]:
        """Each block that is present, with its weights."""
        weights = self._cell_weights()
        is_unused = self._fit.joined("model/feature_count") == 0

        sources = {}
        for block in self.present:
            name = self._fit.original(block.name)
            sources[block] = self.source(block, is_unused[block.columns], weights.get(name))
        return sources

    @cached_property
    def presence(self) -> dict[Block, Raw]:
        """For each of those, which samples have an observed cell. It is lazy if the block is."""
        is_counted = self._fit.joined("model/feature_scale") != 0
        return {
            block: sample_sums.has_data(source, is_counted[block.columns])
            for block, source in self.sources.items()
        }

    def has_data(self) -> Raw:
        """Which samples have an observed cell in any block. It is lazy if any block is."""
        return sum(self.presence.values()) > 0

    def nan_if_empty(self) -> Raw:
        """A column of factors: NaN for a sample with no observed cell, and 1 for the others.

        The empty samples are named in a warning, unless finding them would read lazy data.
        """
        has_data = self.has_data()
        if not is_lazy(has_data):
            warn_of_empty(self.ds.get_index(self.sample_dim)[~np.asarray(has_data)])
        return np.where(has_data, 1, np.nan)[:, None]

    def labels(self) -> tuple[xr.Dataset, Hashable]:
        """The samples' coords and dim, spelled as in the fit."""
        changes = {in_data: in_fit for in_fit, in_data in self._fit.originals.items()}
        for dim in (*self._fit.score_dims, *self._fit.component_annotations):
            changes.setdefault(dim, f"{dim}_")

        labels = renamed(sample_labels(self.ds, self.sample_dim), changes)
        return labels, changes.get(self.sample_dim, self.sample_dim)

    def source(self, block: Block, idle: Bools, weights: xr.Variable | None = None) -> Source:
        """A block as samples x fitted features, normalised and adjusted as in the fit.

        The features marked `idle` may be absent, unless normalising a sample takes them all.
        """
        if normalization_of(self._fit, block).steps:
            idle = np.zeros_like(idle)
        return self._corrected(block, idle, weights, self.corrections.of_input(block))

    def response(self, block: Block) -> Source:
        """A block of y, on the scale on which it is predicted."""
        idle = np.zeros(block.size, bool)
        return self._corrected(block, idle, None, self.corrections.of_response(block))

    def _corrected(
        self, block: Block, idle: Bools, weights: xr.Variable | None, correction: Correction
    ) -> Source:
        name = self._fit.original(block.name)
        feature_dims = self._feature_dims(block)
        dims = (self.sample_dim, *feature_dims)
        given = self.ds[name]

        what = f"Block {name!r} of the new data"
        check_dims(given.dims, dims, what)
        if absent := [dim for dim in dims if dim not in given.dims]:
            raise ValueError(f"{what} lacks the dim {listing(absent)}. Give it the fitted dims.")
        columns = self._fitted_columns(block, given, idle, what)

        sizes = {dim: given.sizes[dim] for dim in dims}
        matrix = as_matrix(name, given.variable, dims)
        source = Source([matrix], None if weights is None else as_weights(weights, sizes))
        if columns is not None:
            source = source.holding([array[:, columns] for array in source.arrays])
        return with_chunks(corrected(source, correction), matrix, columns, correction)

    def _feature_dims(self, block: Block) -> tuple[Hashable, ...]:
        """The dims of a block's features, as the data spells them."""
        return tuple(self._fit.original(dim) for dim in block.dims)

    def _fitted_columns(
        self, block: Block, given: xr.DataArray, idle: Bools, what: str
    ) -> Ints | None:
        """Where each fitted feature is in the flattened block, or None if all are in place."""
        fitted = self._fit.node("model/feature_center")
        given_dims = self._feature_dims(block)
        is_idle = idle.reshape(block.shape)

        indexers = []
        for axis, (dim, given_dim) in enumerate(zip(block.dims, given_dims, strict=True)):
            other_axes = tuple(other for other in range(is_idle.ndim) if other != axis)
            optional = np.asarray(is_idle.all(axis=other_axes))
            indexers.append(positions(fitted, dim, given, given_dim, what, optional=optional))
        if all(isinstance(indexer, slice) for indexer in indexers):
            return None

        shape = [given.sizes[dim] for dim in given_dims]
        by_dim = [np.arange(size)[indexer] for size, indexer in zip(shape, indexers, strict=True)]
        return np.ravel_multi_index(np.ix_(*by_dim), shape).ravel()

    def _with_sample_dim(self, ds: xr.Dataset) -> tuple[xr.Dataset, Hashable]:
        """The data and its sample dim: the fit's, or else the one dim that holds no features."""
        block = self.present[0]
        name = self._fit.original(block.name)
        fitted_dim = self._fit.original(self._fit.sample_dim)
        dims = ds[name].dims
        if fitted_dim in dims:
            return ds, fitted_dim

        feature_dims = self._feature_dims(block)
        other_dims = [dim for dim in dims if dim not in feature_dims]
        if not other_dims:
            return _as_one_sample(ds, fitted_dim), fitted_dim
        if len(other_dims) == 1:
            return ds, other_dims[0]
        raise ValueError(
            f"Block {name!r} of the new data has dims {dims}, but was "
            f"fitted with {(fitted_dim, *feature_dims)}. Rename them to match."
        )

    def _cell_weights(self) -> dict[Hashable, xr.Variable]:
        """The weights of each block that is present and has any."""
        fit = self._fit
        weights = self._weights
        if weights is None:
            weights = self._weights_named_by_fit()
        elif not fit.traits.takes_cell_weights:
            raise ValueError(f"weights= applies to wspca only, and this fit is from {fit.method}.")

        present = [fit.original(block.name) for block in self.present]
        if isinstance(weights, dict):
            absent = [fit.original(block.name) for block in fit.inputs if block not in self.present]
            weights = {name: entry for name, entry in weights.items() if name not in absent}
        return by_block(self.ds, present, weights)

    def _weights_named_by_fit(self) -> Weights:
        """The fit's argument `weights`, if it names variables that the new data has too."""
        if not self._fit.layout.get("weights_by_sample"):
            return None

        weights: Weights = self._fit.arguments["weights"]
        names = weight_names(weights)
        if names and all(name in self.ds.variables for name in names):
            return weights
        warn(
            "The new data has no weights, so each feature gets its mean one. Give weights=.",
            MissingDataWarning,
        )
        return None


def _as_one_sample(ds: xr.Dataset, sample_dim: Hashable) -> xr.Dataset:
    """Give a single sample its dim back, and put its scalar coords along that."""
    coords = {}
    for name, coord in ds.coords.variables.items():
        if coord.ndim == 0 and name != sample_dim:
            coords[name] = (sample_dim, coord.values[np.newaxis])
    return ds.expand_dims(sample_dim).assign_coords(coords)
