"""Sparse simultaneous components: from the SVD start, over all starts, to the best fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.engine.matrix.base import Matrix, Svd
from xsparse.engine.matrix.eigen import spectrum
from xsparse.engine.matrix.reduced import reduce_columns, reduce_rows
from xsparse.engine.matrix.svd import leading_svd
from xsparse.engine.matrix.tile import LowRankTerm, Tile
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.solvers.penalties.penalty import RIDGE, Penalty
from xsparse.solvers.penalties.scales import Scale, to_absolute
from xsparse.solvers.scores.scoring import LEAST_SEEN, Scorer, damped_refill
from xsparse.solvers.scores.variance import Terms, normal_equations, unshrunk
from xsparse.solvers.simultaneous import rotations
from xsparse.solvers.simultaneous.alternation import SparseLoadings, next_scores, score_gains
from xsparse.solvers.simultaneous.fixed_point import Runs, State, iterate
from xsparse.solvers.simultaneous.multistart import Best, Settings, Starts, search
from xsparse.solvers.simultaneous.rotations import polar
from xsparse.solvers.simultaneous.sparse_weights import SparseWeights


@dataclass(frozen=True)
class Solution:
    """X is modelled as scores' loadings.

    `sparse` is the penalised matrix: the loadings themselves, or the weights. `unshrunk` has the
    terms of its least squares refit on the same features, if the penalty shrinks.
    """

    scores: Floats
    loadings: Floats
    sparse: Floats
    scorer: Scorer
    terms: Terms
    unshrunk: Terms | None
    penalty: float
    n_iter: int
    converged: bool

    @property
    def model(self) -> tuple[Floats, Floats]:
        return self.scores, self.loadings


@dataclass(frozen=True)
class Simultaneous:
    """Either model. With `ordered`, components come in the order of their explained variance.

    With `adaptive`, each loading's lasso is divided by its size in the dense fit.
    """

    sparse_weights: bool
    penalty: Penalty
    scale: Scale
    settings: Settings
    ordered: bool
    adaptive: bool = False

    def fit(self, matrix: Matrix) -> Solution:
        """The loadings are those of the data as it was before its mean weights went into it."""
        mean_weight = matrix.mean_weight
        penalty, root = self.penalty, 1 if mean_weight is None else np.sqrt(mean_weight)
        if self.adaptive:
            free = Penalty(penalty.groups, 0 * penalty.strengths)
            dense = fit_loadings(matrix, free, "absolute", self.settings).loadings
            penalty = replace(penalty[: len(dense)], costs=1 / np.maximum(np.abs(dense), 1e-100))
        elif mean_weight is not None and penalty.is_shrinking:
            costs = np.ones((len(penalty.strengths), 1)) if penalty.costs is None else penalty.costs
            penalty = replace(penalty, costs=ratio(costs, root) + (root == 0))
        solve = fit_weights if self.sparse_weights else fit_loadings
        fit = solve(matrix, penalty, self.scale, self.settings)
        if mean_weight is not None:
            loadings = ratio(fit.loadings, root)
            fit = replace(fit, loadings=loadings, sparse=loadings)
        if not self.ordered:
            return fit
        order = fit.terms.best_order()
        return replace(
            fit,
            scores=fit.scores[order],
            loadings=fit.loadings[order],
            sparse=fit.sparse[order],
            scorer=fit.scorer.turned(np.eye(order.size)[order]),
            terms=fit.terms[order],
            unshrunk=fit.unshrunk and fit.unshrunk[order],
        )

    def explained(self, matrix: Matrix, fit: Solution) -> Floats:
        return np.asarray(fit.terms.increments().sum(axis=0) / matrix.column_squares.sum())


def fit_loadings(matrix: Matrix, penalty: Penalty, scale: Scale, settings: Settings) -> Solution:
    """Minimise |X - TP'|^2 + penalty(P) with T'T = I, over the observed cells."""
    small, svd, penalty = _begin(matrix, penalty)
    dense = svd.values[:, None] * svd.right
    penalty = to_absolute(penalty, scale, dense, dense, matrix.column_squares.sum())
    blocks = penalty.groups.feature_block
    gains: Floats
    if _has_closed_form(penalty) and not matrix.has_missing:
        loadings = penalty.prox(dense)
        best = Best(svd.left, loadings, penalty.value(loadings).sum(), 0, True)
        scores, gains = svd.left, dense @ loadings.T
        terms = Terms.complete(dense, scores, loadings, blocks, penalty.n_blocks)
        relaxed = Terms.complete(dense, scores, dense, blocks, penalty.n_blocks)
    else:
        turns = _turns(dense, penalty, settings)
        starts = Starts(turns @ svd.left, turns, dense, first=small.shape[1])
        best, part, columns = search(SparseLoadings, small, penalty, starts, settings)
        turn = _principal_axes(best.sparse, penalty)
        loadings = turn @ best.sparse
        own = loadings[:, columns]
        scores = next_scores(part, turn @ best.frame, own) * own.any(axis=1, keepdims=True)
        gains = score_gains(part, scores, own)
        equations = normal_equations(part, scores)
        in_blocks = blocks[columns], penalty.n_blocks
        terms = Terms.given(*equations, scores, own, *in_blocks)
        relaxed = Terms.given(*equations, scores, unshrunk(*equations, own != 0), *in_blocks)
    if small is not matrix:
        scores = polar(matrix.to_samples(loadings))
    # At the optimum XP = TS with S symmetric, so new samples score as x P pinv(S).
    scorer = Scorer("refill", _pseudo_inverse(gains))
    shrunk = relaxed if penalty.is_shrinking else None
    return Solution(scores, loadings, loadings, scorer, terms, shrunk, *best[2:])


def fit_weights(matrix: Matrix, penalty: Penalty, scale: Scale, settings: Settings) -> Solution:
    """Minimise |X - XWP'|^2 + penalty(W) with P'P = I, refilling missing cells from the fit."""
    small, svd, penalty = _begin(matrix, penalty)
    pull = svd.values[:, None] ** 2 * svd.right
    penalty = to_absolute(penalty, scale, pull, svd.right, matrix.column_squares.sum())
    steps = {"unit_step": 1 / matrix.column_squares.max(), "safe_step": svd.values[0] ** -2}
    if _has_closed_form(penalty):
        shrink = (svd.values**2 / (svd.values**2 + penalty.strengths[0, 0, RIDGE]))[:, None]
        weights = shrink * svd.right
        best = Best(svd.left, weights, penalty.value(weights).sum(), 0, True)
        scores, products = shrink * svd.values[:, None] * svd.left, shrink * pull
        refitted: Floats = svd.values[:, None] * svd.left
    else:
        root, turns = reduce_columns(small), _turns(svd.right, penalty, settings)
        frames = turns @ polar(root.to_features(svd.left))
        starts = Starts(frames, turns, pull, first=max(1000, 2 * small.shape[0]))
        model = partial(SparseWeights, root=root, **steps)
        best, part, columns = search(model, small, penalty, starts, settings)
        scores = part.to_samples(best.sparse[:, columns])
        products = small.to_features(scores)
        refitted = _regressed(part, best.sparse[:, columns], root.to_samples(best.frame), penalty)

    loadings = polar(products)
    if matrix.has_missing:
        alternation = SparseWeights(matrix, penalty, None, matrix, **steps)
        best, scores = _refill(alternation, best._replace(frame=loadings), scores, settings)
        loadings = best.frame
        filled = alternation.matrix
        refitted = _regressed(filled, best.sparse, filled.to_samples(loadings), penalty)
    turn = _principal_axes(scores, penalty)
    scores, loadings, weights = turn @ scores, turn @ loadings, turn @ best.sparse
    blocks = penalty.groups.feature_block, penalty.n_blocks
    if matrix.has_missing:
        terms = Terms.of(matrix, scores, loadings, *blocks)
    else:
        terms = Terms.complete(turn @ products, scores, loadings, *blocks)
    relaxed = None
    if penalty.strengths.any() and matrix.has_missing:
        relaxed = Terms.of(matrix, turn @ refitted, loadings, *blocks)
    elif penalty.strengths.any():  # the targets XP are projected, and P is orthonormal
        gains = squares(turn @ refitted)
        relaxed = Terms(gains[None], np.diag(gains)[None])
    if small is not matrix:
        scores = matrix.to_samples(weights)
    scorer = Scorer("damped", np.eye(len(turn)))
    return Solution(scores, loadings, weights, scorer, terms, relaxed, *best[2:])


def _regressed(matrix: Matrix, weights: Floats, targets: Floats, penalty: Penalty) -> Floats:
    """Each target's least squares fit on the features that its weights use, if those are shrunk."""
    if not penalty.strengths.any():
        return targets
    fitted = []
    for used, target in zip(weights != 0, targets, strict=True):
        if used.sum() > matrix.shape[0] and matrix.whole_columns:
            basis = spectrum(matrix.weighted_gram(1.0 * used))[1]
            fitted.append(basis @ target @ basis)
        else:
            columns = matrix.take(np.flatnonzero(used)).values
            fitted.append(columns @ np.linalg.lstsq(columns, target, rcond=1e-7)[0])
    return np.array(fitted)


