"""Sparse canonical correlation of two or more blocks, on the rank-one iteration.

Each component maximises the sum over pairs of blocks of w_k' X_k'X_l w_l, where each w_k is a unit
vector under its block's rule. Missing cells count as zeros.

1. Start from the leading singular vectors: those of X'Y for two blocks, else each block's own.
2. Run the rank-one iteration with one side per block.
3. Deflate each pair's cross-product by the component, or else each block by its own score.
4. After the last component, regress each block on its scores, to explain variance and fill gaps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, spans, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.permuted import permuted
from xsparse.engine.matrix.reduced import blocks_of, reduce_columns, reduce_rows
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.solvers.base import Limits, Solver
from xsparse.solvers.rank_one.canonical_deflation import (
    Starts,
    deflating_pairs,
    deflating_scores,
    leading_starts,
    score_maps,
)
from xsparse.solvers.rank_one.iteration import Component, extract
from xsparse.solvers.rank_one.reduction import on_sides
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule, empty_fit_error
from xsparse.solvers.rank_one.sides import Side
from xsparse.solvers.rank_one.varying_sides import PermutedSide
from xsparse.solvers.scores.expectation import FactorModel, Filling
from xsparse.solvers.scores.least_squares import sequential_basis
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains

REFILLS = 3
"""How often a block with gaps is filled and regressed anew.

A few rounds are enough. Each multiplies the shrinkage by the share of missing cells, and what is
left of it in the scores cancels against what is left in the patterns.
"""


class Canonical(NamedTuple):
    """The answer of `Cca`, which is a `SparseFit`.

    `sparse` joins the blocks' unit vectors. `scores` is (blocks, R, n); for tall data they are
    those of the reduced matrix. A block's scores are its products with its vectors, times its
    (R, R) part of `score_maps`. `values` is the objective of each component.
    """

    sparse: Floats
    scores: Floats
    score_maps: Floats
    values: Floats
    n_iter: Ints
    converged: Bools


class BlockModel(NamedTuple):
    """A block as its `regressed` scores times the patterns of `gaps`.

    `gains` is the sum of squares that each component adds.
    """

    gaps: FactorModel
    regressed: Floats
    gains: Floats


@dataclass(frozen=True)
class Cca(Solver[Canonical]):
    """The solver of `cca`, with one rule per block.

    After each component, each pair's cross-product loses that component. With `by_scores`, each
    block instead loses its regression on its own score.
    """

    rules: list[Rule]
    limits: Limits
    restarts: Restarts
    by_scores: bool = False

    @property
    def spans(self) -> list[slice]:
        """The columns of each block."""
        return spans(rule.n_features for rule in self.rules)

    def blocks(self, matrix: Matrix) -> list[Matrix]:
        """The blocks of the matrix, or of its reduced matrix if it is tall."""
        return blocks_of(reduce_rows(matrix, self.rules[0].rank), self.spans)

    def fit(self, matrix: Matrix) -> Canonical:
        blocks = self.blocks(matrix)

        def survives(rules: list[Rule]) -> bool:
            weaker = replace(self, rules=rules)
            return bool(weaker.components(blocks, 1).sparse.any())

        fit = self.components(blocks, self.rules[0].rank)
        if len(fit.sparse) and not fit.sparse.any():
            raise empty_fit_error(self.rules, survives)
        return fit

    def components(self, blocks: list[Matrix], rank: int) -> Canonical:
        """The first `rank` components, which may be empty."""
        starts = _starts(blocks, rank)

        def start_covariances(k: int) -> Floats:
            other_scores = starts.scores.sum(axis=0) - starts.scores[k]
            return blocks[k].to_features(other_scores)

        def run(sides: list[Side]) -> tuple[list[Component], Floats]:
            if self.by_scores:
                components = deflating_scores(sides, blocks, rank, self.limits)
                return components, score_maps(sides, components)
            components = deflating_pairs(sides, starts, self.limits)
            identities = np.tile(np.eye(len(components)), (len(sides), 1, 1))
            return components, identities

        (components, maps), vectors = on_sides(
            blocks, [self.rules], start_covariances, run, self.restarts
        )
        return Canonical(
            sparse=np.hstack(vectors),
            scores=np.stack([component.scores for component in components], axis=1),
            score_maps=maps,
            values=np.array([component.values.sum() / 2 for component in components]),
            n_iter=np.array([component.n_iter for component in components]),
            converged=np.array([component.converged for component in components]),
        )

    def first_under_each(
        self, blocks: list[Matrix], orders: Sequence[Mapping[int, Ints]]
    ) -> list[Component]:
        """The first component under each order of some numbered blocks' rows, found side by side.

        The blocks must be in memory, and there must be no random starts.
        """
        reduced = [reduce_columns(block) for block in blocks]
        by_order = []
        for order in orders:
            moved = [permuted(b, order[k]) if k in order else b for k, b in enumerate(reduced)]
            by_order.append(_starts(moved, 1).scores)
        scores = np.hstack(by_order)

        sides: list[Side] = []
        for k, rule in enumerate(self.rules):
            matrix = reduced[k] if rule.is_dense else blocks[k]
            rules = [Rule.dense(matrix.shape[1], 1) if rule.is_dense else rule] * len(orders)
            if k in orders[0]:
                sides.append(PermutedSide(matrix, rules, np.array([order[k] for order in orders])))
            else:
                sides.append(Side(matrix, rules))
        return extract(sides, list(map(Side.start_from_score, sides, scores)), 0, self.limits)

    def scores(self, matrix: Matrix, fit: Canonical, columns: Ints | slice = slice(None)) -> Floats:
        """The (blocks, R, n) scores of a matrix, which may have only some of the columns."""
        block_numbers = np.arange(len(self.rules))
        feature_block = np.repeat(block_numbers, [rule.n_features for rule in self.rules])
        is_in_block = feature_block[columns] == block_numbers[:, None]

        weights = fit.sparse[:, columns] * is_in_block[:, None]
        weights = fit.score_maps.mT @ weights
        return matrix.to_samples(weights)

    def training_scores(self, matrix: Matrix, fit: Canonical) -> Floats:
        """The scores of the samples themselves, even if the fit ran on a reduced matrix."""
        was_reduced = fit.scores.shape[-1] != matrix.shape[0]
        return self.scores(matrix, fit) if was_reduced else fit.scores

    def explained(self, matrix: Matrix, fit: Canonical) -> Floats:
        block_gains = [model.gains for model in self.regressions(matrix, fit)]
        return np.asarray(np.sum(block_gains, axis=0) / matrix.column_squares.sum())

    def regressions(self, matrix: Matrix, fit: Canonical) -> list[BlockModel]:
        """Each block's regression on its own scores, over its observed cells."""
        blocks = self.blocks(matrix)
        scores = fit.scores
        if matrix.has_missing:  # A reduced matrix does not say which cells were observed.
            blocks = blocks_of(matrix, self.spans)
            scores = self.training_scores(matrix, fit)

        return [
            _regress_block(blocks[k], scores[k], fit.sparse[:, span], fit.score_maps[k])
            for k, span in enumerate(self.spans)
        ]


