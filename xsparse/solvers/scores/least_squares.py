"""Regressions of the features on the scores, each over its observed cells."""

import numpy as np

from xsparse.arrays import Bools, Floats, ratio
from xsparse.engine.matrix.base import Matrix, NormalEquations
from xsparse.engine.matrix.tile import LowRankTerm


def normal_equations(matrix: Matrix, scores: Floats) -> tuple[Floats, Floats | None]:
    """The products X't and, if cells are missing, each feature's overlaps of the scores."""
    if matrix.has_missing:
        return matrix.regress_features(scores)
    return matrix.to_features(scores), None


def equations_and_counts(matrix: Matrix, scores: Floats) -> tuple[NormalEquations, Floats]:
    """Each feature's normal equations, and its number of observed cells."""
    # A last row of ones counts those in the same pass.
    products, overlaps = matrix.regress_features(np.vstack([scores, np.ones(matrix.shape[0])]))
    return NormalEquations(products[:-1], overlaps[:-1, :-1]), overlaps[-1, -1]


def unshrunk(products: Floats, overlaps: Floats | None, support: Bools) -> Floats:
    """Each feature's least squares loadings (..., R, p) on the scores of its support.

    With no `overlaps` the scores must be orthonormal.
    """
    loadings = products * support
    if overlaps is None:
        return loadings

    # Solve one small system for each feature that has a loading. These are views, by feature.
    by_feature = loadings.mT
    selected = np.nonzero(support.any(axis=-2))
    in_support = support.mT[selected]
    systems = np.moveaxis(overlaps, -1, -3)[selected]
    systems = systems * (in_support[:, None] & in_support[..., None])

    solutions = np.linalg.pinv(systems, hermitian=True) @ by_feature[selected][..., None]
    by_feature[selected] = solutions[..., 0]
    return loadings


def sequential_basis(vectors: Floats) -> Floats:
    """The lower triangular L that makes L vectors orthonormal; a dependent row gets zeros.

    This is Gram-Schmidt, on the coefficients of the vectors.
    """
    gram = vectors @ vectors.T
    coefficients = np.eye(len(vectors))
    for r, row in enumerate(coefficients):
        earlier = coefficients[:r]
        row -= (earlier @ gram[r]) @ earlier
        squared_norm = row @ gram @ row
        row *= squared_norm**-0.5 if squared_norm > 1e-12 * gram[r, r] else 0
    return coefficients


def regress_out(matrix: Matrix, scores: Floats) -> tuple[Floats, Floats]:
    """Regress the features on each score in turn, over their observed cells.

    The scores are (..., R, n). Returns the coefficients, and the fall in the sum of squares. One
    pass serves for all.
    """
    if not scores.size:
        return np.empty((*scores.shape[:-1], matrix.shape[1])), np.empty(scores.shape[:-1])
    products, overlaps = normal_equations(matrix, scores)
    if overlaps is None:
        overlaps = (scores @ scores.mT)[..., None]

    patterns = np.zeros(products.shape)
    gains = np.zeros(scores.shape[:-1])
    for r in range(scores.shape[-2]):
        with_earlier = (overlaps[..., r, :r, :] * patterns[..., :r, :]).sum(axis=-2)
        with_residuals = products[..., r, :] - with_earlier
        patterns[..., r, :] = ratio(with_residuals, overlaps[..., r, r, :])
        gains[..., r] = np.vecdot(patterns[..., r, :], with_residuals)
    return patterns, gains


def deflated(matrix: Matrix, scores: Floats) -> Matrix:
    """The residuals of `regress_out`."""
    if not len(scores):
        return matrix
    patterns, _ = regress_out(matrix, scores)
    return matrix.plus(LowRankTerm(-scores, patterns, "observed"))


def equilibrated_inverse(symmetric: Floats) -> Floats:
    """The pseudo-inverse, scaled to a unit diagonal first so that a small component survives."""
    unit = ratio(1, np.sqrt(np.abs(np.diag(symmetric))))
    scales = np.outer(unit, unit)
    return np.linalg.pinv(symmetric * scales, 1e-12, hermitian=True) * scales
