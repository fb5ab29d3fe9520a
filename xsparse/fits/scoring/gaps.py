"""Scoring samples as if they had no gaps, by the factor model that a fit may have stored.

`solvers/scores/expectation.py` describes the model.
"""

from xsparse.arrays import Floats
from xsparse.fits import format_1_gaps
from xsparse.fits.view import Fit
from xsparse.solvers.rank_one.imputation import deflation
from xsparse.solvers.scores.expectation import FactorModel, Filling


def has_gap_model(view: Fit) -> bool:
    """Whether the fit can fill a missing cell with its expectation."""
    return view.has("feature_noise") or format_1_gaps.lacks_gap_model(view)


def joint_filling(view: Fit) -> Filling:
    """What fills a sample's gaps and then scores it, where all blocks share their scores."""
    model = _gap_model(view, view.input_columns)
    scorer = view.scorer()
    shares = _score_shares(view)
    if shares is None:
        vectors = view.joined(view.sparse_node, "component")
        return Filling(model, vectors[:, view.input_columns], scorer)

    # Gaps shrink this fit's loadings and thresholds too, so the model's patterns do the scoring.
    if view.has("patterns") or scorer.kind == "deflate":
        scorer = deflation(scorer, model.patterns, shares)
    return Filling(model, model.patterns, scorer)


def block_fillings(view: Fit) -> list[Filling]:
    """The same for each block, where each has its own scores."""
    vectors = view.joined(view.sparse_node, "component")
    fillings = []
    for block, scorer in zip(view.inputs, view.block_scorers(), strict=True):
        model = _gap_model(view, block.columns, view.block_position(block))
        fillings.append(Filling(model, vectors[:, block.columns], scorer))
    return fillings


def fitted_scores(view: Fit) -> Floats:
    """The scores that model the training samples, in the shape of `Fit.training_scores`."""
    if "regressed_scores" in view.tree["model"].data_vars:
        return view.array("model/regressed_scores", *view.outer_dims, view.sample_dim, "component")
    if format_1_gaps.has_shrunk_scores(view):
        return format_1_gaps.unshrunk_scores(view)
    return view.training_scores()


def _gap_model(view: Fit, columns: slice, block_position: int | None = None) -> FactorModel:
    """The model of some columns. Where each block has its own scores, a position picks them."""
    if format_1_gaps.lacks_gap_model(view):
        return format_1_gaps.gap_model(view, columns, block_position)

    dims = (*view.outer_dims, "sparse_component", "component")
    covariance = view.array("model/score_covariance", *dims)
    if block_position is not None:
        covariance = covariance[block_position]

    patterns = view.patterns()[:, columns]
    noise = view.joined("model/feature_noise")[columns]
    return FactorModel(patterns, covariance, noise)


def _score_shares(view: Fit) -> Floats | None:
    """The share of its size that each training score kept, if gaps shrink the fit's scores."""
    if format_1_gaps.has_shrunk_scores(view):
        return format_1_gaps.score_shares(view)
    if "score_share" in view.tree["model"].data_vars:
        return view.array("model/score_share", "component")
    return None
