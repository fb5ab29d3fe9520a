"""What `pls` and `plsda` say about y."""

from functools import partial

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints, ratio
from xsparse.engine import lazy
from xsparse.fits.gaps import warn_if_outdated
from xsparse.fits.new_data import NewData
from xsparse.fits.reconstruct import in_own_units, modelled
from xsparse.fits.transform import scores_of
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input, feature_labels
from xsparse.labels.results.coords import renamed
from xsparse.solvers.scores.discriminant import DISTANCES, Distance, nearest_class


@names_our_arguments
def predict(
    fit: xr.DataTree,
    new: Input | None = None,
    *,
    n_components: int | None = None,
    distance: Distance | None = None,
) -> xr.Dataset | xr.DataArray:
    """Predict the responses of `pls`, or the classes of `plsda`.

    The responses are regressed on the scores of x. Dask input gives a lazy result.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components.
    new : Dataset or DataArray, optional
        The samples, which need only x; by default the training samples.
    n_components : int, optional
        Use only the first so many.
    distance : {"max", "centroid", "mahalanobis"}, optional
        For `plsda`: the class with the largest predicted indicator, or the nearest class mean
        of the training scores, plainly or under their pooled within-class covariance. By
        default the fit's own.

    Returns
    -------
    Dataset or DataArray
        For `pls` a Dataset in y's own units. For `plsda` the labels, of the type they had.
        A sample with no observed cell gets NaN. To hold that, whole numbers become floats and
        text becomes objects; on dask input they always do.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> fit = ds.sparse.pls("genes", "markers", n_components=1, keep=60)
    >>> fit.sparse.predict(ds[["genes"]])["markers"].shape
    (100, 10)
    """
    view = _supervised(fit)
    data, count = None if new is None else NewData(view, new), view.count(n_components)
    if data is None:
        warn_if_outdated(view)
    scores = (view.training_scores() if data is None else scores_of(view, data))[:, :count]
    patterns, offset = in_own_units(view, count)
    responses = view.blocks[len(view.inputs) :]
    if view.method == "pls":
        if distance is not None:
            raise ValueError("distance applies to plsda only. Drop it.")
        return modelled(view, data, dict.fromkeys(responses, scores), patterns, offset)

    (block,) = responses
    how = choice("distance", distance or view.arguments.get("distance", "max"), DISTANCES)
    pick = partial(_largest, patterns[:, block.columns], offset[block.columns])
    if how != "max":
        centers = view.array("model/class_center", "class_index", "component")[:, :count]
        centers = centers[
            np.asarray(
                view.joined("model/feature_position")[block.columns] - block.columns.start, int
            )
        ]
        within = view.array("model/within_class_covariance", "sparse_component", "component")
        pick = partial(
            nearest_class, centers, None if how == "centroid" else within[:count, :count]
        )
    classes = view.node("loadings").variables[block.dims[0]]
    typed = classes.values if isinstance(classes.dtype, np.dtype) else classes.to_index().array
    labels, sample_dim = view.training_labels() if data is None else data.labels()
    coords = labels.drop_vars([block.name], errors="ignore")
    result = coords.assign({block.name: (sample_dim, lazy.look_up(pick, scores, typed))})
    return renamed(result, view.originals)[view.original(block.name)]


def _largest(patterns: Floats, offset: Floats, scores: Floats) -> Ints:
    return np.asarray((scores @ patterns + offset).argmax(axis=1))


@names_our_arguments
def coefficients(fit: xr.DataTree, *, n_components: int | None = None) -> xr.Dataset:
    """Give the linear model behind `predict`, in the original units of x and y.

    For a sample with no missing cell, y = intercept + the sum over blocks of x B.

    Parameters
    ----------
    fit : DataTree
        A `pls` or `plsda` fit with all its components.
    n_components : int, optional
        Use only the first so many.

    Returns
    -------
    Dataset
        B for each block of x, and `intercept`. They lie along y's own dims or, if y is
        several variables or shares a dim with x, along `response`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> ds.sparse.pls("genes", "markers", keep=60).sparse.coefficients()["genes"].dims
    ('gene', 'marker')
    """
    view = _supervised(fit)
    count, split = view.count(n_components), view.inputs[-1].columns.stop
    patterns, offset = (part[..., split:] for part in in_own_units(view, count))
    rotations = view.scorer().complete(view.joined("loadings", "component")[:, :split])[:count]
    slopes = ratio(rotations, view.joined("model/feature_scale")[:split]).T @ patterns
    intercept = offset - view.joined("model/feature_center")[:split] @ slopes

    first, *others = responses = view.blocks[len(view.inputs) :]
    dims, shape = first.dims, first.shape
    if others or any(dim in block.dims for block in view.inputs for dim in dims):
        names = [
            f"{view.original(block.name)}" + (f":{label}" if block.dims else "")
            for block in responses
            for label in feature_labels(view.node("loadings"), block, np.arange(block.size))
        ]
        out = xr.Dataset(coords=view.feature_coords(view.inputs)).assign_coords(response=names)
        dims, shape = ("response",), (len(names),)
    else:
        out = xr.Dataset(coords=view.feature_coords(view.blocks))
    for block in view.inputs:
        out[block.name] = (
            (*block.dims, *dims),
            slopes[block.columns].reshape((*block.shape, *shape)),
        )
    out["intercept_" if "intercept" in out.variables else "intercept"] = (
        dims,
        intercept.reshape(shape),
    )
    return renamed(out, view.originals)


def _supervised(tree: xr.DataTree) -> Fit:
    view = Fit(tree)
    if "n_x" not in view.layout:
        raise ValueError(f"A {view.method} fit has no y to predict. Use transform or reconstruct.")
    return view.whole()
