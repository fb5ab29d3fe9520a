"""Going back from scores to data."""

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw
from xsparse.engine import lazy
from xsparse.fits.effects import effect_scores
from xsparse.fits.gaps import fitted_scores
from xsparse.fits.new_data import NewData
from xsparse.fits.transform import scores_of
from xsparse.fits.view import Fit
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Block, Input
from xsparse.labels.inputs.weights import Weights
from xsparse.labels.results.coords import renamed


@names_our_arguments
def reconstruct(
    fit: xr.DataTree,
    new: Input | None = None,
    *,
    n_components: int | None = None,
    weights: Weights = None,
) -> xr.Dataset:
    """Give the model's value of every cell, missing ones too, in the data's own units.

    For `asca` and `gasca` that is the mean plus the modelled effects. A fit sliced by
    component or effect gives the part that those account for. In `spca`, `pmd` and `cca`, whose
    scores shrink with a sample's gaps, the sample is regressed on its observed cells. The result
    is lazy if `new` is, or if it would exceed `memory_limit`.

    Parameters
    ----------
    fit : DataTree
        A fit.
    new : Dataset or DataArray, optional
        Samples to score first; by default the training samples.
    n_components : int, optional
        Use only the first so many.
    weights : str, DataArray or dict, optional
        As in `transform`.

    Returns
    -------
    Dataset
        Every fitted block (those of x, in `pls`), also those that `new` lacks. A feature that
        took no part is NaN.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> residuals = ds - ds.sparse.sca(n_components=3).sparse.reconstruct()
    >>> bool(residuals["genes"].std() < ds["genes"].std())
    True
    """
    view = Fit(fit) if new is None else Fit(fit).whole()
    data = None if new is None else NewData(view, new, weights)
    if data is None:
        scores = fitted_scores(view)
    elif "effect" in view.lead:
        scores = effect_scores(view, data)
    else:
        scores = scores_of(view, data, regressed=True)
    count = view.count(n_components)
    scores, (patterns, offset) = scores[..., :count], in_own_units(view, count)
    if "effect" in view.lead:
        scores, patterns = np.hstack(list(_past_rank_as_zero(scores))), np.vstack(list(patterns))
        offset += view.joined("model/feature_intercept") * view.joined("model/feature_scale")
    own = dict.fromkeys(view.inputs, scores)
    if view.method == "cca":
        blocks = {str(view.original(block.name)): block for block in view.blocks}
        own = {blocks[name]: scores[k] for k, name in enumerate(view.labels("data_block"))}
    return modelled(view, data, own, patterns, offset)


def _past_rank_as_zero(scores: Floats) -> Floats:
    """Of (effects, samples, components). A sample that is NaN throughout stays so."""
    has_data = ~np.isnan(scores).all(axis=(0, 2), keepdims=True) | np.isnan(scores).all()
    return np.where(has_data, np.nan_to_num(scores), np.nan)


def in_own_units(view: Fit, count: int) -> tuple[Floats, Floats]:
    """What the first `count` scores multiply, and what is added, to give the data's values."""
    scale, center = view.joined("model/feature_scale"), view.joined("model/feature_center")
    offset = np.where(view.joined("model/feature_count") == 0, np.nan, center)
    return np.nan_to_num(view.patterns())[..., :count, :] * scale, offset


def modelled(
    view: Fit, data: NewData | None, scores: dict[Block, Raw], patterns: Floats, offset: Floats
) -> xr.Dataset:
    """Each block's scores times its patterns, on the labels of the new or the training samples."""
    labels, sample_dim = view.training_labels() if data is None else data.labels()
    out = labels.drop_vars([block.name for block in scores], errors="ignore")
    loadings = view.node("loadings")
    out = out.assign_coords(view.feature_coords(list(scores)))
    for block, own in scores.items():
        values = lazy.outer(own, patterns[:, block.columns], offset[block.columns], block.shape)
        out[block.name] = (sample_dim, *block.dims), values, dict(loadings[block.name].attrs)
    if data is None and sample_dim not in view.tree.dims:
        out = out.squeeze(sample_dim)
    return renamed(out, view.originals)
