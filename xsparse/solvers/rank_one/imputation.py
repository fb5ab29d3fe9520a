"""The model with which `spca` and `pmd` impute missing cells.

A sum over the observed cells lacks the part of the missing ones, so the fit's own scores and
loadings have both shrunk. Starting from those, repeat:

1. Score each sample with its gaps filled.
2. Regress each selected feature on those scores, over its observed cells.
3. Add back what the penalty did to the loading, so that with no gap nothing changes.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, normalized, ratio, squares
from xsparse.engine.matrix.base import Matrix, NormalEquations
from xsparse.solvers.scores.expectation import LEAST_NOISE, FactorModel, Filling
from xsparse.solvers.scores.least_squares import equations_and_counts
from xsparse.solvers.scores.scoring import Scorer

# The tolerance is loose, because an imputed value errs by far more than the patterns then do.
TOLERANCE = 3e-3
MOST_ROUNDS = 50


class Imputation(NamedTuple):
    """X is modelled as `scores` times the patterns of `gaps`.

    `shares` says, per component, what share of their size the fit's own scores have kept.
    """

    scores: Floats
    gaps: FactorModel
    shares: Floats


def even_noise(patterns: Floats, variances: Floats, noise: float) -> FactorModel:
    """The model in which scores are independent, and all features have the same noise."""
    n_features = patterns.shape[1]
    least = LEAST_NOISE * variances.max(initial=0) / n_features
    return FactorModel(patterns, np.diag(variances), np.full(n_features, max(noise, least)))


def deflation(scorer: Scorer, patterns: Floats, shares: Floats) -> Scorer:
    """The scorer of complete samples on these patterns, with any threshold at its full size."""
    overlaps = patterns @ patterns.T
    if scorer.kind == "deflate":
        return Scorer("deflate", overlaps, scorer.thresholds / shares, scorer.gains)
    return Scorer("deflate", overlaps, np.zeros(len(patterns)), np.ones(len(patterns)))


def fit_imputation(
    matrix: Matrix, sparse: Floats, scores: Floats, scorer: Scorer, whole: Matrix
) -> Imputation:
    """The model of a matrix with gaps, which holds the selected columns of the `whole` one."""
    n, p = whole.shape
    equations, counts = equations_and_counts(matrix, scores)
    observed = counts / n
    penalty_shift = _penalty_shift(equations, sparse, scores, scorer)
    shares = np.where(sparse.any(axis=1), sparse**2 @ observed, 1)
    total = whole.column_squares.sum()
    n_observed = n * p * observed.mean()

    patterns = sparse
    scores = scores / shares[:, None]
    _, explained = _fitted_and_explained(equations, patterns / shares[:, None])
    for _ in range(MOST_ROUNDS):
        gaps = even_noise(patterns, squares(scores) / n, (total - explained) / n_observed)
        scores = Filling(gaps, patterns, deflation(scorer, patterns, shares)).of(matrix)

        equations = matrix.regress_features(scores)
        products, overlaps = equations
        fitted, explained = _fitted_and_explained(equations, patterns)

        # A loading is not regressed on later components, so their part is added back. That is
        # done as for complete data, so that their gaps do not leak into it.
        gram = scores @ scores.T
        score_squares = np.diag(gram)[:, None]
        gradient = products - fitted + np.triu(gram, 1) @ patterns + score_squares * penalty_shift
        curvature = np.einsum("rrj->rj", overlaps) + (1 - observed) * score_squares / n

        moved = patterns + ratio(gradient, curvature) * (sparse != 0)
        moved = normalized(moved)
        if squares(moved - patterns).max() <= TOLERANCE**2:
            break
        patterns = moved
    return Imputation(scores, gaps, shares)


def _fitted_and_explained(equations: NormalEquations, patterns: Floats) -> tuple[Floats, float]:
    """The products that the model accounts for, and the sum of squares that it explains."""
    fitted = np.einsum("rqj,qj->rj", equations.overlaps, patterns)
    return fitted, float(np.vdot(2 * equations.products - fitted, patterns))


def _penalty_shift(
    equations: NormalEquations, sparse: Floats, scores: Floats, scorer: Scorer
) -> Floats:
    """How far the penalty moved each loading."""
    covariances, overlaps = equations
    if scorer.kind == "deflate":  # Each component saw only what the earlier ones left.
        is_earlier = np.tri(len(scores), k=-1)
        covariances = covariances - np.einsum("rq,rqj,qj->rj", is_earlier, overlaps, sparse)
    return sparse - ratio(covariances, squares(scores)[:, None])
