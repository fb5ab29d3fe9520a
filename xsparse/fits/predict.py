"""Predicting the responses or the classes of a supervised fit."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints, Raw, ratio
from xsparse.docstrings import documented
from xsparse.engine import lazy
from xsparse.fits import format_1_gaps
from xsparse.fits.reconstruct import data_model, labels_of_samples, modelled_blocks
from xsparse.fits.scoring.corrections import scale_of
from xsparse.fits.scoring.new_data import SCORING_PARAMETERS, NewData
from xsparse.fits.transform import scores_of
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Block, Input, feature_labels
from xsparse.labels.results.coords import renamed
from xsparse.solvers.scores.discriminant import DISTANCES, Distance, nearest_class

_SUPERVISED_FIT = """
fit : DataTree
    A `pls` or `plsda` fit with all its components.
"""


@names_our_arguments
@documented(_SUPERVISED_FIT, SCORING_PARAMETERS)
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
    new : Dataset or DataArray, optional
        The samples, which need only the blocks of x. The default is the training samples.
    distance : {"max", "centroid", "mahalanobis"}, optional
        For `plsda`: how a class is picked. "max" picks the class with the largest predicted
        indicator. "centroid" picks the class whose mean training score is nearest, and
        "mahalanobis" does so under the pooled within-class covariance. The default is the
        fit's own.

    Returns
    -------
    Dataset or DataArray
        For `pls` a Dataset in y's own units, or on its normalised scale if `normalize` names it.
        It includes y's effects under `adjust`; a new level gets the average one.
        For `plsda` the labels, of the type they had.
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
    data = None if new is None else NewData(view, new)
    count = view.count(n_components)

    if data is None:
        format_1_gaps.warn_if_outdated(view)
        scores = view.training_scores()
    else:
        scores = scores_of(view, data)
    scores = scores[:, :count]

    if view.traits.response == "classes":
        return _predicted_classes(view, data, scores, _classifier(view, count, distance))
    if distance is not None:
        raise ValueError("distance applies to plsda only. Drop it.")
    scores_by_block = dict.fromkeys(view.responses, scores)
    return modelled_blocks(view, data, scores_by_block, data_model(view, count))


def _classifier(view: Fit, count: int, distance: Distance | None) -> Callable[[Floats], Ints]:
    """The function from the first `count` scores of each sample to the position of its class."""
    distance = choice("distance", distance or view.arguments.get("distance", "max"), DISTANCES)
    (block,) = view.responses
    if distance == "max":
        model = data_model(view, count)
        patterns = model.patterns[:, block.columns]
        return partial(_largest_indicator, patterns, model.offset[block.columns])

    # The centres are in the fitted order of the classes, but the fit may have been reordered.
    fitted_columns = np.asarray(view.joined("model/feature_position")[block.columns], int)
    centers = view.array("model/class_center", "class_index", "component")
    centers = centers[fitted_columns - block.columns.start, :count]
    if distance == "centroid":
        return partial(nearest_class, centers, None)

    within = view.array("model/within_class_covariance", "sparse_component", "component")
    return partial(nearest_class, centers, within[:count, :count])


def _largest_indicator(patterns: Floats, offset: Floats, scores: Floats) -> Ints:
    indicators = scores @ patterns + offset
    return np.asarray(indicators.argmax(axis=1))


def _predicted_classes(
    view: Fit, data: NewData | None, scores: Raw, classify: Callable[[Floats], Ints]
) -> xr.DataArray:
    (block,) = view.responses
    (class_dim,) = block.dims
    coord = view.node("loadings").variables[class_dim]
    has_numpy_dtype = isinstance(coord.dtype, np.dtype)
    classes = coord.values if has_numpy_dtype else coord.to_index().array

    labels, sample_dim = labels_of_samples(view, data)
    labels = labels.drop_vars([block.name], errors="ignore")
    predicted = labels.assign({block.name: (sample_dim, lazy.look_up(classify, scores, classes))})
    return renamed(predicted, view.originals)[view.original(block.name)]


@names_our_arguments
@documented(_SUPERVISED_FIT, SCORING_PARAMETERS)
def coefficients(fit: xr.DataTree, *, n_components: int | None = None) -> xr.Dataset:
    """Give the linear model behind `predict`, in the original units of x and y.

    For a sample with no missing cell, y = intercept + the sum over blocks of x B. If the fit has
    `normalize` or `adjust`, x and y stand for the corrected values, and the attr `scale` says so.

    Returns
    -------
    Dataset
        B for each block of x, and `intercept`. They lie along y's own dims. If y is several
        variables, or shares a dim with x, they lie along `response` instead.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> ds.sparse.pls("genes", "markers", keep=60).sparse.coefficients()["genes"].dims
    ('gene', 'marker')
    """
    view = _supervised(fit)
    slopes, intercept = _linear_model(view, view.count(n_components))
    labelled, response_sizes = _coefficient_labels(view)

    for block in view.inputs:
        values = slopes[block.columns].reshape((*block.shape, *response_sizes.values()))
        attrs = _scale_attrs(view, [block, *view.responses])
        labelled[block.name] = ((*block.dims, *response_sizes), values, attrs)

    name = "intercept_" if "intercept" in labelled.variables else "intercept"
    labelled[name] = (tuple(response_sizes), intercept.reshape(tuple(response_sizes.values())))
    labelled.attrs = _scale_attrs(view, view.blocks)
    return renamed(labelled, view.originals)


def _scale_attrs(view: Fit, blocks: list[Block]) -> dict[str, str]:
    """The attr that names the scale of each of these blocks that was corrected, if any was."""
    scales = {view.original(block.name): scale_of(view, block) for block in blocks}
    sentences = [f"{name}: {scale}." for name, scale in scales.items() if scale]
    return {"scale": " ".join(sentences)} if sentences else {}


def _linear_model(view: Fit, count: int) -> tuple[Floats, Floats]:
    """The slopes as (features of x, features of y), and the intercepts."""
    x_columns = view.input_columns
    y_columns = slice(x_columns.stop, None)

    # The scores of a complete sample are its preprocessed x times these rotations.
    vectors = view.joined(view.sparse_node, "component")[:, x_columns]
    rotations = view.scorer().complete(vectors)[:count]

    model = data_model(view, count)
    x_scale = view.joined("model/feature_scale")[x_columns]
    x_center = view.joined("model/feature_center")[x_columns]
    slopes = ratio(rotations, x_scale).T @ model.patterns[:, y_columns]
    return slopes, model.offset[y_columns] - x_center @ slopes


def _coefficient_labels(view: Fit) -> tuple[xr.Dataset, dict[Hashable, int]]:
    """A Dataset with the coords of the coefficients, and the sizes of the dims that hold y."""
    first = view.responses[0]
    x_dims = {dim for block in view.inputs for dim in block.dims}
    if len(view.responses) == 1 and x_dims.isdisjoint(first.dims):
        labels = xr.Dataset(coords=view.feature_coords(view.blocks))
        return labels, dict(zip(first.dims, first.shape, strict=True))

    names = []
    for block in view.responses:
        name = view.original(block.name)
        if block.dims:
            features = feature_labels(view.node("loadings"), block, np.arange(block.size))
            names += [f"{name}:{feature}" for feature in features]
        else:
            names.append(f"{name}")
    labels = xr.Dataset(coords=view.feature_coords(view.inputs))
    return labels.assign_coords(response=names), {"response": len(names)}


def _supervised(tree: xr.DataTree) -> Fit:
    view = Fit(tree)
    if view.traits.response is None:
        raise ValueError(f"A {view.method} fit has no y to predict. Use transform or reconstruct.")
    return view.whole()
