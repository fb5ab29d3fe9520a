"""The components of a PLS on one fold, by their scores in training and on the held-out samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.rank_one.rules import Rule


class FoldScores(NamedTuple):
    """The scores of x and y in training, and of the held-out x, for several fits to one fold.

    Those of y are (fits, components, samples). Those of x have a first axis more, for its sides:
    linked blocks are a side each.
    """

    x: Floats
    y: Floats
    held_out: Floats

    rules: tuple[Sequence[Rule], ...] = ()
    """Those of each component, kept where x has gaps, as a longer fit must then start anew."""

    @classmethod
    def joined(cls, parts: Sequence["FoldScores"]) -> "FoldScores":
        """The fits of all the parts."""
        x = np.concatenate([part.x for part in parts], axis=1)
        y = np.concatenate([part.y for part in parts])
        return cls(x, y, np.concatenate([part.held_out for part in parts], axis=1))

    @property
    def n_components(self) -> int:
        return int(self.y.shape[1])

    def of_fit(self, k: int) -> "FoldScores":
        return FoldScores(self.x[:, k, None], self.y[k, None], self.held_out[:, k, None])

    def first(self, count: int) -> "FoldScores":
        return FoldScores(self.x[:, :, :count], self.y[:, :count], self.held_out[:, :, :count])

    def plus(self, x: Floats, y: Floats, held_out: Floats) -> "FoldScores":
        """With one more component in each fit. If there is only one fit so far, all extend it."""
        return FoldScores(
            _appended(self.x, x), _appended(self.y, y), _appended(self.held_out, held_out)
        )

    def padded(self, count: int) -> "FoldScores":
        """With empty components, up to so many in all."""
        if count == self.n_components:
            return self
        rows = [(0, 0), (0, 0), (0, count - self.n_components), (0, 0)]
        return FoldScores(
            np.pad(self.x, rows), np.pad(self.y, rows[1:]), np.pad(self.held_out, rows), self.rules
        )


def _appended(earlier: Floats, new: Floats) -> Floats:
    scores = np.empty((*new.shape[:-1], earlier.shape[-2] + 1, new.shape[-1]))
    scores[..., :-1, :] = earlier
    scores[..., -1, :] = new
    return scores


def next_held_out(
    trained: Matrix, held_out: Matrix, vectors: Floats, scores: Floats, held_out_scores: Floats
) -> Floats:
    """The held-out scores of each fit's new vector, given the side's (fits, R, n) scores so far.

    In training, a score is the product Xw less its regressions on the earlier scores. Held-out
    samples take the same coefficients.
    """
    products = held_out.sparse_to_samples(vectors)
    if not scores.size:
        return products
    with_earlier = trained.sparse_to_samples(vectors)[:, None] @ scores.mT
    coefficients = ratio(with_earlier, squares(scores)[:, None])
    return np.asarray(products - (coefficients @ held_out_scores)[:, 0])
