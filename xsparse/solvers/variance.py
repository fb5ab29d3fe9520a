"""How much of each block a sum of rank-one terms explains."""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Ints, spans
from xsparse.engine.matrix import Matrix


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

    def increments(self, order: Ints) -> Floats:
        """The fall in each block's squared error as the terms are added in this order."""
        mutual = self.mutual[:, order[:, None], order]
        own = np.einsum("krr->kr", mutual)
        return np.asarray(2 * self.with_data[:, order] - own - 2 * np.tril(mutual, -1).sum(axis=2))

    def best_order(self) -> Ints:
        """Each next term is the one that adds most."""
        mutual = self.mutual.sum(axis=0)
        gain, order = 2 * self.with_data.sum(axis=0) - np.diag(mutual), []
        for _ in range(len(gain)):
            order.append(int(np.argmax(gain)))
            gain = gain - 2 * mutual[order[-1]]
            gain[order[-1]] = -np.inf
        return np.array(order)
