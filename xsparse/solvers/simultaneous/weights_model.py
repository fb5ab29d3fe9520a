"""Sparse weights: minimise |X - XWP'|^2 + penalty(W) with P'P = I.

1. Take the SVD of X, or of its reduced matrix if it is tall and complete.
2. Put the penalty on the scale of the objective.
3. With no penalty but one common ridge, the SVD is the answer. Otherwise alternate from several
   rotations of it, and keep the best. So far, missing cells are zeros.
4. If there are any, go on alternating, and before each step fill them from the fit.
5. If a reduced matrix was used, get the scores of the samples themselves.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, squares
from xsparse.engine.matrix.base import Matrix, Svd
from xsparse.engine.matrix.eigen import spectrum
from xsparse.engine.matrix.reduced import reduce_columns
from xsparse.engine.matrix.tile import LowRankTerm, Tile
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.penalty import RIDGE, Penalty
from xsparse.solvers.penalties.scales import Scale, to_absolute
from xsparse.solvers.scores.scoring import LEAST_SEEN, Scorer, damped_refill
from xsparse.solvers.scores.variance import Explained, block_spans
from xsparse.solvers.simultaneous.fixed_point import Runs, State, iterate
from xsparse.solvers.simultaneous.multistart import Best, Settings, Starts, search
from xsparse.solvers.simultaneous.rotations import polar
from xsparse.solvers.simultaneous.solution import (
    DenseFit,
    Solution,
    has_closed_form,
    principal_axes,
)
from xsparse.solvers.simultaneous.sparse_weights import SparseWeights, StepSizes


class _Fit(NamedTuple):
    """W is `best.sparse`, and P is `best.frame`."""

    best: Best
    scores: Floats
    unshrunk_scores: Floats
    products: Floats | None
    """X'T, if the fit took X as complete."""


def fit_weights(matrix: Matrix, penalty: Penalty, scale: Scale, settings: Settings) -> Solution:
    """The best solution that the starts find."""
    reduced, svd, penalty = DenseFit.of(matrix, penalty)
    covariances = svd.values[:, None] ** 2 * svd.right
    penalty = to_absolute(penalty, scale, covariances, svd.right, matrix.column_squares.sum())
    step_sizes = StepSizes(bold=1 / matrix.column_squares.max(), safe=svd.values[0] ** -2)

    if has_closed_form(penalty):
        fit = _closed_form(svd, covariances, penalty)
    else:
        fit = _alternate(reduced, svd, covariances, penalty, step_sizes, settings)
    if matrix.has_missing:
        model = SparseWeights(matrix, penalty, iterates=None, root=matrix, step_sizes=step_sizes)
        fit = _alternate_with_gaps(model, fit, settings.limits)

    axes = principal_axes(fit.scores, penalty)
    weights = axes @ fit.best.sparse
    explained, unshrunk = _explained(matrix, fit, axes, penalty)
    return Solution(
        scores=axes @ fit.scores if reduced is matrix else matrix.to_samples(weights),
        loadings=axes @ fit.best.frame,
        sparse=weights,
        scorer=Scorer("damped", np.eye(len(axes))),
        explained=explained,
        unshrunk=unshrunk,
        penalty=fit.best.penalty,
        n_iter=fit.best.n_iter,
        converged=fit.best.converged,
    )


def _closed_form(svd: Svd, covariances: Floats, penalty: Penalty) -> _Fit:
    """A ridge only shrinks each singular vector."""
    ridge = penalty.strengths[0, 0, RIDGE]
    shrinkage = (svd.values**2 / (svd.values**2 + ridge))[:, None]
    weights = shrinkage * svd.right
    products = shrinkage * covariances
    dense_scores = svd.values[:, None] * svd.left

    best = Best(polar(products), weights, penalty.value(weights).sum(), n_iter=0, converged=True)
    return _Fit(best, shrinkage * dense_scores, dense_scores, products)


def _alternate(
    matrix: Matrix,
    svd: Svd,
    covariances: Floats,
    penalty: Penalty,
    step_sizes: StepSizes,
    settings: Settings,
) -> _Fit:
    root = reduce_columns(matrix)
    rotations = settings.rotations(svd.right, penalty)
    frames = rotations @ polar(root.to_features(svd.left))
    starts = Starts(frames, rotations, covariances, most_columns=max(1000, 2 * matrix.shape[0]))
    model = partial(SparseWeights, root=root, step_sizes=step_sizes)
    best, part, columns = search(model, matrix, penalty, starts, settings)

    on_part = best.sparse[:, columns]
    scores = part.to_samples(on_part)
    products = matrix.to_features(scores)
    unshrunk_scores = _refitted(part, on_part, root.to_samples(best.frame), penalty)

    # The frame was Q, on the columns of the root. From here on it is P itself.
    return _Fit(best._replace(frame=polar(products)), scores, unshrunk_scores, products)


