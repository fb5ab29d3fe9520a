"""Finding the samples that a fit does not describe."""

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw, ratio
from xsparse.docstrings import documented
from xsparse.engine import sample_sums
from xsparse.engine.reading.scaling import Scaling
from xsparse.fits.scoring.gaps import fitted_scores
from xsparse.fits.scoring.new_data import SCORING_PARAMETERS, NewData
from xsparse.fits.scoring.products import block_terms
from xsparse.fits.transform import scores_of
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import number
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Block, Input
from xsparse.labels.inputs.weights import Weights
from xsparse.labels.results.schema import described
from xsparse.solvers.scores.distances import ScoreSpread, residual_limit

# A difference of sums of squares is rounding below this share of them.
ROUNDING = 1e-12


@names_our_arguments
@documented(SCORING_PARAMETERS)
def outliers(
    fit: xr.DataTree, data: Input, alpha: float = 0.05, *, weights: Weights = None
) -> xr.Dataset:
    """Measure how far each sample lies within the model, and how far from it.

    The score distance is Hotelling's T2: the squared Mahalanobis distance of a sample's scores
    from the training scores. The residual distance is Q: its sum of squared residuals on the
    preprocessed scale, raised in proportion to any missing cells. A new sample like the training
    ones exceeds each limit with a chance of about `alpha`, or less. The training samples have
    shaped the fit, and so exceed them less often. Dask input gives a lazy result.

    Parameters
    ----------
    fit : DataTree
        A fit with all its components, of any method but `asca` and `gasca`.
    data : Dataset or DataArray
        The training samples, or new ones.
    alpha : float
        The level of each limit.

    Returns
    -------
    Dataset
        `score_distance` and `residual_distance` along the samples; `score_limit` and
        `residual_limit`; and `outlier`, where either is exceeded. Where each block has its own
        scores, all lie along `data_block` too.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> fit = ds.sparse.sca(n_components=3)
    >>> ds["genes"][0] *= 3
    >>> found = fit.sparse.outliers(ds, alpha=0.01)
    >>> found["sample"][found["outlier"]].values.tolist()
    ['s01']
    """
    view = _with_limits(fit)
    alpha = number("alpha", alpha, 1e-12, 0.5)
    new = NewData(view, data, weights)
    scores = scores_of(view, new, regressed=True)
    training = fitted_scores(view)
    sides = [view.inputs]
    if view.outer_dims:
        by_label = {view.block_label(block): block for block in view.inputs}
        sides = [[by_label[label]] for label in view.labels("data_block")]
    else:
        scores = scores[None]
        training = training[None]

    spreads = _spreads(view, training)
    quantiles = np.atleast_2d(
        view.array("model/new_residual", *view.outer_dims, "residual_quantile")
    )
    distances = {
        "score_distance": [
            spread.distances(own) for spread, own in zip(spreads, scores, strict=True)
        ],
        "residual_distance": _residual_distances(view, new, sides, scores),
    }
    limits = {
        "score_limit": [spread.limit(alpha) for spread in spreads],
        "residual_limit": [residual_limit(of_side, alpha) for of_side in quantiles],
    }

    result, sample_dim = new.labels()
    for dims, variables in ((sample_dim,), distances), ((), limits):
        for name, by_side in variables.items():
            values = np.stack(by_side) if view.outer_dims else by_side[0]
            result[name] = ((*view.outer_dims, *dims), values, described(name))
    is_far = result["score_distance"] > result["score_limit"]
    is_far |= result["residual_distance"] > result["residual_limit"]
    result["outlier"] = is_far.drop_attrs(deep=False).assign_attrs(described("outlier"))
    result = result.assign_coords({dim: view.labels(dim) for dim in view.outer_dims})
    return result.assign_attrs(alpha=alpha)


def _with_limits(fit: xr.DataTree) -> Fit:
    view = Fit(fit)
    if view.traits.scores == "per_effect":
        raise ValueError(
            f"A {view.method} fit models effects, and not samples. Look for outliers with spca."
        )
    if "new_residual" not in view.whole().tree["model"].data_vars:
        raise ValueError("This fit has kept nothing to set the limits by. Refit it.")
    return view


def _spreads(view: Fit, training: Floats) -> list[ScoreSpread]:
    spreads = [ScoreSpread.of(scores) for scores in training]
    n_fitted = np.atleast_1d(view.array("model/n_scored", *view.outer_dims))
    if [spread.n_samples for spread in spreads] != n_fitted.tolist():
        raise ValueError(
            "A fit that was sliced along the samples has no limits. Use the whole fit."
        )
    return spreads


def _residual_distances(
    view: Fit, data: NewData, sides: list[list[Block]], scores: Raw
) -> list[Raw]:
    """Each side's |x - tP|^2, as |x|^2 - 2 t Px + t PP' t over the observed cells.

    Those sums do not depend on the scores, so lazy data is not held while they are awaited.
    """
    patterns = view.patterns()
    factor = ratio(1, view.joined("model/feature_scale"))
    scaling = Scaling(view.joined("model/feature_center"), factor, np.zeros(factor.size))
    weighted = patterns * view.per_feature("feature_weight", default=1)
    terms = dict(zip(view.inputs, block_terms(view, data.sources, patterns, patterns), strict=True))

    distances = []
    for blocks, own in zip(sides, scores, strict=True):
        total: Raw = np.zeros(data.n_samples)
        explained: Raw = np.zeros(data.n_samples)
        n_cells: Raw = np.zeros(data.n_samples)
        for block in filter(data.sources.__contains__, blocks):
            columns = block.columns
            squares, count = sample_sums.squares(data.sources[block], scaling[columns]).T
            overlaps = weighted[:, columns] @ patterns[:, columns].T - terms[block][:, 1:]
            fitted = (overlaps * own[:, None]).sum(axis=2)
            total = total + squares
            explained = explained + (own * (2 * terms[block][:, 0] - fitted)).sum(axis=1)
            n_cells = n_cells + count

        n_features = sum(np.count_nonzero(factor[block.columns]) for block in blocks)
        residual = np.where(total - explained <= ROUNDING * total, 0, total - explained)
        distances.append(residual * n_features / np.where(n_cells > 0, n_cells, np.nan))
    return distances
