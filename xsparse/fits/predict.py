"""Predicting the responses or the classes of a supervised fit."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw, ratio
from xsparse.docstrings import documented
from xsparse.fits.classes import DISTANCE, predicted_classes
from xsparse.fits.reconstruct import DataModel, modelled_blocks
from xsparse.fits.scoring.corrections import scale_of
from xsparse.fits.scoring.new_data import SCORING_PARAMETERS, NewData
from xsparse.fits.supervised import (
    SUPERVISED_FIT,
    ResponseModel,
    require_linked,
    side_scores,
    supervised,
)
from xsparse.fits.view import Fit
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Block, Input, feature_labels
from xsparse.labels.results.coords import renamed
from xsparse.solvers.scores.discriminant import Distance


@names_our_arguments
@documented(SCORING_PARAMETERS, SUPERVISED_FIT, DISTANCE)
def predict(
    fit: xr.DataTree,
    new: Input | None = None,
    *,
    n_components: int | None = None,
    distance: Distance | None = None,
    per_block: bool = False,
) -> xr.Dataset | xr.DataArray:
    """Predict the responses of `pls` and its kin, or the classes of `plsda` and its kin.

    The responses are regressed on the scores of x. Linked blocks each predict alone: those that a
    sample has are averaged or, for classes, vote. Dask input gives a lazy result.

    Returns
    -------
    Dataset or DataArray
        For responses, a Dataset in y's own units, or on its normalised scale if `normalize` names
        it. It includes y's effects under `adjust`; a new level gets the average one.
        For classes, the labels, of the type they had. A sample with no observed cell gets NaN.
        To hold that, whole numbers become floats and text becomes objects; on dask input they
        always do.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> fit = ds.isel(sample=slice(80)).sparse.pls("genes", "markers", n_components=1, keep=60)
    >>> predicted = fit.sparse.predict(ds[["genes"]].isel(sample=slice(80, None)))
    >>> predicted["markers"].to_pandas().iloc[:3, :3].round(1)
    marker    1    2    3
    sample
    81      0.5  1.0  1.1
    82     -1.0 -1.1 -1.2
    83     -0.6 -0.6 -0.6
    """
    view = supervised(fit)
    data = None if new is None else NewData(view, new)
    if view.traits.response == "classes":
        return predicted_classes(view, data, n_components, distance, per_block=per_block)
    if distance is not None:
        raise ValueError("distance applies to plsda and its kin only. Drop it.")

    count = view.count(n_components)
    model = ResponseModel.of(view, count)
    scores = side_scores(view, data)
    if not per_block:
        return predicted_responses(view, data, *model.averaged(scores), model.offset)

    require_linked(view)
    by_block = [
        predicted_responses(view, data, own[:, : len(patterns)], patterns, model.offset)
        for own, patterns in zip(scores, model.patterns, strict=True)
    ]
    stacked = xr.concat(
        by_block, "data_block", data_vars="all", coords="minimal", compat="override"
    )
    return stacked.assign_coords(data_block=view.labels("data_block"))


def predicted_responses(
    view: Fit, data: NewData | None, scores: Raw, patterns: Floats, offset: Floats
) -> xr.Dataset:
    """The responses that these scores and patterns give, under the user's own labels."""
    before_y = (view.input_columns.stop, 0)
    model = DataModel(np.pad(patterns, [(0, 0), before_y]), np.pad(offset, before_y))
    return modelled_blocks(view, data, dict.fromkeys(view.responses, scores), model)


@names_our_arguments
@documented(SCORING_PARAMETERS, SUPERVISED_FIT)
def coefficients(fit: xr.DataTree, *, n_components: int | None = None) -> xr.Dataset:
    """Give the linear model behind `predict`, in the original units of x and y.

    For a sample with no missing cell, y = intercept + the sum over blocks of x B. If the fit has
    `normalize` or `adjust`, x and y stand for the corrected values, and the attr `scale` says so.
    For linked blocks it is the mean of their models, and holds for a sample that has them all.

    Returns
    -------
    Dataset
        B for each block of x, and `intercept`. They lie along y's own dims. If y is several
        variables, or shares a dim with x, they lie along `response` instead.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> fit = ds.sparse.pls("genes", "markers", n_components=1, keep=60)
    >>> fit.sparse.coefficients()["genes"].to_pandas().iloc[:3, :3].round(2)
    marker     1     2     3
    gene
    1       0.00  0.00  0.00
    2       0.01  0.01  0.01
    3       0.01  0.02  0.02
    """
    view = supervised(fit)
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
    sides = [x_columns]
    scorers = [view.scorer()]
    if view.traits.scores == "per_block":
        if len(view.labels("data_block")) < len(view.inputs):
            raise ValueError("A fit that was sliced along data_block has no coefficients. Use all.")
        sides = [block.columns for block in view.inputs]
        scorers = view.block_scorers()
        positions = [view.block_position(block) for block in view.inputs]
    else:
        positions = [0]

    model = ResponseModel.of(view, count)
    vectors = view.joined(view.sparse_node, "component")
    x_scale = view.joined("model/feature_scale")
    by_side = []
    for side, scorer, patterns in zip(sides, scorers, model.patterns[positions], strict=True):
        # The scores of a complete sample are its preprocessed x times these rotations.
        rotations = scorer.complete(vectors[:, side])[: len(patterns)]
        by_side.append(ratio(rotations, x_scale[side]).T @ patterns)

    slopes = np.vstack(by_side) / len(sides)
    return slopes, model.offset - view.joined("model/feature_center")[x_columns] @ slopes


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
