"""The model behind `spca` and `pmd` that imputes, where their own sums have shrunk.

A sum over the observed cells lacks the part of the missing ones, in a sample's scores and in a
feature's loadings alike. Starting from those, repeat:

1. Score each sample with its gaps filled.
2. Regress each selected feature on those scores, over its observed cells.
3. Add back what the penalty did to the loading, so that with no gap nothing changes.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.scores.expectation import LEAST_NOISE, FactorModel, Filling
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains

# An imputed value errs by far more than the patterns then do.
TOLERANCE, MOST_ROUNDS = 3e-3, 50


class Imputation(NamedTuple):
    """X is modelled as `scores` times the patterns of `gaps`.

    The fit's own scores have kept the `shares` of their size.
    """

    scores: Floats
    gaps: FactorModel
    shares: Floats


def even_noise(patterns: Floats, variances: Floats, noise: float) -> FactorModel:
    """The model in which scores are independent, and all features have the same noise."""
    least = LEAST_NOISE * variances.max(initial=0) / patterns.shape[1]
    return FactorModel(patterns, np.diag(variances), np.full(patterns.shape[1], max(noise, least)))


def deflation(scorer: Scorer, patterns: Floats, shares: Floats) -> Scorer:
    """The scorer of complete samples on these patterns, with any threshold at its full size."""
    thresholds: Floats = np.zeros(len(patterns))
    factors: Floats = np.ones(len(patterns))
    if scorer.kind == "deflate":
        thresholds, factors = scorer.thresholds / shares, scorer.gains
    return Scorer("deflate", patterns @ patterns.T, thresholds, factors)


def regress(
    matrix: Matrix, sparse: Floats, scores: Floats, scorer: Scorer, whole: Matrix
) -> Imputation:
    """The model of a matrix with gaps, which has those columns of the `whole` that are selected."""
    n, p = whole.shape
    products, overlaps = matrix.regress_features(np.vstack([scores, np.ones(n)]))
    observed = overlaps[-1, -1] / n
    shares = np.where(sparse.any(axis=1), sparse**2 @ observed, 1)
    covariances = products[:-1]
    if scorer.kind == "deflate":  # of what the earlier components left
        before = np.tri(len(scores), k=-1)
        covariances = covariances - np.einsum("rq,rqj,qj->rj", before, overlaps[:-1, :-1], sparse)
    by_penalty = sparse - ratio(covariances, squares(scores)[:, None])

    patterns, scores = sparse, scores / shares[:, None]
    explained = gains(matrix, scores, patterns).sum()
    for _ in range(MOST_ROUNDS):
        noise = (whole.column_squares.sum() - explained) / (n * p * observed.mean())
        gaps = even_noise(patterns, squares(scores) / n, noise)
        scores = Filling(gaps, patterns, deflation(scorer, patterns, shares)).of(matrix)
        products, overlaps = matrix.regress_features(scores)
        fitted = np.einsum("rqj,qj->rj", overlaps, patterns)
        explained = ((2 * products - fitted) * patterns).sum()

        # Later components are no part of a loading's regression, but their gaps must not leak.
        gram = scores @ scores.T
        sizes = np.diag(gram)[:, None]
        gradient = products - fitted + np.triu(gram, 1) @ patterns + sizes * by_penalty
        seen = np.einsum("rrj->rj", overlaps) + (1 - observed) * sizes / n
        moved = patterns + ratio(gradient, seen) * (sparse != 0)
        moved = ratio(moved, np.sqrt(squares(moved))[:, None])
        if squares(moved - patterns).max() <= TOLERANCE**2:
            break
        patterns = moved
    return Imputation(scores, gaps, shares)
