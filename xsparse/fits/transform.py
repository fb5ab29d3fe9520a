"""Scoring new samples."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw
from xsparse.docstrings import documented
from xsparse.engine import lazy
from xsparse.fits import format_1_gaps
from xsparse.fits.scoring.effects import projected_scores
from xsparse.fits.scoring.gaps import block_fillings, has_gap_model, joint_filling
from xsparse.fits.scoring.new_data import SCORING_PARAMETERS, NewData
from xsparse.fits.scoring.products import block_terms, warn_of_gaps
from xsparse.fits.view import Fit
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.inputs.weights import Weights
from xsparse.labels.results.schema import described
from xsparse.solvers.scores.expectation import Filling
from xsparse.solvers.scores.scoring import Scorer


@names_our_arguments
@documented(SCORING_PARAMETERS)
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
        The samples. They must carry the factors of the fit's formula, or of its `adjust`. A
        subject, or a level of `adjust`, that the fit has not seen is centred on its own samples.

    Returns
    -------
    DataArray
        The scores, on the new samples' own labels. For the training data they equal `scores`,
        or `projected_scores` for `asca` and `gasca`. A sample with no observed cell scores NaN.
        Where each block has its own scores, so does a block that a sample lacks.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.isel(sample=slice(40)).sparse.sca(keep=20)
    >>> fit.sparse.transform(ds.isel(sample=slice(40, 43))).to_pandas().round(2)
    component     1     2
    sample
    s41        0.15 -0.13
    s42       -0.02  0.16
    s43        0.04  0.20
    """
    view = Fit(fit).whole()
    data = NewData(view, new, weights)
    if view.traits.scores == "per_effect":
        name = "projected_scores"
        scores = projected_scores(view, data)
    else:
        name = "scores"
        scores = scores_of(view, data)

    labels, sample_dim = data.labels()
    coords = labels.assign_coords({dim: view.labels(dim) for dim in view.score_dims})
    for annotation in view.component_annotations:
        coords.coords[annotation] = ("component", view.labels(annotation))
    dims = (*view.outer_dims, sample_dim, "component")
    labelled = coords.assign({name: (dims, scores, described(name))})[name]

    labelled = labelled.isel(component=slice(view.count(n_components)))
    dropped_from_fit = [dim for dim in view.score_dims if dim not in fit.dims]
    return labelled.squeeze(dropped_from_fit)


def scores_of(view: Fit, data: NewData, *, regressed: bool = False) -> Raw:
    """The scores as (samples, components), for each block if that has its own.

    A score that is a sum over the observed cells shrinks with the gaps. To model a sample, ask
    for `regressed` scores, for which the gaps are filled first if the fit knows how. A fit that
    predicts a response always gives those.
    """
    format_1_gaps.warn_if_outdated(view)
    warn_of_gaps(view, data)
    nan_if_empty = data.nan_if_empty()

    needs_full_size = regressed or view.traits.response is not None
    fill_gaps = needs_full_size and has_gap_model(view)
    if view.traits.scores == "per_block":
        return _scores_by_block(view, data, fill_gaps)
    return _joint_scores(view, data, fill_gaps) * nan_if_empty


def _joint_scores(view: Fit, data: NewData, fill_gaps: bool) -> Raw:
    scorer: Scorer | Filling
    if fill_gaps:
        scorer = joint_filling(view)
        vectors = scorer.vectors
        patterns = scorer.gaps.patterns
    else:
        scorer = view.scorer()
        vectors = view.joined(view.sparse_node, "component")
        patterns = scorer.gap_patterns(vectors, view.patterns())

    terms = block_terms(view, data.sources, vectors, patterns)
    n_components = len(view.labels("component"))
    return lazy.by_sample(scorer, sum(terms), n_components)


def _scores_by_block(view: Fit, data: NewData, fill_gaps: bool) -> Raw:
    """The scores as (blocks, samples, components), with NaN where a sample lacks a block."""
    scorers: Sequence[Callable[[Floats], Floats]]
    if fill_gaps:
        fillings = block_fillings(view)
        scorers = fillings
        vectors = np.hstack([filling.vectors for filling in fillings])
        terms = block_terms(view, data.sources, vectors, view.patterns())
    else:
        scorers = view.block_scorers()
        vectors = view.joined(view.sparse_node, "component")
        terms = block_terms(view, data.sources, vectors)

    n_components = len(view.labels("component"))
    by_label = {}
    for k, block in enumerate(view.inputs):
        if block in data.present:
            scores = lazy.by_sample(scorers[k], terms[k], n_components)
            scores = np.where(data.presence[block][:, None], scores, np.nan)
        else:
            scores = np.full((data.n_samples, n_components), np.nan)
        by_label[view.block_label(block)] = scores
    return np.stack([by_label[label] for label in view.labels("data_block")])
