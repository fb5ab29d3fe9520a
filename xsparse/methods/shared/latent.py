"""What `pls` and `plsda` share: the two sides x and y, and their result."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.engine.reading.scaling import Recipe
from xsparse.exceptions import listing
from xsparse.labels.arguments.to_rules import side_rules
from xsparse.labels.inputs.blocks import Block, Input, Names, as_dataset
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.shared.sparse_method import Solved, SparseMethod
from xsparse.solvers.rank_one.partial_least_squares import Latent, Pls, gains_of
from xsparse.solvers.rank_one.rules import Rule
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
class LatentMethod(SparseMethod[Pls, Latent]):
    """The blocks of x come first in the joined matrix, and those of y after them."""

    holds_out_samples = True

    x: Names
    y: Names

    def rules(self, inputs: GroupedInputs) -> list[Rule]:
        """One for x and one for y. A value that is not given by block applies to x."""
        x_blocks = slice(0, inputs.n_x)
        y_blocks = slice(inputs.n_x, len(inputs.data.blocks))
        sides = [x_blocks, y_blocks]
        return side_rules(self.sparsity, inputs, self.n_components, sides, bare=[x_blocks])

    def recipe(self, solver: Pls) -> Recipe:
        # With few responses the solver iterates on Y'X, and has no use for the Gram matrix.
        return replace(super().recipe(solver), gram=not solver.is_narrow)

    def selecting_blocks(self, inputs: GroupedInputs, solver: Pls) -> list[Block]:
        _, y_rule = solver.rules
        return inputs.data.blocks[: inputs.n_x] if y_rule.is_dense else inputs.data.blocks

    def describe(self, result: Result, solved: Solved[Pls, Latent]) -> None:
        self.describe_components(result, solved)

    def describe_components(self, result: Result, solved: Solved[Pls, Latent]) -> Floats:
        """Add all that `pls` reports, and return the samples' scores."""
        inputs, solver = solved.inputs, solved.solver
        matrix = solved.prepared.matrix
        fit = solved.fit.signed(self.signs(inputs, solved.fit.sparse[:, inputs.x_columns]))
        x, y = solver.blocks(matrix)

        filling = solver.filling(x, fit)
        x_patterns = filling.gaps.patterns
        x_gains = gains_of(x, fit.scores, filling.gaps)
        y_on_x, gains_from_x = regress_out(y, fit.scores)
        y_patterns, y_gains = y_on_x, gains_from_x
        if solver.canonical:
            y_patterns, y_gains = regress_out(y, fit.y_scores)

        scores, y_scores = fit.scores, fit.y_scores
        if scores.shape[1] != matrix.shape[0]:  # they are those of a reduced matrix
            scores = filling.of(matrix.part(inputs.x_columns))
            y_scores = _y_scores(solved, fit, y_patterns, scores)
        has_y = solved.prepared.presence[inputs.n_x :].any(axis=0)

        result.add("scores", (SAMPLE, "component"), scores.T)
        result.add("y_scores", (SAMPLE, "component"), np.where(has_y, y_scores, np.nan).T)
        result.add("explained_variance_ratio", ("component",), x_gains / x.column_squares.sum())
        result.add("y_explained_variance_ratio", ("component",), y_gains / y.column_squares.sum())
        result.add_blocks("loadings", ("component",), fit.sparse)
        patterns = np.hstack([x_patterns, y_patterns])
        result.add_blocks("regression_loadings", ("component",), patterns)
        result.add_blocks("vip", ("component",), _vip(inputs, fit, gains_from_x))
        if solver.canonical:  # predictions still come from the scores of x
            result.add_blocks("model/patterns", ("component",), np.hstack([x_patterns, y_on_x]))
        result.add_scorer(filling.scorer)
        result.add_gap_models([filling.gaps])
        result.layout["n_x"] = len(inputs.data.blocks[: inputs.n_x])
        return scores


def _y_scores(
    solved: Solved[Pls, Latent], fit: Latent, y_patterns: Floats, x_scores: Floats
) -> Floats:
    """Each sample's products with y's vectors, less what deflation took out of them."""
    columns = solved.inputs.y_columns
    vectors = fit.sparse[:, columns]
    products = solved.prepared.matrix.part(columns).to_samples(vectors)
    overlaps = y_patterns @ vectors.T
    if solved.solver.canonical:
        return Scorer.deflating(overlaps).complete(products)
    return np.asarray(products - np.triu(overlaps, 1).T @ x_scores)


def _vip(inputs: GroupedInputs, fit: Latent, y_gains: Floats) -> Floats:
    """Variable importance in projection, with the first 1, 2... components."""
    vectors = fit.sparse[:, inputs.x_columns]
    n_features = sum(inputs.features_per_block[: inputs.n_x])
    by_feature = np.cumsum(y_gains[:, None] * vectors**2, axis=0)
    shares = ratio(by_feature, np.cumsum(y_gains)[:, None])
    return np.sqrt(n_features * shares)