def _refill(
    model: SparseWeights, near: Best, scores: Floats, settings: Settings
) -> tuple[Best, Floats]:
    """Carry on from a fit to zero-filled data, each step on data filled from the one before."""
    matrix, only = model.matrix, np.arange(1)
    warn_of_passes(matrix, "The weights model with missing cells")

    def refill(loadings: Floats, weights: Floats, earlier: Floats | None) -> None:
        terms = matrix.sweep(_terms, "samples", features=[loadings, weights])
        missing = np.moveaxis(terms[1:], -1, 0)
        scores = damped_refill(terms[0].T, missing).T
        if earlier is not None:  # filling from the step before keeps the momentum from cycling
            seen = np.linalg.svd(np.eye(len(scores)) - missing, compute_uv=False)
            scores = np.where(seen[:, -1] < LEAST_SEEN, scores, earlier)
        model.use(matrix.plus(LowRankTerm(scores, loadings, "missing")))

    def step(state: State, starts: Ints) -> State:
        refill(*(part[0] for part in state))
        loadings, weights = model.step(state[:2], starts)
        return [loadings, weights, model.matrix.to_samples(weights)]

    runs = Runs.starting_at([near.frame[None], near.sparse[None], scores[None]], only)
    iterate(step, runs, settings.tol, settings.max_iter)
    weights, _, cost = model.settle(runs.state[:2], only)
    refill(runs.state[0][0], weights[0], None)
    n_iter, converged = near.n_iter + int(runs.n_iter[0]), bool(runs.change[0] <= settings.tol)
    best = Best(runs.state[0][0], weights[0], cost[0], n_iter, converged)
    return best, model.matrix.to_samples(weights[0])


