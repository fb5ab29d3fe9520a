"""Sparse canonical correlation of two or more blocks, on the rank-one iteration."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, spans, squares
from xsparse.engine.matrix import Matrix
from xsparse.engine.spectrum import (
    blocks_of,
    column_stand_in,
    cross_svd,
    left_vectors,
    row_stand_in,
)
from xsparse.solvers.rank_one import Component, Limits, extract, on_sides, refuse_empty
from xsparse.solvers.rules import Rule
from xsparse.solvers.sides import Side
from xsparse.solvers.variance import sequential_basis


class Canonical(NamedTuple):
    """`scores` is (blocks, R, n), on the stand-in of tall data; `values` sums the pairs' d."""

    sparse: Floats
    scores: Floats
    values: Floats
    n_iter: Ints
    converged: np.ndarray


def mean_pair_product(vectors: Floats) -> Floats:
    """Per component, the product of (blocks, R, n) vectors, averaged over pairs of blocks."""
    pairs = squares(vectors.sum(axis=0)) - squares(vectors).sum(axis=0)
    return np.asarray(pairs / (len(vectors) * (len(vectors) - 1)))


def mean_correlation(scores: Floats, *, centered: bool = False) -> Floats:
    """The same for correlations. Scores on a stand-in are `centered` as the data were."""
    deviations = scores if centered else scores - scores.mean(axis=-1, keepdims=True)
    return mean_pair_product(ratio(deviations, np.sqrt(squares(deviations))[..., None]))


@dataclass(frozen=True)
class Cca:
    """Maximises the sum over pairs of blocks of w_k' X_k'X_l w_l, each under its own rule."""

    rules: list[Rule]
    limits: Limits

    @property
    def spans(self) -> list[slice]:
        return spans(rule.penalty.groups.group.size for rule in self.rules)

    def blocks(self, matrix: Matrix) -> list[Matrix]:
        """The blocks of the matrix, or of its stand-in. Missing cells count as zeros."""
        return blocks_of(column_stand_in(matrix, self.rules[0].rank), self.spans)

    def fit(self, matrix: Matrix) -> Canonical:
        blocks = self.blocks(matrix)
        fit = self.components(blocks, self.rules[0].rank)
        if len(fit.sparse) and not fit.sparse.any():
            raise refuse_empty(
                self.rules,
                lambda rules: bool(replace(self, rules=rules).components(blocks, 1).sparse.any()),
            )
        return fit

    def explained(self, matrix: Matrix, fit: Canonical) -> Floats:
        return np.asarray(
            self.regressions(matrix, fit)[1].sum(axis=0) / matrix.column_squares.sum()
        )

    def regressions(self, matrix: Matrix, fit: Canonical) -> tuple[Floats, Floats]:
        """Each block's coefficients on its own scores, and the sums of squares they add."""
        patterns, gains = [], []
        for block, scores in zip(self.blocks(matrix), fit.scores, strict=True):
            mixes = sequential_basis(scores)
            products = block.to_features(mixes @ scores)
            patterns.append(mixes.T @ products)
            gains.append(squares(products))
        return np.hstack(patterns), np.array(gains)

    def components(self, blocks: list[Matrix], rank: int) -> Canonical:
        """The first so many, which may be empty."""
        seeds, scores = _starts(blocks, rank)

        def run(sides: list[Side]) -> list[Component]:
            vectors = [
                s.matrix.to_features(z) for s, z in zip(sides, seeds, strict=True) if s.matrix
            ]
            found: list[Component] = []
            for r in range(scores.shape[1]):
                removed = np.dstack([component.values for component in found]) if r else None
                starts = [(v[r], t[r]) for v, t in zip(vectors, scores, strict=True)]
                found.append(extract(sides, starts, r, self.limits, removed))
                for side, vector in zip(sides, found[-1].vectors, strict=True):
                    side.found = np.vstack([side.found, vector])
            return found

        if not scores.shape[1]:
            raise ValueError("The blocks have no covariance: one is constant, or all missing.")
        found, vectors = on_sides(
            blocks, self.rules, lambda k: blocks[k].to_features(scores.sum(axis=0) - scores[k]), run
        )
        return Canonical(
            np.hstack(vectors),
            np.stack([component.scores for component in found], axis=1),
            np.array([component.values.sum() / 2 for component in found]),
            np.array([component.n_iter for component in found]),
            np.array([component.converged for component in found]),
        )


def _starts(blocks: list[Matrix], rank: int) -> tuple[Floats, Floats]:
    """Per block and component, a z for which X'z is the start vector, and that vector's score."""
    if len(blocks) == 2:
        left, values, right = cross_svd(row_stand_in(blocks[0]), row_stand_in(blocks[1]), rank)
        return np.array([right, left]) / values[:, None], np.array([left, right])
    own = [left_vectors(block, rank) for block in blocks]
    # A block of low rank starts from its last vector again.
    ranks = [len(values) for values, _ in own]
    rows = np.arange(max(ranks) if min(ranks) else 0)
    values, left = (np.array([part[k].take(rows, 0, mode="clip") for part in own]) for k in (0, 1))
    for k in range(1, len(blocks)):  # signs are free, so let each block agree with those before
        agreement = np.einsum("lr,lrn,rn->r", values[:k], left[:k], left[k])
        left[k] *= np.where(agreement < 0, -1, 1)[:, None]
    return left / values[..., None], left * values[..., None]
