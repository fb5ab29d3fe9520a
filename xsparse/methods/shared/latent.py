"""What `pls` and its kin share: the sides x and y, and their result."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xsparse.arrays import Floats, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.reading.scaling import Recipe
from xsparse.exceptions import listing
from xsparse.labels.arguments.to_rules import side_rules
from xsparse.labels.inputs.blocks import Block, Input, Names, as_dataset
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.tree import SAMPLE, Dims, Result
from xsparse.methods.shared.sparse_method import Solved, SparseMethod
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.latent.pls import Pls, gains_of
from xsparse.solvers.rank_one.sides import ScoreDeflation
from xsparse.solvers.scores.expectation import Filling
from xsparse.solvers.scores.least_squares import regress_out
from xsparse.solvers.scores.scoring import Scorer


def check_sides(ds: Input, x: list[Hashable], y: list[Hashable]) -> None:
    """Refuse names that cannot be blocks, or that are on both sides."""
    levels = {name for name, index in as_dataset(ds).indexes.items() if index.nlevels > 1}
    if stacked := [name for name in x + y if isinstance(name, str) and name in levels]:
        raise ValueError(
            f"{listing(stacked)} is a level of a MultiIndex. Copy it to a variable of "
            "another name, or undo the index with .reset_index()."
        )
    if both := [name for name in x if name in y]:
        raise ValueError(f"{listing(both)} is in both x and y. Name it on one side.")


@dataclass(frozen=True, kw_only=True)
class SideModel:
    """What a fit says of one side of x. Each array has a row for each component."""

    scores: Floats
    """Those of the samples; NaN for one that lacks the side."""
    filling: Filling
    x_gains: Floats
    """The sum of squares of the side that each component adds."""
    y_patterns: Floats
    """The regression of y on the scores, and the sum of squares that this explains."""
    y_gains: Floats
    vip: Floats


class Described(NamedTuple):
    """The sides as the result has them, and the scores of y."""

    sides: list[SideModel]
    y_scores: Floats


@dataclass(frozen=True, kw_only=True)
class LatentMethod(SparseMethod[Pls, Latent]):
    """The blocks of x come first in the joined matrix, and those of y after them."""

    holds_out_samples = True

    x: Names
    y: Names

    def x_sides(self, inputs: GroupedInputs) -> list[slice]:
        """The runs of blocks that share their scores."""
        return [slice(0, inputs.n_x)]

    def solver(self, inputs: GroupedInputs) -> Pls:
        """A value that is not given by block applies to each side of x."""
        x_sides = self.x_sides(inputs)
        sides = [*x_sides, slice(inputs.n_x, len(inputs.data.blocks))]
        rules = side_rules(self.sparsity, inputs, self.n_components, sides, bare=x_sides)
        return Pls(rules=rules, limits=self.limits, restarts=self.restarts())

    def recipe(self, solver: Pls) -> Recipe:
        return replace(super().recipe(solver), gram=solver.needs_gram)

    def selecting_blocks(self, inputs: GroupedInputs, solver: Pls) -> list[Block]:
        return inputs.data.blocks[: inputs.n_x] if solver.rules[-1].is_dense else inputs.data.blocks

    def turned(
        self, result: Result, side: SideModel, scores: Floats, x: Matrix, y: Matrix
    ) -> SideModel:
        """A side as it is reported, given the `scores` that it has on these two matrices."""
        return side

    def describe(self, result: Result, solved: Solved[Pls, Latent]) -> None:
        self.describe_components(result, solved)

    def describe_components(self, result: Result, solved: Solved[Pls, Latent]) -> Described:
        """Add all that `pls` reports."""
        inputs, solver = solved.inputs, solved.solver
        fit = solved.fit.signed(self.signs(inputs, solved.fit.sparse[:, inputs.x_columns]))
        *x, y = solver.blocks(solved.prepared.matrix)
        sides = _side_models(solved, fit, x, y)
        y_scores = _y_scores(solved, fit, y, sides)
        sides = [self.turned(result, *side, y) for side in zip(sides, fit.scores, x, strict=True)]

        x_patterns = np.hstack([side.filling.gaps.patterns for side in sides])
        y_patterns = np.mean([side.y_patterns for side in sides], axis=0)
        y_gains = np.array([side.y_gains for side in sides])
        if solver.canonical:  # predictions still come from the scores of x
            result.add_blocks("model/patterns", ("component",), np.hstack([x_patterns, y_patterns]))
            y_patterns, y_gains[0] = regress_out(y, fit.y_scores)

        x_shares = [
            ratio(side.x_gains, own.column_squares.sum())
            for side, own in zip(sides, x, strict=True)
        ]
        self.add_by_side(result, "scores", (SAMPLE, "component"), [side.scores.T for side in sides])
        result.add("y_scores", (SAMPLE, "component"), y_scores.T)
        self.add_by_side(result, "explained_variance_ratio", ("component",), x_shares)
        y_shares = y_gains / y.column_squares.sum()
        self.add_by_side(result, "y_explained_variance_ratio", ("component",), y_shares)
        result.add_blocks("loadings", ("component",), fit.sparse)
        result.add_blocks(
            "regression_loadings", ("component",), np.hstack([x_patterns, y_patterns])
        )
        result.add_blocks("vip", ("component",), np.hstack([side.vip for side in sides]))
        self._add_model(result, solved, sides)
        x_blocks = inputs.data.blocks[: inputs.n_x]
        if len(sides) < len(x_blocks):
            shares = [_block_shares(x[0].part(b.columns), sides[0], b.columns) for b in x_blocks]
            result.add("model/x_block_explained", ("x_block", "component"), np.array(shares))
        return Described(sides, y_scores)

    def add_by_side(self, result: Result, path: str, dims: Dims, values: ArrayLike) -> None:
        """Add a value for each side of x. They lie along `data_block` if the blocks are linked."""
        stacked = np.asarray(values)
        result.add(path, (*self._side_dims, *dims), stacked if self._side_dims else stacked[0])

    @property
    def _side_dims(self) -> tuple[str, ...]:
        return ("data_block",) if self.traits.scores == "per_block" else ()

    def _add_model(
        self, result: Result, solved: Solved[Pls, Latent], sides: list[SideModel]
    ) -> None:
        inputs = solved.inputs
        n_x = len(inputs.data.blocks[: inputs.n_x])
        result.layout["n_x"] = n_x

        score_maps = np.array([side.filling.scorer.score_map for side in sides])
        scorer = Scorer("linear", score_maps if self._side_dims else score_maps[0])
        result.add_scorer(scorer, *self._side_dims)
        result.add_gap_models([side.filling.gaps for side in sides], *self._side_dims)
        if self._side_dims:
            y_patterns = np.array([side.y_patterns for side in sides])
            result.add_blocks("model/y_patterns", (*self._side_dims, "component"), y_patterns, n_x)
        if solved.prepared.recipe.center is not True:
            result.add_blocks("model/y_mean", (), solved.prepared.mean[inputs.y_columns], n_x)


def _side_models(
    solved: Solved[Pls, Latent], fit: Latent, x: list[Matrix], y: Matrix
) -> list[SideModel]:
    matrix = solved.prepared.matrix
    spans = solved.solver.x_spans
    products = None
    if fit.scores.shape[2] != matrix.shape[0]:  # the fit has the scores of a reduced matrix
        products = _products_by_side(matrix, fit.sparse, spans)

    sides = []
    for k, filling in enumerate(solved.solver.fillings(x, fit)):
        scores = fit.scores[k]
        y_patterns, y_gains = regress_out(y, scores)
        x_gains = gains_of(x[k], scores, filling.gaps)
        vip = _vip(filling.sparse, y_gains, int(solved.inputs.used[spans[k]].sum()))

        if products is not None:
            scores = filling.scorer.complete(products[k])
        if len(spans) > 1 and not solved.prepared.presence[k].all():
            scores = np.where(solved.prepared.presence[k], scores, np.nan)
        sides.append(
            SideModel(
                scores=scores,
                filling=filling,
                x_gains=x_gains,
                y_patterns=y_patterns,
                y_gains=y_gains,
                vip=vip,
            )
        )
    return sides


def _block_shares(block: Matrix, side: SideModel, columns: slice) -> Floats:
    """The share of one of several joined blocks that each component adds."""
    gaps = side.filling.gaps[columns]
    if block.has_missing:
        added = gains_of(block, side.scores, gaps)
    else:  # the block may be part of a reduced matrix, whose scores are not the samples'
        added = block.shape[0] * np.diag(gaps.covariance) * squares(gaps.patterns)
    return ratio(added, block.column_squares.sum())


def _products_by_side(matrix: Matrix, sparse: Floats, spans: list[slice]) -> Floats:
    """Each side's products with its own part of the vectors, in one pass."""
    x_columns = slice(0, spans[-1].stop)
    vectors = np.zeros((len(spans), len(sparse), x_columns.stop))
    for own, span in zip(vectors, spans, strict=True):
        own[:, span] = sparse[:, span]
    return matrix.part(x_columns).to_samples(vectors)


