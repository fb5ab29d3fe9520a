"""Lining new samples up with a fit."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats
from xsparse.engine.source import Source
from xsparse.exceptions import listing
from xsparse.fits.view import Fit
from xsparse.labels.blocks import Block, Input, as_dataset, as_matrix
from xsparse.labels.design import read_covariate, read_factor
from xsparse.labels.matching import check_dims, positions
from xsparse.labels.result import renamed, sample_labels
from xsparse.labels.weights import as_weights


class NewData:
    """New samples, with their features in the order of a fit."""

    def __init__(self, fit: Fit, new: Input):
        self._fit = fit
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

    def design_parts(self) -> Floats:
        """What each term adds to each score, as (terms, effects, samples, components)."""
        fit, layout = self._fit, self._fit.layout
        model, level_codes = fit.node("model"), {}
        for k, name in enumerate(layout["factors"]):
            codes, levels = read_factor(self.ds, self.sample_dim, name, "factor")
            known = pd.Index(model[f"levels_{k}"].values)
            found = known.get_indexer(pd.Index(np.asarray(levels)))
            if (found < 0).any():
                raise ValueError(
                    f"The factor {name!r} has levels that the fit has not seen: "
                    f"{listing(levels[found < 0])}. The fitted ones are {listing(known, 12)}."
                )
            level_codes[name] = model[f"cell_level_{k}"].values, found[codes]

        offsets = fit.array("model/cell_offset", "effect", "design_cell", "component")
        parts = []
        for k, (name, factors, covariates) in enumerate(layout["terms"]):
            cells = np.flatnonzero(model["cell_term"].values == k)
            cell = np.zeros(self.n_samples, int)
            if factors:
                fitted = pd.MultiIndex.from_arrays([level_codes[f][0][cells] for f in factors])
                cell = fitted.get_indexer(
                    pd.MultiIndex.from_arrays([level_codes[f][1] for f in factors])
                )
            if (cell < 0).any():
                raise ValueError(
                    f"Samples {listing(self.ds.get_index(self.sample_dim)[cell < 0])} have a "
                    f"combination of {name!r} that the fit has not seen. Drop them."
                )
            part = offsets[:, cells[cell]]
            for covariate in covariates:
                mean, spread = layout["covariates"][covariate]
                values = read_covariate(self.ds, self.sample_dim, covariate)
                part = part * ((values - mean) / spread)[:, None]
            parts.append(part)
        return np.array(parts)