def _starts(blocks: list[Matrix], rank: int) -> Starts:
    starts = leading_starts(blocks, rank)
    if not starts.rank:
        raise ValueError("The blocks have no covariance: one is constant, or all missing.")
    return starts


def _regress_block(block: Matrix, scores: Floats, sparse: Floats, score_map: Floats) -> BlockModel:
    gaps = FactorModel.of(block, scores)
    if block.has_missing:  # Each sample's scores have shrunk by its own gaps.
        scorer = Scorer("linear", score_map)
        for _ in range(REFILLS):
            gaps = FactorModel.of(block, Filling(gaps, sparse, scorer).of(block))
        scores = Filling(gaps, sparse, scorer).of(block)

    # Scores may correlate, so a component is credited only with what the earlier ones leave.
    basis = sequential_basis(scores) @ scores
    patterns = basis @ scores.T @ gaps.patterns
    added = gains(block, basis, patterns) if block.has_missing else squares(patterns)
    return BlockModel(gaps, scores, added)


def mean_pair_product(vectors: Floats) -> Floats:
    """Per component, the dot product of (blocks, R, n) vectors, averaged over pairs of blocks."""
    n_blocks = len(vectors)
    over_ordered_pairs = squares(vectors.sum(axis=0)) - squares(vectors).sum(axis=0)
    return np.asarray(over_ordered_pairs / (n_blocks * (n_blocks - 1)))


def mean_correlation(scores: Floats) -> Floats:
    """Per component, the correlation of (blocks, R, n) scores, averaged over pairs of blocks.

    Each pair uses the samples that are not NaN in either of its blocks.
    """
    correlations = []
    for pair in combinations(scores, 2):
        in_both = ~np.isnan(pair).any(axis=0)
        values = np.where(in_both, pair, 0)
        means = ratio(values.sum(axis=-1), in_both.sum(axis=-1))
        first, second = (values - means[..., None]) * in_both
        norms = np.sqrt(squares(first) * squares(second))
        correlations.append(ratio((first * second).sum(axis=-1), norms))
    return np.asarray(np.mean(correlations, axis=0))


def centered(matrix: Matrix, offset: Floats) -> Matrix:
    """The matrix less its column means `offset`, to take correlations from.

    Unless the columns are centred, a sample's gaps take a part of the mean out of its scores.
    Blocks that have their gaps in the same samples would correlate by that alone.
    """
    if not offset.any():
        return matrix
    ones = np.ones((1, matrix.shape[0]))
    return matrix.plus(LowRankTerm(-ones, offset[None], "observed"))
