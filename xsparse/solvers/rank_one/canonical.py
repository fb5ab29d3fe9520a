"""Sparse canonical correlation of two or more blocks, on the rank-one iteration."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, spans, squares
from xsparse.engine.matrix.base import LowRankTerm, Matrix
from xsparse.engine.matrix.spectrum import (
    blocks_of,
    cross_svd,
    left_vectors,
    reduce_columns,
    reduce_rows,
)
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.iteration import Component, extract, on_sides, refuse_empty
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side
from xsparse.solvers.scores.expectation import FactorModel, Filling, zero_filled
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains, sequential_basis

# How often a block with gaps is filled and regressed anew; each round leaves the missing share
# of the shrinkage, and that of the scores cancels against that of the patterns.
REFILLS = 3


class Canonical(NamedTuple):
    """`scores` is (blocks, R, n), on the stand-in of tall data; `values` sums the pairs' d.

    A block's scores are its products with its vectors, times its (R, R) part of `score_maps`.
    """

    sparse: Floats
    scores: Floats
    score_maps: Floats
    values: Floats
    n_iter: Ints
    converged: np.ndarray


def mean_pair_product(vectors: Floats) -> Floats:
    """Per component, the product of (blocks, R, n) vectors, averaged over pairs of blocks."""
    pairs = squares(vectors.sum(axis=0)) - squares(vectors).sum(axis=0)
    return np.asarray(pairs / (len(vectors) * (len(vectors) - 1)))


def mean_correlation(scores: Floats) -> Floats:
    """The same for correlations, each over the samples that are not NaN in either block."""
    correlations = []
    for pair in combinations(scores, 2):
        both = ~np.isnan(pair).any(axis=0)
        values = np.where(both, pair, 0)
        means = ratio(values.sum(axis=-1), both.sum(axis=-1))
        first, second = (values - means[..., None]) * both
        lengths = np.sqrt(squares(first) * squares(second))
        correlations.append(ratio((first * second).sum(axis=-1), lengths))
    return np.asarray(np.mean(correlations, axis=0))


def centered(matrix: Matrix, offset: Floats) -> Matrix:
    """The matrix to take correlations from.

    Unless its columns are centred, a sample's gaps take a part of the mean out of its scores, and
    blocks that have their gaps in the same samples would correlate by that alone.
    """
    if not offset.any():
        return matrix
    return matrix.plus(LowRankTerm(-np.ones((1, matrix.shape[0])), offset[None], "observed"))


class BlockModel(NamedTuple):
    """A block as its `regressed` scores times the patterns of `gaps`, and what each one adds."""

    gaps: FactorModel
    regressed: Floats
    gains: Floats


@dataclass(frozen=True)
class Cca:
    """Maximises the sum over pairs of blocks of w_k' X_k'X_l w_l, each under its own rule.

    Each pair's cross-product then loses the component or, with `by_scores`, each block loses its
    regression on its own score.
    """

    rules: list[Rule]
    limits: Limits
    by_scores: bool = False

    @property
    def spans(self) -> list[slice]:
        return spans(rule.penalty.groups.group.size for rule in self.rules)

    def blocks(self, matrix: Matrix) -> list[Matrix]:
        """The blocks of the matrix, or of its stand-in. Missing cells count as zeros."""
        return blocks_of(reduce_rows(matrix, self.rules[0].rank), self.spans)

    def fit(self, matrix: Matrix) -> Canonical:
        blocks = self.blocks(matrix)
        fit = self.components(blocks, self.rules[0].rank)
        if len(fit.sparse) and not fit.sparse.any():
            raise refuse_empty(
                self.rules,
                lambda rules: bool(replace(self, rules=rules).components(blocks, 1).sparse.any()),
            )
        return fit

    def scores(self, matrix: Matrix, fit: Canonical, columns: Ints | slice = slice(None)) -> Floats:
        """The (blocks, R, n) scores of a matrix, which may have only some of the columns."""
        block = np.repeat(np.arange(len(self.rules)), [s.stop - s.start for s in self.spans])
        own = block[columns] == np.arange(len(self.rules))[:, None]
        return matrix.to_samples(fit.score_maps.mT @ (fit.sparse[:, columns] * own[:, None]))

    def training_scores(self, matrix: Matrix, fit: Canonical) -> Floats:
        """The scores of the samples themselves, and not of their stand-in."""
        return fit.scores if fit.scores.shape[-1] == matrix.shape[0] else self.scores(matrix, fit)

    def explained(self, matrix: Matrix, fit: Canonical) -> Floats:
        added = np.sum([model.gains for model in self.regressions(matrix, fit)], axis=0)
        return np.asarray(added / matrix.column_squares.sum())

    def regressions(self, matrix: Matrix, fit: Canonical) -> list[BlockModel]:
        """Each block's regression on its own scores, over its observed cells."""
        blocks, all_scores = self.blocks(matrix), fit.scores
        if matrix.has_missing:
            blocks, all_scores = blocks_of(matrix, self.spans), self.training_scores(matrix, fit)
        models = []
        for k, (block, scores) in enumerate(zip(blocks, all_scores, strict=True)):
            gaps = FactorModel.of(block, scores)
            if block.has_missing:  # the scores have shrunk, each by its own sample's gaps
                own = fit.sparse[:, self.spans[k]], Scorer("linear", fit.score_maps[k])
                for _ in range(REFILLS):
                    gaps = FactorModel.of(block, Filling(gaps, *own).of(block))
                scores = Filling(gaps, *own).of(block)
            basis = sequential_basis(scores) @ scores
            patterns = basis @ scores.T @ gaps.patterns
            added = gains(block, basis, patterns) if block.has_missing else squares(patterns)
            models.append(BlockModel(gaps, scores, added))
        return models

    def components(self, blocks: list[Matrix], rank: int) -> Canonical:
        """The first so many, which may be empty."""
        seeds, scores = _starts(blocks, rank)
        if not scores.shape[1]:
            raise ValueError("The blocks have no covariance: one is constant, or all missing.")

        def run(sides: list[Side]) -> tuple[list[Component], Floats]:
            if self.by_scores:
                found = self._deflating_scores(sides, blocks, rank)
                return found, np.array([_score_map(side, k, found) for k, side in enumerate(sides)])
            found = self._deflating_pairs(sides, seeds, scores)
            return found, np.tile(np.eye(len(found)), (len(sides), 1, 1))

        (found, score_maps), vectors = on_sides(
            blocks, self.rules, lambda k: blocks[k].to_features(scores.sum(axis=0) - scores[k]), run
        )
        return Canonical(
            np.hstack(vectors),
            np.stack([component.scores for component in found], axis=1),
            score_maps,
            np.array([component.values.sum() / 2 for component in found]),
            np.array([component.n_iter for component in found]),
            np.array([component.converged for component in found]),
        )

    def _deflating_pairs(self, sides: list[Side], seeds: Floats, scores: Floats) -> list[Component]:
        vectors = [s.matrix.to_features(z) for s, z in zip(sides, seeds, strict=True) if s.matrix]
        found: list[Component] = []
        for r in range(scores.shape[1]):
            removed = np.dstack([component.values for component in found]) if r else None
            starts = [(v[r], t[r]) for v, t in zip(vectors, scores, strict=True)]
            found.append(extract(sides, starts, r, self.limits, removed))
            for side, vector in zip(sides, found[-1].vectors, strict=True):
                side.found = np.vstack([side.found, vector])
        return found

    def _deflating_scores(
        self, sides: list[Side], blocks: list[Matrix], rank: int
    ) -> list[Component]:
        """Each component starts from the leading vectors of what is left of the blocks."""
        rests = [zero_filled(reduce_columns(block)) for block in blocks]
        totals = [block.column_squares.sum() for block in blocks]
        found: list[Component] = []
        for r in range(rank):
            scores = _starts(rests, 1)[1]
            if not scores.shape[1] or (squares(scores[:, 0]) <= np.multiply(1e-12, totals)).any():
                break
            starts = [
                (np.zeros(s.found.shape[1]), t[0]) for s, t in zip(sides, scores, strict=True)
            ]
            found.append(extract(sides, starts, r, self.limits))
            for k, side in enumerate(sides):
                score = found[-1].scores[k][None]
                unit = ratio(score, np.linalg.norm(score))
                side.found = np.vstack([side.found, found[-1].vectors[k]])
                side.away = unit if side.away is None else np.vstack([side.away, unit])
                rests[k] = rests[k].plus(LowRankTerm(-unit, rests[k].to_features(unit)))
        return found


def _score_map(side: Side, k: int, found: list[Component]) -> Floats:
    """What takes from each of side k's products its regressions on the earlier scores."""
    assert side.matrix is not None
    scores = np.array([component.scores[k] for component in found])
    overlaps = ratio(scores @ side.matrix.to_samples(side.found).T, squares(scores)[:, None])
    return Scorer.deflating(overlaps).score_map


def _starts(blocks: list[Matrix], rank: int) -> tuple[Floats, Floats]:
    """Per block and component, a z for which X'z is the start vector, and that vector's score."""
    if len(blocks) == 2:
        left, values, right = cross_svd(reduce_columns(blocks[0]), reduce_columns(blocks[1]), rank)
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
