"""How much of each block a sum of rank-one terms explains."""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, spans, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.tile import LowRankTerm


@dataclass(frozen=True)
class Terms:
    """Inner products over the observed cells of each block, of terms t_r p_r'.

    `with_data` is (blocks, R) and `mutual` (blocks, R, R). They give the exact fit of any
    subset of the terms, correlated or not.
    """

    with_data: Floats
    mutual: Floats

    @classmethod
    def of(
        cls, matrix: Matrix, scores: Floats, loadings: Floats, block: Ints, n_blocks: int
    ) -> "Terms":
        """From the data, or any of its columns that include all with a loading."""
        return cls.given(*normal_equations(matrix, scores), scores, loadings, block, n_blocks)

    @classmethod
    def given(
        cls,
        products: Floats,
        overlaps: Floats | None,
        scores: Floats,
        loadings: Floats,
        block: Ints,
        n_blocks: int,
    ) -> "Terms":
        """From the features' `normal_equations`."""
        if overlaps is None:
            return cls.complete(products, scores, loadings, block, n_blocks)
        mutual = [
            np.einsum("rsj,rj,sj->rs", overlaps[..., b], loadings[:, b], loadings[:, b])
            for b in spans(np.bincount(block, minlength=n_blocks))
        ]
        with_data = cls.complete(products, scores, loadings, block, n_blocks).with_data
        return cls(with_data, np.array(mutual))

    @classmethod
    def complete(
        cls, products: Floats, scores: Floats, loadings: Floats, block: Ints, n_blocks: int
    ) -> "Terms":
        """From the products X't, where no cell is missing."""
        blocks = spans(np.bincount(block, minlength=n_blocks))
        with_data = [np.einsum("rj,rj->r", products[:, b], loadings[:, b]) for b in blocks]
        mutual = [loadings[:, b] @ loadings[:, b].T for b in blocks]
        return cls(np.array(with_data), np.array(mutual) * (scores @ scores.T))

    def __getitem__(self, order: Ints) -> "Terms":
        return Terms(self.with_data[:, order], self.mutual[:, order[:, None], order])

    def increments(self) -> Floats:
        """The fall in each block's squared error as each term is added."""
        own, earlier = np.einsum("krr->kr", self.mutual), np.tril(self.mutual, -1).sum(axis=2)
        return np.asarray(2 * self.with_data - own - 2 * earlier)

    def best_order(self) -> Ints:
        """Each next term is the one that adds most."""
        mutual = self.mutual.sum(axis=0)
        gain, order = 2 * self.with_data.sum(axis=0) - np.diag(mutual), []
        for _ in range(len(gain)):
            order.append(int(np.argmax(gain)))
            gain = gain - 2 * mutual[order[-1]]
            gain[order[-1]] = -np.inf
        return np.array(order)


def gains(matrix: Matrix, scores: Floats, patterns: Floats) -> Floats:
    """The fall in the squared error of the observed cells, as each term is added."""
    terms = Terms.of(matrix, scores, patterns, np.zeros(matrix.shape[1], int), 1)
    return np.asarray(terms.increments()[0])


def normal_equations(matrix: Matrix, scores: Floats) -> tuple[Floats, Floats | None]:
    """The products X't and, if cells are missing, each feature's overlaps of the scores."""
    if matrix.has_missing:
        return matrix.regress_features(scores)
    return matrix.to_features(scores), None


def unshrunk(products: Floats, overlaps: Floats | None, support: Bools) -> Floats:
    """Each feature's least squares loadings (..., R, p) on the scores of its support.

    With no `overlaps` the scores must be orthonormal.
    """
    loadings = products * support
    if overlaps is None:
        return loadings
    used = np.moveaxis(support, -2, -1)
    some = np.nonzero(used.any(axis=-1))
    systems = np.moveaxis(overlaps, -1, -3)[some] * (used[some][:, None] & used[some][..., None])
    by_feature = np.moveaxis(loadings, -2, -1)
    by_feature[some] = (np.linalg.pinv(systems, hermitian=True) @ by_feature[some][..., None])[
        ..., 0
    ]
    return loadings


def sequential_basis(vectors: Floats) -> Floats:
    """The lower triangular L that makes L vectors orthonormal; a dependent row gets zeros."""
    gram, mixes = vectors @ vectors.T, np.eye(len(vectors))
    for r, mix in enumerate(mixes):
        mix -= (mixes[:r] @ gram[r]) @ mixes[:r]
        square = mix @ gram @ mix
        mix *= square**-0.5 if square > 1e-12 * gram[r, r] else 0
    return mixes


def adjusted_variance(scores: Floats) -> float:
    """The squares that each score adds to the larger ones (Zou, Hastie and Tibshirani, 2006)."""
    falling = scores[np.argsort(-squares(scores), kind="stable")]
    return float(squares(np.diag(sequential_basis(falling) @ falling @ falling.T)))


def regress_out(matrix: Matrix, scores: Floats) -> tuple[Floats, Floats]:
    """Regress the features on each score in turn, over their observed cells.

    Returns the coefficients, and the fall in the sum of squares. One pass serves for all.
    """
    if not len(scores):
        return np.empty((0, matrix.shape[1])), np.empty(0)
    if matrix.has_missing:
        products, overlaps = matrix.regress_features(scores)
    else:
        products, overlaps = matrix.to_features(scores), (scores @ scores.T)[..., None]
    patterns, falls = np.zeros(products.shape), np.zeros(len(scores))
    for r in range(len(scores)):
        left = products[r] - (overlaps[r, :r] * patterns[:r]).sum(axis=0)
        patterns[r] = ratio(left, overlaps[r, r])
        falls[r] = patterns[r] @ left
    return patterns, falls


def deflated(matrix: Matrix, scores: Floats) -> Matrix:
    """The residuals of `regress_out`."""
    if not len(scores):
        return matrix
    return matrix.plus(LowRankTerm(-scores, regress_out(matrix, scores)[0], "observed"))