def _alternate_with_gaps(model: SparseWeights, zero_filled: _Fit, limits: Limits) -> _Fit:
    """Carry on from a fit to zero-filled data, each step on data filled from the one before."""
    matrix = model.matrix
    warn_of_passes(matrix, "The weights model with missing cells")

    def step(state: State, starts: Ints) -> State:
        model.use(_filled(matrix, state["frame"][0], state["sparse"][0], state["scores"][0]))
        new = model.step(state, starts)
        return new | {"scores": model.matrix.to_samples(new["sparse"])}

    start: State = {
        "frame": zero_filled.best.frame[None],
        "sparse": zero_filled.best.sparse[None],
        "scores": zero_filled.scores[None],
    }
    run = Runs.starting_at(start, np.arange(1))
    iterate(step, run, limits)

    best = Best.of(model, run, limits)
    best = best._replace(n_iter=zero_filled.best.n_iter + best.n_iter)
    filled = _filled(matrix, best.frame, best.sparse, None)
    scores = filled.to_samples(best.sparse)
    unshrunk_scores = _refitted(filled, best.sparse, filled.to_samples(best.frame), model.penalty)
    return _Fit(best, scores, unshrunk_scores, None)


def _filled(matrix: Matrix, loadings: Floats, weights: Floats, previous: Floats | None) -> Matrix:
    """The matrix with TP' in its gaps. T is `previous`, or else what a new sample would get."""
    terms = matrix.sweep(_scorer_terms, "samples", features=[loadings, weights])
    products = terms[0].T  # (samples, R)
    missing = np.moveaxis(terms[1:], -1, 0)  # (samples, R, R)
    scores = damped_refill(products, missing).T

    # The `previous` scores keep the momentum from cycling. But a sample that lacks most of some
    # component's features needs the damped ones, or it would drift away.
    if previous is not None:
        seen_shares = np.linalg.svd(np.eye(len(scores)) - missing, compute_uv=False)
        scores = np.where(seen_shares[:, -1] < LEAST_SEEN, scores, previous)
    return matrix.plus(LowRankTerm(scores, loadings, "missing"))


def _scorer_terms(tile: Tile, loadings: Floats, weights: Floats) -> Floats:
    """What a `Scorer` calls the terms, with the samples last."""
    missing = np.zeros(tile.values.shape) if tile.observed is None else 1 - tile.observed
    over_observed = weights @ tile.values.T
    over_missing = [(loading * weights) @ missing.T for loading in loadings]
    return np.array([over_observed, *over_missing])


def _refitted(matrix: Matrix, weights: Floats, targets: Floats, penalty: Penalty) -> Floats:
    """Each target's least squares fit on the features that its weights use, if those are shrunk."""
    if not penalty.strengths.any():
        return targets
    fitted = []
    for is_used, target in zip(weights != 0, targets, strict=True):
        if is_used.sum() > matrix.shape[0] and matrix.whole_columns:
            basis = spectrum(matrix.weighted_gram(is_used.astype(float))).vectors
            fitted.append((basis @ target) @ basis)  # the projection on their span
        else:
            columns = matrix.take(np.flatnonzero(is_used)).values
            coefficients, *_ = np.linalg.lstsq(columns, target, rcond=1e-7)
            fitted.append(columns @ coefficients)
    return np.array(fitted)


def _explained(
    matrix: Matrix, fit: _Fit, axes: Floats, penalty: Penalty
) -> tuple[Explained, Explained | None]:
    """What the fit explains on these axes; and what it would unshrunk, if it is shrunk."""
    scores = axes @ fit.scores
    loadings = axes @ fit.best.frame
    blocks = block_spans(penalty.groups.feature_block, penalty.n_blocks)
    if fit.products is None:
        explained = Explained.of(matrix, scores, loadings, blocks)
    else:
        explained = Explained.from_products(axes @ fit.products, None, scores, loadings, blocks)
    if not penalty.strengths.any():
        return explained, None

    unshrunk_scores = axes @ fit.unshrunk_scores
    if matrix.has_missing:
        return explained, Explained.of(matrix, unshrunk_scores, loadings, blocks)

    # The targets XP were projected, and P is orthonormal. Only the total over blocks is reported.
    gains = squares(unshrunk_scores)
    return explained, Explained(gains[None], np.diag(gains)[None])
