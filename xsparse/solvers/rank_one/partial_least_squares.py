"""Sparse partial least squares, on the rank-one iteration.

Each component maximises u' X'Y v over unit vectors, under a rule for each side.

1. Start from the leading singular vectors of X'Y.
2. Run the rank-one iteration for u and v.
3. Deflate X on its score Xu. Deflate Y on that score too or, in the canonical mode, on Yv.
4. Repeat from 1 for the next component.

`Stage` takes those steps. If X has missing cells, the fit is that of the data filled with the
fit's own expectations: fit, fill and repeat. Missing responses are left out of the sums instead,
so that no fit learns from its own guesses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import blocks_of, reduce_rows
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits, Solver
from xsparse.solvers.rank_one.pls_stage import Latent, Stage
from xsparse.solvers.rank_one.rules import Rule, empty_fit_error
from xsparse.solvers.scores.expectation import FactorModel, Filling, zero_filled
from xsparse.solvers.scores.least_squares import regress_out, sequential_basis
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains

__all__ = ["Latent", "Pls", "Stage", "gains_of"]

NARROW = 40
"""Up to this many responses, iterating on Y'X itself is quicker than iterating on X and Y."""

FREE_FITS = 200
"""Filling can make a selection go back and forth, so after this many fits the vectors are fixed."""


@dataclass(frozen=True)
class Pls(Solver[Latent]):
    """The solver of `pls` and `plsda`, with the `rules` of X and of Y.

    Y is deflated on the scores of X or, if `canonical`, on its own.
    """

    rules: list[Rule]
    canonical: bool
    limits: Limits

    @property
    def split(self) -> int:
        """The number of columns of X. Those of Y follow them."""
        x_rule, _ = self.rules
        return x_rule.n_features

    @property
    def is_narrow(self) -> bool:
        """Whether Y has few enough columns to form Y'X."""
        _, y_rule = self.rules
        return y_rule.n_features <= NARROW

    def blocks(self, matrix: Matrix, *, reduce: bool = True) -> list[Matrix]:
        """X and Y. With `reduce`, tall and complete data gives way to its reduced matrix."""
        if reduce and not matrix.has_missing:
            matrix = reduce_rows(matrix, self.rules[0].rank)
        return blocks_of(matrix, [slice(0, self.split), slice(self.split, matrix.shape[1])])

    def fit(self, matrix: Matrix) -> Latent:
        blocks = self.blocks(matrix)

        def survives(rules: list[Rule]) -> bool:
            return bool(self.components(blocks, [rules]).sparse.any())

        fit = self.components(blocks, [self.rules] * self.rules[0].rank)
        if not len(fit.sparse):
            raise ValueError("x and y have no covariance: one is constant, or all missing.")
        if not fit.sparse.any():
            raise empty_fit_error(self.rules, survives)
        return fit

    def components(self, blocks: Sequence[Matrix], rules: Sequence[Sequence[Rule]]) -> Latent:
        """One component under each pair of rules, or fewer if no covariance is left."""
        x, y = blocks
        fit = self._fit_complete(zero_filled(x), y, rules)
        if not (x.has_missing and fit.sparse.any()):
            return fit

        warn_of_passes(x, "PLS with missing cells")
        with Progress("Filling gaps") as bar:
            for n_fits in range(1, self.limits.max_iter + 1):
                filled = x.plus(FactorModel.of(x, fit.scores).fill(x))
                # These sums only tell when no covariance is left, so they are not worth a pass.
                filled.column_squares = x.column_squares

                previous_scores = fit.scores
                if n_fits < FREE_FITS:
                    fit = self._fit_complete(filled, y, rules)
                else:
                    fit = fit._replace(scores=self._scores(filled, fit))
                if _have_settled(previous_scores, fit.scores, self.limits.tol):
                    return fit
                bar.advance()
        return fit._replace(converged=np.zeros(len(fit.sparse), bool))

    def _fit_complete(self, x: Matrix, y: Matrix, rules: Sequence[Sequence[Rule]]) -> Latent:
        """The components, where X has no missing cell."""
        fit = Latent.of([], x.shape[0], x.shape[1] + y.shape[1])

        # Components in a row under the same rules are found together, and share a working set.
        for _, repeats in groupby(rules, key=id):
            same_rules = list(repeats)
            stage = Stage(self, [x, y], fit.scores, fit.y_scores)
            fit = fit.followed_by(stage.next(same_rules[0], len(same_rules)))
        return fit

    def _scores(self, x: Matrix, fit: Latent) -> Floats:
        """The scores of complete data: each product Xu less its regressions on the earlier ones."""
        products = x.to_samples(fit.sparse[:, : self.split])
        to_orthonormal = sequential_basis(products)
        to_orthogonal = ratio(to_orthonormal, np.diag(to_orthonormal)[:, None])
        return np.asarray(to_orthogonal @ products)

    def filling(self, x: Matrix, fit: Latent) -> Filling:
        """How the fit to X scores any sample, with or without gaps."""
        gaps = FactorModel.of(x, fit.scores)
        patterns = gaps.patterns
        if x.has_missing:  # It was the filled matrix that the fit deflated.
            patterns, _ = regress_out(x.plus(gaps.fill(x)), fit.scores)
        sparse = fit.sparse[:, : self.split]
        return Filling(gaps, sparse, Scorer.deflating(patterns @ sparse.T))

    def explained(self, matrix: Matrix, fit: Latent) -> Floats:
        x, _ = self.blocks(matrix)
        added = gains_of(x, fit.scores, FactorModel.of(x, fit.scores))
        return added / float(x.column_squares.sum())


def gains_of(x: Matrix, scores: Floats, gaps: FactorModel) -> Floats:
    """The fall in the sum of squares of the observed cells, as each component is added."""
    if not x.has_missing:
        return squares(scores) * squares(gaps.patterns)
    return gains(x, scores, gaps.patterns)


def _have_settled(before: Floats, after: Floats, tol: float) -> bool:
    """Whether no score moved by more than `tol` of its length, whatever its sign."""
    if before.shape != after.shape:
        return False
    squared_moves = np.minimum(squares(after - before), squares(after + before))
    return bool((squared_moves <= tol**2 * squares(after)).all())
