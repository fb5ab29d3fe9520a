"""What a fit knows about filling gaps. Format 1 stored less, so there the rest is estimated."""

from dataclasses import replace

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.exceptions import MissingDataWarning, warn
from xsparse.fits.view import Fit
from xsparse.solvers.rank_one.imputation import deflation, even_noise
from xsparse.solvers.scores.expectation import LEAST_NOISE, FactorModel, Filling
from xsparse.solvers.scores.scoring import Scorer


def warn_if_outdated(view: Fit) -> None:
    """Say that a format 1 `pls` of data with gaps cannot be trusted, whatever it is given."""
    if "n_x" in view.layout and not view.has("feature_noise"):
        count = view.joined("model/feature_count")[: view.inputs[-1].columns.stop]
        if ((count > 0) & (count < view.tree.sizes.get(view.sample_dim, 0))).any():
            warn(
                "This fit was made of data with missing cells by a release in which those could "
                "put its scores far out. Fit it again.",
                MissingDataWarning,
            )


def block_scorers(view: Fit) -> list[Scorer]:
    """The scorer of each block of `cca`, in the order of the blocks."""
    maps = np.broadcast_to(view.scorer().score_map, _stacked_shape(view))
    return [Scorer("linear", maps[k]) for k in _places(view)]


def fillings(view: Fit) -> list[Filling]:
    """What scores a sample as if it had no gaps: one for each block of `cca`, or else one."""
    sparse = view.joined("loadings", "component")
    if view.method == "cca":
        parts = zip(view.blocks, _places(view), block_scorers(view), strict=True)
        return [
            Filling(_gap_model(view, block.columns, (k,)), sparse[:, block.columns], scorer)
            for block, k, scorer in parts
        ]
    inputs = slice(view.inputs[-1].columns.stop)
    if "n_x" in view.layout:
        return [Filling(_gap_model(view, inputs, ()), sparse[:, inputs], view.scorer())]
    if view.has("feature_noise"):
        gaps = _gap_model(view, inputs, ())
        shares = view.array("model/score_share", "component")
    else:
        variances = np.mean(fitted_scores(view) ** 2, axis=0)
        explained = view.array("explained_variance_ratio", "component")
        noise = ratio(variances[0] * (1 - explained.sum()), explained[0] * sparse.shape[1])
        gaps = even_noise(sparse, variances, float(noise))
        shares = _shares(view)
    scorer = view.scorer()
    if view.has("patterns") or scorer.kind == "deflate":
        scorer = deflation(scorer, gaps.patterns, shares)
    return [Filling(gaps, gaps.patterns, scorer)]


def fitted_scores(view: Fit) -> Floats:
    """The training samples' scores that model them, as (blocks..., samples, components)."""
    if "regressed_scores" in view.tree["model"].data_vars:
        dims = *view.score_dims[:-1], view.sample_dim, "component"
        return view.array("model/regressed_scores", *dims)
    if view.method in ("spca", "pmd") and not view.has("feature_noise"):
        return view.training_scores() / _shares(view)
    return view.training_scores()


def _stacked_shape(view: Fit) -> tuple[int, ...]:
    rank = len(view.labels("component"))
    return len(view.labels("data_block")), rank, rank


def _places(view: Fit) -> list[int]:
    """Where each block is along `data_block`. One that was sliced away is never asked for."""
    labels = view.labels("data_block").tolist()
    names = [str(view.original(block.name)) for block in view.blocks]
    return [labels.index(name) if name in labels else 0 for name in names]


def _gap_model(view: Fit, columns: slice, at: tuple[int, ...]) -> FactorModel:
    """For some columns, whose scores are `at` a place along any leading dim."""
    patterns = view.patterns()[:, columns]
    if view.has("feature_noise"):
        dims = *view.score_dims[:-1], "sparse_component", "component"
        covariance = view.array("model/score_covariance", *dims)[at]
        return FactorModel(patterns, covariance, view.joined("model/feature_noise")[columns])

    scores = view.training_scores()[at]
    gaps = FactorModel(patterns, scores.T @ scores / len(scores), np.empty(0))
    modelled = (patterns * (gaps.covariance @ patterns)).sum(axis=0)
    share = view.array("explained_variance_ratio", *view.score_dims)[at].sum()
    total = ratio(modelled.sum(), share)
    sizes = _relative_variances(view, columns)
    if sizes is None:  # then all features get the same noise
        used = view.joined("model/feature_scale")[columns] != 0
        return replace(gaps, noise=used * total * max(1 - share, LEAST_NOISE) / used.sum())
    variances = total * sizes / sizes.sum()
    return replace(gaps, noise=np.maximum(variances - modelled, LEAST_NOISE * variances))


def _relative_variances(view: Fit, columns: slice) -> Floats | None:
    """The scaled features' variances, up to a factor, if the scaling tells them."""
    arguments = view.arguments
    scale = view.joined("model/feature_scale")[columns]
    count = view.joined("model/feature_count")[columns]
    is_plain = arguments["center"] is True and arguments["block_scale"] is None
    if not (arguments["scale"] and is_plain and np.ptp(count[scale != 0]) == 0):
        return None
    return scale**2 if arguments["scale"] == "pareto" else 1.0 * (scale != 0)


def _shares(view: Fit) -> Floats:
    """Of a format 1 fit, whose loadings stay as they are."""
    count = view.joined("model/feature_count")
    observed = count / max(count.max(), view.tree.sizes.get(view.sample_dim, 1))
    sparse = view.joined("loadings", "component")
    return np.where(squares(sparse) > 0, sparse**2 @ observed, 1)
