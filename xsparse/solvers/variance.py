"""How much of each block a sum of rank-one terms explains."""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, spans
from xsparse.engine.matrix import Addend, Matrix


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
        if not matrix.has_holes:
            return cls.complete(matrix.to_features(scores), scores, loadings, block, n_blocks)
        products, overlaps = matrix.regress_features(scores)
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


def sequential_basis(vectors: Floats) -> Floats:
    """The lower triangular L that makes L vectors orthonormal; a dependent row gets zeros."""
    gram, mixes = vectors @ vectors.T, np.eye(len(vectors))
    for r, mix in enumerate(mixes):
        mix -= (mixes[:r] @ gram[r]) @ mixes[:r]
        square = mix @ gram @ mix
        mix *= square**-0.5 if square > 1e-12 * gram[r, r] else 0
    return mixes


def regress_out(matrix: Matrix, scores: Floats) -> tuple[Floats, Floats]:
    """Regress the features on each score in turn, over their observed cells.

    Returns the coefficients, and the fall in the sum of squares. One pass serves for all.
    """
    if not len(scores):
        return np.empty((0, matrix.shape[1])), np.empty(0)
    if matrix.has_holes:
        products, overlaps = matrix.regress_features(scores)
    else:
        products, overlaps = matrix.to_features(scores), (scores @ scores.T)[..., None]
    patterns, gains = np.zeros(products.shape), np.zeros(len(scores))
    for r in range(len(scores)):
        left = products[r] - (overlaps[r, :r] * patterns[:r]).sum(axis=0)
        patterns[r] = ratio(left, overlaps[r, r])
        gains[r] = patterns[r] @ left
    return patterns, gains


def deflated(matrix: Matrix, scores: Floats) -> Matrix:
    """The residuals of `regress_out`."""
    if not len(scores):
        return matrix
    return matrix.plus(Addend(-scores, regress_out(matrix, scores)[0], "observed"))
