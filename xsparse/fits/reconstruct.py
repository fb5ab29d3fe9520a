"""Going back from scores to data."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw
from xsparse.docstrings import documented
from xsparse.engine import lazy
from xsparse.engine.correcting.deferred import corrected
from xsparse.engine.reading.source import Source
from xsparse.fits.scoring.corrections import Corrections, normalization_of, scale_of
from xsparse.fits.scoring.effects import effect_scores
from xsparse.fits.scoring.gaps import fitted_scores
from xsparse.fits.scoring.new_data import SCORING_PARAMETERS, NewData
from xsparse.fits.transform import scores_of
from xsparse.fits.view import Fit
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Block, Input
from xsparse.labels.inputs.weights import Weights
from xsparse.labels.results.coords import renamed


class DataModel(NamedTuple):
    """The data, in its own units, is modelled as scores @ patterns + offset."""

    patterns: Floats
    offset: Floats


@names_our_arguments
@documented(SCORING_PARAMETERS)
def reconstruct(
    fit: xr.DataTree,
    new: Input | None = None,
    *,
    n_components: int | None = None,
    weights: Weights = None,
) -> xr.Dataset:
    """Give the model's value of every cell, missing ones too.

    The values are in the data's own units, unless the fit has `normalize` or `adjust`. Then they
    are on that corrected scale, which each block's attr `scale` names.

    For `asca` and `gasca` that is the mean plus the modelled effects. A fit sliced by
    component or effect gives the part that those account for. In `spca`, `pmd` and `cca`, whose
    scores shrink with a sample's gaps, the sample is regressed on its observed cells. The result
    is lazy if `new` is, or if it would exceed `memory_limit`.

    Parameters
    ----------
    fit : DataTree
        A fit. To model new samples it must have all its components.
    new : Dataset or DataArray, optional
        The samples to model. The default is the training samples.

    Returns
    -------
    Dataset
        Every fitted block, also one that `new` lacks. For `pls` those are the blocks of x.
        A feature that took no part in the fit is NaN.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> ds["genes"][0, 0] = float("nan")
    >>> fit = ds.sparse.sca(n_components=3)
    >>> imputed = ds.fillna(fit.sparse.reconstruct())
    >>> imputed["genes"].to_pandas().iloc[:2, :3].round(1)
    gene    g001  g002  g003
    sample
    s01     -0.4  -0.2   0.4
    s02     -0.4   0.1   0.1
    """
    view = Fit(fit)
    data = None if new is None else NewData(view.whole(), new, weights)
    scores = _modelling_scores(view, data)

    count = view.count(n_components)
    scores = scores[..., :count]
    model = data_model(view, count)

    if view.traits.scores == "per_effect":
        scores, model = _join_effects(view, scores, model)
    if view.traits.scores == "per_block":
        scores_by_block = _split_blocks(view, scores)
    else:
        scores_by_block = dict.fromkeys(view.inputs, scores)
    return modelled_blocks(view, data, scores_by_block, model)


def data_model(view: Fit, count: int) -> DataModel:
    """The model of all blocks by the first `count` components, with the scaling undone."""
    patterns = np.nan_to_num(view.patterns())[..., :count, :]
    scale = view.joined("model/feature_scale")

    is_unused = view.joined("model/feature_count") == 0
    offset = np.where(is_unused, np.nan, view.joined("model/feature_center"))
    return DataModel(patterns * scale, offset)


def labels_of_samples(view: Fit, data: NewData | None) -> tuple[xr.Dataset, Hashable]:
    """The coords and the dim of the new samples, or else of the training samples."""
    return view.training_labels() if data is None else data.labels()


def modelled_blocks(
    view: Fit, data: NewData | None, scores: dict[Block, Raw], model: DataModel
) -> xr.Dataset:
    """The model's values for each block that has `scores`, under the user's own labels."""
    labels, sample_dim = labels_of_samples(view, data)
    modelled = labels.drop_vars([block.name for block in scores], errors="ignore")
    modelled = modelled.assign_coords(view.feature_coords(list(scores)))

    loadings = view.node("loadings")
    for block, block_scores in scores.items():
        patterns = model.patterns[:, block.columns]
        values = lazy.outer(block_scores, patterns, model.offset[block.columns], block.shape)
        attrs = dict(loadings[block.name].attrs)
        is_prediction = block in view.responses
        if is_prediction:
            values = _with_effects(view, data, block, values)
        if scale := scale_of(view, block, adjusted=not is_prediction):
            attrs["scale"] = scale
        if normalization_of(view, block).steps:
            attrs.pop("units", None)
        modelled[block.name] = ((sample_dim, *block.dims), values, attrs)

    is_one_selected_sample = data is None and sample_dim not in view.tree.dims
    if is_one_selected_sample:
        modelled = modelled.squeeze(sample_dim)
    return renamed(modelled, view.originals)


def _with_effects(view: Fit, data: NewData | None, response: Block, values: Raw) -> Raw:
    """Predictions of an adjusted response, with the effects of `adjust` added back."""
    if "adjusted" not in view.layout:
        return values
    if data is None:
        labels, dim = view.training_labels()
        corrections = Corrections(view, renamed(labels, view.originals), view.original(dim))
    else:
        corrections = data.corrections
    flat = Source([values.reshape(len(values), response.size)])
    (restored,) = corrected(flat, corrections.restoring(response)).blocks
    return restored.reshape(values.shape)


def _modelling_scores(view: Fit, data: NewData | None) -> Raw:
    if data is None:
        return fitted_scores(view)
    if view.traits.scores == "per_effect":
        return effect_scores(view, data)
    return scores_of(view, data, regressed=True)


def _join_effects(view: Fit, scores: Raw, model: DataModel) -> tuple[Raw, DataModel]:
    """The components of all effects side by side, as one model that includes the intercept."""
    # Scores are NaN past an effect's rank, and count as zero there. A sample that is NaN
    # throughout has no data and stays NaN, unless all are: then no component is within the rank.
    is_nan = np.isnan(scores)
    has_data = ~is_nan.all(axis=(0, 2), keepdims=True) | is_nan.all()
    scores = np.where(has_data, np.nan_to_num(scores), np.nan)

    intercept = view.joined("model/feature_intercept") * view.joined("model/feature_scale")
    joined = DataModel(np.vstack(list(model.patterns)), model.offset + intercept)
    return np.hstack(list(scores)), joined


def _split_blocks(view: Fit, scores: Raw) -> dict[Block, Raw]:
    """From (blocks, samples, components), the scores of each block along `data_block`."""
    blocks = {view.block_label(block): block for block in view.blocks}
    return {blocks[label]: scores[k] for k, label in enumerate(view.labels("data_block"))}
