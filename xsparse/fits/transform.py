"""Scoring new samples."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw
from xsparse.engine import lazy
from xsparse.fits.effects import projected_scores
from xsparse.fits.gaps import block_scorers, fillings, warn_if_outdated
from xsparse.fits.new_data import NewData
from xsparse.fits.products import block_terms, warn_of_gaps
from xsparse.fits.view import Fit
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.weights import Weights
from xsparse.labels.results.schema import described
from xsparse.solvers.scores.expectation import Filling
from xsparse.solvers.scores.scoring import Scorer


@names_our_arguments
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
        The samples. For `asca` and `gasca` they must carry the factors. A subject that the
        fit has not seen is centred on its own samples.
    n_components : int, optional
        Return only the first so many.
    weights : str, DataArray or dict, optional
        For `wspca`: the new cells' weights. By default the variable that the fit named, or
        else each feature's mean weight in the training data.

    Returns
    -------
    DataArray
        On the new samples' own labels. For the training data it equals `scores`, or
        `projected_scores` for `asca` and `gasca`. A sample with no observed cell scores NaN,
        and so does, in `cca`, a block that a sample lacks.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.isel(sample=slice(40)).sparse.sca(keep=20)
    >>> fit.sparse.transform(ds.isel(sample=slice(40, None))).shape
    (20, 2)
    """
    view = Fit(fit).whole()
    data = NewData(view, new, weights)
    name = "projected_scores" if "effect" in view.lead else "scores"
    scores = projected_scores(view, data) if "effect" in view.lead else scores_of(view, data)
    labels, sample_dim = data.labels()
    coords = labels.assign_coords({dim: view.labels(dim) for dim in view.score_dims})
    dims = (*view.score_dims[:-1], sample_dim, "component")
    result = coords.assign({name: (dims, scores, described(name))})[name]
    result = result.isel(component=slice(view.count(n_components)))
    return result.squeeze([dim for dim in view.score_dims if dim not in fit.dims])


def scores_of(view: Fit, data: NewData, *, regressed: bool = False) -> Raw:
    """The samples' scores, as (blocks..., samples, components).

    Sums over the observed cells shrink, so to model a sample its scores must be `regressed`.
    """
    warn_if_outdated(view)
    warn_of_gaps(view, data)
    blanks = data.blanks()[:, None]
    fills = "n_x" in view.layout or (regressed and view.layout["scoring"] in ("linear", "deflate"))
    if view.method == "cca":
        return _by_block(view, data, fills)
    sparse = view.joined(view.sparse_node, "component")
    scorer: Scorer | Filling
    if fills and not view.has("feature_fill"):
        (scorer,) = fillings(view)
        terms = block_terms(view, data.sources, scorer.vectors, scorer.gaps.patterns)
    else:
        scorer = view.scorer()
        terms = block_terms(view, data.sources, sparse, scorer.others(sparse, view.patterns()))
    return lazy.by_sample(scorer, sum(terms), len(sparse)) * blanks


def _by_block(view: Fit, data: NewData, fills: bool) -> Raw:
    sparse = view.joined("loadings", "component")
    scorers: Sequence[Callable[[Floats], Floats]]
    if fills:
        scorers = own = fillings(view)
        vectors = np.hstack([filling.vectors for filling in own])
        terms = block_terms(view, data.sources, vectors, view.patterns())
    else:
        scorers = block_scorers(view)
        terms = block_terms(view, data.sources, sparse, sparse[:0])
    scores = {}
    for k, block in enumerate(view.blocks):
        values = np.full((data.n_samples, len(sparse)), np.nan)
        if block in data.present:
            present = data.presence[block][:, None]
            values = np.where(present, lazy.by_sample(scorers[k], terms[k], len(sparse)), np.nan)
        scores[str(view.original(block.name))] = values
    return np.stack([scores[name] for name in view.labels("data_block")])