def _terms(tile: Tile, loadings: Floats, weights: Floats) -> Floats:
    """What a `Scorer` calls the terms, with the samples last."""
    missing = np.zeros(tile.values.shape) if tile.observed is None else 1 - tile.observed
    return np.array([weights @ tile.values.T, *((row * weights) @ missing.T for row in loadings)])


def _principal_axes(vectors: Floats, penalty: Penalty) -> Floats:
    """The rotation that makes the vectors orthogonal, if the penalty leaves one free."""
    if not penalty.isotropic:
        return np.eye(len(vectors))
    return np.asarray(np.linalg.eigh(vectors @ vectors.T)[1].T[::-1])


def _begin(matrix: Matrix, penalty: Penalty) -> tuple[Matrix, Svd, Penalty]:
    """The matrix to iterate on, its SVD, and the penalty for as many components as exist."""
    rank = len(penalty.strengths)
    small = matrix if matrix.has_missing else reduce_rows(matrix, rank)
    svd = leading_svd(small, rank)
    return small, svd, penalty[: svd.values.size]


def _has_closed_form(penalty: Penalty) -> bool:
    """Whether there is at most one ridge for all, so that the SVD solves the problem."""
    return penalty.isotropic and np.ptp(penalty.strengths[..., RIDGE]) == 0


def _turns(dense: Floats, penalty: Penalty, settings: Settings) -> Floats:
    return rotations.starts(dense, 1 if penalty.isotropic else settings.n_starts, settings.seed)


def _pseudo_inverse(symmetric: Floats) -> Floats:
    """Equilibrated first, as the components' sizes enter squared."""
    unit = ratio(1, np.sqrt(np.abs(np.diag(symmetric))))
    scaled = (symmetric + symmetric.T) / 2 * np.outer(unit, unit)
    return np.linalg.pinv(scaled, 1e-12, hermitian=True) * np.outer(unit, unit)
