"""Scoring new samples, and going back from scores to data."""

from functools import partial

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw, ratio
from xsparse.engine import lazy
from xsparse.engine.moments import Scaling
from xsparse.exceptions import MissingDataWarning, listing, warn
from xsparse.fits.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.arguments import integer
from xsparse.labels.blocks import Input
from xsparse.labels.preprocess import warn_of_filling
from xsparse.labels.result import renamed
from xsparse.labels.schema import described
from xsparse.solvers.scoring import refilled_scores


def transform(fit: xr.DataTree, new: Input, *, n_components: int | None = None) -> xr.DataArray:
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

    Returns
    -------
    DataArray
        On the new samples' own labels. For the training data it equals `scores`, or
        `projected_scores` for `asca` and `gasca`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.isel(sample=slice(40)).sparse.sca(keep=20)
    >>> fit.sparse.transform(ds.isel(sample=slice(40, None))).shape
    (20, 2)
    """
    view = _whole(fit)
    data = NewData(view, new)
    scores, name = _scores(view, data), "scores"
    if "effect" in view.lead:
        parts, effects = data.design_parts(), np.arange(len(view.labels("effect")))
        scores, name = scores - parts.sum(axis=0) + parts[_terms(view), effects], "projected_scores"
    labels, sample_dim = data.labels()
    coords = labels.assign_coords({dim: view.labels(dim) for dim in view.lead})
    dims = (*view.lead[:-1], sample_dim, "component")
    result = coords.assign({name: (dims, scores, described(name))})[name]
    result = result.isel(component=slice(_count(view, n_components)))
    return result.squeeze([dim for dim in view.lead if dim not in fit.dims])


def reconstruct(
    fit: xr.DataTree, new: Input | None = None, *, n_components: int | None = None
) -> xr.Dataset:
    """Give the model's value of every cell, missing ones too, in the data's own units.

    For `asca` and `gasca` that is the mean plus the modelled effects. A fit sliced by
    component or effect gives the part that those account for. The result is lazy if `new`
    is, or if it would exceed `memory_limit`.

    Parameters
    ----------
    fit : DataTree
        A fit.
    new : Dataset or DataArray, optional
        Samples to score first; by default the training samples.
    n_components : int, optional
        Use only the first so many.

    Returns
    -------
    Dataset
        Every fitted block, also those that `new` lacks. A feature that took no part is NaN.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> residuals = ds - ds.sparse.sca(n_components=3).sparse.reconstruct()
    >>> bool(residuals["genes"].std() < ds["genes"].std())
    True
    """
    view = Fit(fit) if new is None else _whole(fit)
    if new is None:
        scores = view.array("scores", *view.lead[:-1], view.sample_dim, "component")
        labels, sample_dim = xr.Dataset(coords=fit.to_dataset().coords), view.sample_dim
        labels = labels.drop_vars([*view.lead, "data_block"], errors="ignore")
    else:
        data = NewData(view, new)
        labels, sample_dim = data.labels()
        if "effect" in view.lead:
            scores = data.design_parts()[_terms(view), np.arange(len(view.labels("effect")))]
        else:
            scores = _scores(view, data)

    count = _count(view, n_components)
    node = "model/patterns" if view.has("patterns") else "loadings"
    scale = view.joined("model/feature_scale")
    patterns = np.nan_to_num(view.joined(node, *view.lead))[..., :count, :] * scale
    scores, offset = scores[..., :count], view.joined("model/feature_center")
    if "effect" in view.lead:
        scores, patterns = np.hstack(list(np.nan_to_num(scores))), np.vstack(list(patterns))
        offset += view.joined("model/feature_intercept") * scale
    offset[view.joined("model/feature_count") == 0] = np.nan

    loadings = view.node("loadings")
    out = labels.assign_coords(loadings.drop_vars(fit.coords, errors="ignore").coords)
    for block in view.blocks:
        values = lazy.outer(scores, patterns[:, block.columns], offset[block.columns], block.shape)
        out[block.name] = (sample_dim, *block.dims), values, dict(loadings[block.name].attrs)
    out = renamed(out, view.originals)
    return (
        out if sample_dim in fit.dims or new is not None else out.squeeze(view.original(sample_dim))
    )


def _whole(tree: xr.DataTree) -> Fit:
    view = Fit(tree)
    if not view.has_all_components:
        raise ValueError(
            "A fit that was sliced along component cannot score samples, because its components "
            "depend on each other. Use the whole fit, with n_components= or .sel() on the scores."
        )
    if not view.has_all_features:
        raise ValueError("A fit that was sliced along features cannot score. Use the whole fit.")
    return view


def _count(view: Fit, n_components: int | None) -> int:
    fitted = len(view.labels("component"))
    if n_components is not None and integer("n_components", n_components) > fitted:
        raise ValueError(f"n_components={n_components}, but the fit has {fitted}. Ask for fewer.")
    return fitted if n_components is None else int(n_components)


def _terms(view: Fit) -> list[int]:
    """The model's term for each effect that the fit still holds."""
    names = [name for name, *_ in view.layout["terms"]]
    return [names.index(effect) for effect in view.labels("effect")]


def _scores(view: Fit, data: NewData) -> Raw:
    """The products of the samples with the fit, as (effects..., samples, components)."""
    sparse = view.joined(view.sparse_node, *view.lead)
    score_map = view.array("model/score_map", *view.lead[:-1], "sparse_component", "component")
    fills = view.has("feature_fill")
    factor, idle = (
        ratio(1, view.joined("model/feature_scale")),
        view.joined("model/feature_count") == 0,
    )
    fill = view.joined("model/feature_fill") if fills else np.zeros(factor.size)
    scaling = Scaling(view.joined("model/feature_center"), factor, fill)
    if fills:  # the map is linear, so it can go into the vectors
        vectors = (np.nan_to_num(score_map).mT @ np.nan_to_num(sparse)).reshape(-1, factor.size)
        loadings = np.zeros_like(vectors)
    else:
        vectors, loadings = sparse, view.joined("loadings", "component")

    terms: Raw = np.zeros((1, 1 + len(vectors), len(vectors)))
    n_missing = 0
    for block in view.blocks:
        own = block.columns
        if block in data.present:
            raw = data.matrix(block, idle[own])
            name = view.original(block.name)
            terms = terms + lazy.project(name, raw, scaling[own], vectors[:, own], loadings[:, own])
            n_missing += lazy.count_missing(raw) if fills else 0
        else:
            terms = terms + np.vstack([fill[own], loadings[:, own]]) @ vectors[:, own].T
    if absent := [view.original(b.name) for b in view.blocks if b not in data.present]:
        warn(f"The new data lacks block {listing(absent)}, taken as missing.", MissingDataWarning)
    if n_missing:
        warn_of_filling(n_missing)

    if not fills:
        return lazy.by_sample(partial(refilled_scores, score_map), terms)
    scores = terms[:, 0].reshape(data.n_samples, *sparse.shape[:-1])
    present: Floats = np.where(np.isnan(sparse[..., 0]), np.nan, 1)
    return np.moveaxis(scores * present, 0, -2)