def _y_scores(
    solved: Solved[Pls, Latent], fit: Latent, y: Matrix, sides: list[SideModel]
) -> Floats:
    """Each sample's products with y's vectors, less what deflation took out; NaN if it has no y."""
    matrix = solved.prepared.matrix
    if fit.y_scores.shape[1] == matrix.shape[0]:
        has_y = solved.prepared.presence[solved.inputs.n_x :].any(axis=0)
        return np.where(has_y, fit.y_scores, np.nan)

    # The fit has those of a reduced matrix, which only complete data has.
    columns = solved.inputs.y_columns
    vectors = fit.sparse[:, columns]
    products = matrix.part(columns).to_samples(vectors)
    if solved.solver.canonical:
        patterns, _ = regress_out(y, fit.y_scores)
        return Scorer.deflating(patterns @ vectors.T).complete(products)

    for r in range(len(products) - 1):
        scores = np.nan_to_num([side.scores[r] for side in sides])
        products[r + 1 :] = (
            ScoreDeflation.none(matrix.shape[0]).followed_by(scores).of_scores(products[r + 1 :])
        )
    return products


def _vip(vectors: Floats, y_gains: Floats, n_features: int) -> Floats:
    """Variable importance in projection, with the first 1, 2... components."""
    by_feature = np.cumsum(y_gains[:, None] * vectors**2, axis=0)
    shares = ratio(by_feature, np.cumsum(y_gains)[:, None])
    return np.sqrt(n_features * shares)
