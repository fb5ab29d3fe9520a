"""How much of each block the components explain."""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Ints, spans, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.scores.least_squares import normal_equations, sequential_basis


@dataclass(frozen=True)
class Explained:
    """The inner products of the components t_r p_r', over the observed cells of each block.

    They give the exact fit of any subset of the components, correlated or not.
    """

    with_data: Floats
    """Those with X, as (blocks, R)."""
    with_each_other: Floats
    """As (blocks, R, R)."""

    @classmethod
    def of(
        cls, matrix: Matrix, scores: Floats, loadings: Floats, blocks: list[slice]
    ) -> "Explained":
        """From the data, or any of its columns that include all with a loading."""
        products, overlaps = normal_equations(matrix, scores)
        return cls.from_products(products, overlaps, scores, loadings, blocks)

    @classmethod
    def from_products(
        cls,
        products: Floats,
        overlaps: Floats | None,
        scores: Floats,
        loadings: Floats,
        blocks: list[slice],
    ) -> "Explained":
        """From the features' `normal_equations`."""
        with_data = []
        with_each_other = []
        for block in blocks:
            part = loadings[:, block]
            with_data.append(np.einsum("rj,rj->r", products[:, block], part))
            if overlaps is None:
                with_each_other.append((part @ part.T) * (scores @ scores.T))
            else:
                with_each_other.append(np.einsum("rsj,rj,sj->rs", overlaps[..., block], part, part))
        return cls(np.array(with_data), np.array(with_each_other))

    def __getitem__(self, order: Ints) -> "Explained":
        return Explained(self.with_data[:, order], self.with_each_other[:, order[:, None], order])

    def increments(self) -> Floats:
        """The fall in each block's squared error as each component is added."""
        with_itself = np.einsum("krr->kr", self.with_each_other)
        with_earlier = np.tril(self.with_each_other, -1).sum(axis=2)
        return np.asarray(2 * self.with_data - with_itself - 2 * with_earlier)

    def best_order(self) -> Ints:
        """The order in which each next component is the one that adds most."""
        with_each_other = self.with_each_other.sum(axis=0)
        would_add = 2 * self.with_data.sum(axis=0) - np.diag(with_each_other)
        order = []
        for _ in range(len(would_add)):
            best = int(np.argmax(would_add))
            order.append(best)
            would_add = would_add - 2 * with_each_other[best]
            would_add[best] = -np.inf
        return np.array(order)


def block_spans(feature_block: Ints, n_blocks: int) -> list[slice]:
    """The columns of each block, given each column's block."""
    return spans(np.bincount(feature_block, minlength=n_blocks))


def gains(matrix: Matrix, scores: Floats, patterns: Floats) -> Floats:
    """The fall in the squared error of the observed cells, as each component is added."""
    explained = Explained.of(matrix, scores, patterns, [slice(None)])
    return np.asarray(explained.increments()[0])


def adjusted_variance(scores: Floats) -> float:
    """The squares that each score adds to the larger ones (Zou, Hastie and Tibshirani, 2006)."""
    falling = scores[np.argsort(-squares(scores), kind="stable")]
    basis = sequential_basis(falling) @ falling
    added_norms = np.diag(basis @ falling.T)
    return float(squares(added_norms))
