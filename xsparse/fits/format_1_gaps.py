"""Estimating the model for filling gaps, which a fit of format 1 did not store.

The model needs the covariance of the scores and each feature's residual variance. The first
follows from the training scores. The second is inferred from the explained variance.
"""

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.exceptions import MissingDataWarning, warn
from xsparse.fits import format_1
from xsparse.fits.view import Fit
from xsparse.solvers.rank_one.imputation import even_noise
from xsparse.solvers.scores.expectation import LEAST_NOISE, FactorModel


def lacks_gap_model(view: Fit) -> bool:
    """Whether the fit has no model for filling gaps, although its method stores one today."""
    return view.method in format_1.WITHOUT_GAP_MODEL and not view.has("feature_noise")


def has_shrunk_scores(view: Fit) -> bool:
    """Whether gaps may have shrunk the fit's scores, with no record of by how much."""
    return view.method in format_1.WITH_SHRUNK_SCORES and lacks_gap_model(view)


def warn_if_outdated(view: Fit) -> None:
    """Warn of a `pls` or `plsda` that was fitted to data with gaps, as it cannot be trusted."""
    if view.traits.response is None or not lacks_gap_model(view):
        return

    counts = view.joined("model/feature_count")[view.input_columns]
    n_samples = view.tree.sizes.get(view.sample_dim, 0)
    if ((counts > 0) & (counts < n_samples)).any():
        warn(
            "This fit was made of data with missing cells by a release in which those could "
            "put its scores far out. Fit it again.",
            MissingDataWarning,
        )


def score_shares(view: Fit) -> Floats:
    """The share of its size that each score kept, as its sums left the missing cells out."""
    counts = view.joined("model/feature_count")
    n_samples = max(counts.max(), view.tree.sizes.get(view.sample_dim, 1))
    observed = counts / n_samples

    loadings = view.joined("loadings", "component")
    return np.where(squares(loadings) > 0, loadings**2 @ observed, 1)


def unshrunk_scores(view: Fit) -> Floats:
    """The training scores at the size that they would have had without gaps."""
    return view.training_scores() / score_shares(view)


def gap_model(view: Fit, columns: slice, block_position: int | None) -> FactorModel:
    """The model of some columns. Where each block has its own scores, a position picks them."""
    if has_shrunk_scores(view):
        return _even_noise_model(view)

    scores = view.training_scores()
    explained = view.array("explained_variance_ratio", *view.score_dims)
    if block_position is not None:
        scores = scores[block_position]
        explained = explained[block_position]

    patterns = view.patterns()[:, columns]
    covariance = scores.T @ scores / len(scores)
    modelled = (patterns * (covariance @ patterns)).sum(axis=0)
    noise = _residual_variances(view, columns, modelled, explained.sum())
    return FactorModel(patterns, covariance, noise)


def _even_noise_model(view: Fit) -> FactorModel:
    """The model with independent scores, and the same residual variance for every feature."""
    loadings = view.joined("loadings", "component")
    variances = np.mean(unshrunk_scores(view) ** 2, axis=0)
    explained = view.array("explained_variance_ratio", "component")

    # The first component's variance and its share of the total give that total.
    total = ratio(variances[0], explained[0])
    noise = total * (1 - explained.sum()) / loadings.shape[1]
    return even_noise(loadings, variances, float(noise))


def _residual_variances(view: Fit, columns: slice, modelled: Floats, explained: float) -> Floats:
    """What is left of each feature's variance, given the part that is `modelled`."""
    total = ratio(modelled.sum(), explained)
    relative = _relative_variances(view, columns)
    if relative is None:  # Then all the features that took part share the residual evenly.
        is_used = view.joined("model/feature_scale")[columns] != 0
        residual = total * max(1 - explained, LEAST_NOISE)
        return np.asarray(is_used * residual / is_used.sum())

    variances = total * relative / relative.sum()
    return np.asarray(np.maximum(variances - modelled, LEAST_NOISE * variances))


def _relative_variances(view: Fit, columns: slice) -> Floats | None:
    """The variances of the scaled features up to a factor, if the scaling determines them."""
    scaling = view.arguments["scale"]
    is_centered = view.arguments["center"] is True
    has_block_scaling = view.arguments["block_scale"] is not None
    if not scaling or not is_centered or has_block_scaling:
        return None

    scales = view.joined("model/feature_scale")[columns]
    counts = view.joined("model/feature_count")[columns]
    is_used = scales != 0
    if np.ptp(counts[is_used]) != 0:
        return None
    return scales**2 if scaling == "pareto" else is_used.astype(float)
