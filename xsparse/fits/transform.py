"""Scoring new samples."""

import json
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw, ratio
from xsparse.engine import lazy
from xsparse.engine.moments import Scaling
from xsparse.exceptions import MissingDataWarning, listing, warn
from xsparse.fits.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.blocks import Input
from xsparse.labels.preprocess import warn_of_filling
from xsparse.labels.schema import described
from xsparse.labels.weights import Weights, by_block, weight_names


def transform(
    fit: xr.DataTree, new: Input, *, n_components: int | None = None, weights: Weights = None
) -> xr.DataArray:
    """Score new samples.

    Features are matched by label, and preprocessed as in the fit. Missing cells, and whole
    blocks that are absent, follow the rule of the fit's method. Dask input gives a lazy result.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components.
    new : Dataset or DataArray
        The samples. For `asca` and `gasca` they must carry the factors.
    n_components : int, optional
        Return only the first so many.
    weights : str, DataArray or dict, optional
        For `wspca`: the new cells' weights. By default the variable that the fit named, or
        else each feature's mean weight in the training data.

    Returns
    -------
    DataArray
        On the new samples' own labels. For the training data it equals `scores`, or
        `projected_scores` for `asca` and `gasca`. In `cca`, an absent block scores NaN.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.isel(sample=slice(40)).sparse.sca(keep=20)
    >>> fit.sparse.transform(ds.isel(sample=slice(40, None))).shape
    (20, 2)
    """
    view = Fit(fit).whole()
    data = NewData(view, new)
    scores, name = scores_of(view, data, weights), "scores"
    if "effect" in view.lead:
        parts = data.design_parts()
        scores, name = scores - parts.sum(axis=0) + view.own_terms(parts), "projected_scores"
    labels, sample_dim = data.labels()
    coords = labels.assign_coords({dim: view.labels(dim) for dim in view.score_dims})
    dims = (*view.score_dims[:-1], sample_dim, "component")
    result = coords.assign({name: (dims, scores, described(name))})[name]
    result = result.isel(component=slice(view.count(n_components)))
    return result.squeeze([dim for dim in view.score_dims if dim not in fit.dims])


def scores_of(view: Fit, data: NewData, weights: Weights = None) -> Raw:
    """The samples' scores, as (effects or blocks..., samples, components)."""
    scorer, sparse = view.scorer(), view.joined(view.sparse_node, *view.lead)
    if "effect" in view.lead:  # the map is linear, so it can go into the vectors
        vectors = np.nan_to_num(scorer.score_map).mT @ np.nan_to_num(sparse)
        vectors = vectors.reshape(-1, sparse.shape[-1])
        scores: Raw = sum(part[:, 0] for part in _terms(view, data, vectors, vectors[:0], weights))
        present = np.where(np.isnan(sparse[..., 0]), np.nan, 1)
        return np.moveaxis(scores.reshape(data.n_samples, *sparse.shape[:-1]) * present, 0, -2)
    terms = _terms(view, data, sparse, scorer.others(sparse, view.patterns()), weights)
    if view.method != "cca":
        return lazy.by_sample(scorer, sum(terms))
    blank = np.full((data.n_samples, len(sparse)), np.nan)
    own = {
        str(view.original(block.name)): part[:, 0] if block in data.present else blank
        for block, part in zip(view.blocks, terms, strict=True)
    }
    return np.stack([own[name] for name in view.labels("data_block")])


def _terms(
    view: Fit, data: NewData, vectors: Floats, others: Floats, weights: Weights
) -> list[Raw]:
    """Each block's products with the vectors, and what its missing cells take from them."""
    factor, count = ratio(1, view.joined("model/feature_scale")), view.joined("model/feature_count")
    fills = view.has("feature_fill")
    fill = view.joined("model/feature_fill") if fills else np.zeros(factor.size)
    usual = view.joined("model/feature_weight") if view.has("feature_weight") else fill * 0 + 1
    scaling = Scaling(view.joined("model/feature_center"), factor, fill)
    given, terms, n_missing = _weights(view, data, weights), [], 0
    for block in view.inputs:
        own, name = block.columns, view.original(block.name)
        if block in data.present:
            source = data.source(block, count[own] == 0, given.get(name))
            parts = scaling[own], vectors[:, own], others[:, own], usual[own]
            terms.append(lazy.project(name, source, *parts))
            n_missing += lazy.count_missing(source.blocks[0]) if fills else 0
        else:
            lacking = np.vstack([fill[own], others[:, own] * usual[own]])
            terms.append((lacking @ vectors[:, own].T)[None])
    if absent := [view.original(b.name) for b in view.inputs if b not in data.present]:
        warn(f"The new data lacks block {listing(absent)}, taken as missing.", MissingDataWarning)
    if n_missing:
        warn_of_filling(n_missing)
    return terms


def _weights(view: Fit, data: NewData, weights: Weights) -> dict[Hashable, xr.Variable]:
    if weights is not None and view.method != "wspca":
        raise ValueError(f"weights= applies to wspca only, and this fit is from {view.method}.")
    if weights is None and view.layout.get("weights_by_sample"):
        fitted = json.loads(view.tree.attrs["arguments"])["weights"]
        names = weight_names(fitted)
        if names and all(name in data.ds.variables for name in names):
            weights = fitted
        else:
            message = (
                "The new data has no weights, so each feature gets its mean one. Give weights=."
            )
            warn(message, MissingDataWarning)
    present = [view.original(block.name) for block in data.present]
    if isinstance(weights, dict):
        known = [view.original(block.name) for block in view.inputs]
        weights = {key: own for key, own in weights.items() if key in present or key not in known}
    return by_block(data.ds, present, weights)
