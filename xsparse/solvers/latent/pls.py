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
from typing import Protocol

import numpy as np

from xsparse.arrays import Floats, ratio, spans, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import blocks_of, reduce_rows
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits, Solver
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.latent.narrow import NARROW
from xsparse.solvers.latent.stage import Stage
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule, empty_fit_error
from xsparse.solvers.scores.expectation import FactorModel, Filling, zero_filled
from xsparse.solvers.scores.least_squares import regress_out, sequential_basis
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains

FREE_FITS = 200
"""Filling can make a selection go back and forth, so after this many fits the vectors are fixed."""


class Extensible(Protocol):
    """The blocks after some components."""

    def next(self, rivals: Sequence[Sequence[Rule]], count: int) -> Latent:
        """The next `count` components, or fewer if no covariance is left.

        Each of the `rivals` has a rule for every side. If there are several, `count` must be 1,
        and the rows of the result are their rival components.
        """


@dataclass(frozen=True, kw_only=True)
class Pls(Solver[Latent]):
    """The solver of `pls` and its kin, with the `rules` of each side of x and then that of Y.

    Here x is one side, and in `LinkedPls` several. Y is deflated on the scores of x or, if
    `canonical`, on its own.
    """

    rules: list[Rule]
    limits: Limits
    restarts: Restarts
    canonical: bool = False

    @property
    def rank(self) -> int:
        return self.rules[0].rank

    @property
    def x_spans(self) -> list[slice]:
        """The columns of each side of x."""
        return spans(rule.n_features for rule in self.rules[:-1])

    @property
    def split(self) -> int:
        """The number of columns of x. Those of Y follow them."""
        return int(self.x_spans[-1].stop)

    @property
    def needs_gram(self) -> bool:
        """Whether the XX' of wide data is of use. It is not to an iteration on Y'X."""
        return self.rules[-1].n_features > NARROW

    @property
    def can_use_kernel(self) -> bool:
        """Whether `kernel.py` finds the same components. It iterates on Y'X."""
        return not (self.canonical or self.needs_gram)

    def stage(self, blocks: Sequence[Matrix], scores: Floats, y_scores: Floats) -> Extensible:
        """The blocks after the components with these scores. No cell of x may be missing."""
        return Stage(self, blocks, scores[0], y_scores)

    def blocks(self, matrix: Matrix, *, reduce: bool = True) -> list[Matrix]:
        """The sides. With `reduce`, tall and complete data gives way to its reduced matrix."""
        if reduce and not matrix.has_missing:
            matrix = reduce_rows(matrix, self.rank)
        return blocks_of(matrix, [*self.x_spans, slice(self.split, matrix.shape[1])])

    def fit(self, matrix: Matrix) -> Latent:
        blocks = self.blocks(matrix)

        def survives(rules: list[Rule]) -> bool:
            return bool(self.components(blocks, [rules]).sparse.any())

        fit = self.components(blocks, [self.rules] * self.rank)
        if not len(fit.sparse):
            raise ValueError("x and y have no covariance: one is constant, or all missing.")
        if not fit.sparse.any():
            raise empty_fit_error(self.rules, survives)
        return fit

    def components(self, blocks: Sequence[Matrix], rules: Sequence[Sequence[Rule]]) -> Latent:
        """One component under each list of rules, or fewer if no covariance is left."""
        *x, y = blocks
        fit = self._fit_complete([*map(zero_filled, x), y], rules)
        with_gaps = [side for side in x if side.has_missing]
        if not (with_gaps and fit.sparse.any()):
            return fit

        warn_of_passes(with_gaps[0], "PLS with missing cells")
        with Progress("Filling gaps") as bar:
            for n_fits in range(1, self.limits.max_iter + 1):
                filled = list(map(_filled, x, fit.scores))
                previous_scores = fit.scores
                if n_fits < FREE_FITS:
                    fit = self._fit_complete([*filled, y], rules)
                else:
                    vectors = (fit.sparse[:, span] for span in self.x_spans)
                    fit = fit._replace(scores=np.array(list(map(_scores, filled, vectors))))
                    fit = fit._replace(converged=np.zeros(len(fit.sparse), bool))
                if _have_settled(previous_scores, fit.scores, self.limits.tol):
                    return fit
                bar.advance()
        return fit._replace(converged=np.zeros(len(fit.sparse), bool))

    def _fit_complete(self, blocks: list[Matrix], rules: Sequence[Sequence[Rule]]) -> Latent:
        """The components, where x has no missing cell."""
        fit = Latent.of([], blocks[0].shape[0], [block.shape[1] for block in blocks])

        # Components in a row under the same rules are found together, and share a working set.
        for _, repeats in groupby(rules, key=id):
            same_rules = list(repeats)
            stage = self.stage(blocks, fit.scores, fit.y_scores)
            fit = fit.followed_by(stage.next(same_rules[:1], len(same_rules)))
        return fit

    def fillings(self, x: Sequence[Matrix], fit: Latent) -> list[Filling]:
        """How the fit to each side of x scores any sample, with or without gaps."""
        fillings = []
        for side, scores, span in zip(x, fit.scores, self.x_spans, strict=True):
            gaps = FactorModel.of(side, scores)
            patterns = gaps.patterns
            if side.has_missing:  # It was the filled matrix that the fit deflated.
                patterns, _ = regress_out(side.plus(gaps.fill(side)), scores)
            sparse = fit.sparse[:, span]
            fillings.append(Filling(gaps, sparse, Scorer.deflating(patterns @ sparse.T)))
        return fillings

    def explained(self, matrix: Matrix, fit: Latent) -> Floats:
        *x, _ = self.blocks(matrix)
        added = [
            gains_of(side, scores, FactorModel.of(side, scores))
            for side, scores in zip(x, fit.scores, strict=True)
        ]
        return np.asarray(np.sum(added, axis=0) / sum(side.column_squares.sum() for side in x))


def _filled(x: Matrix, scores: Floats) -> Matrix:
    """The matrix with its expectations, given these scores, in any gaps."""
    if not x.has_missing:
        return x
    filled = x.plus(FactorModel.of(x, scores).fill(x))
    # These sums only tell when no covariance is left, so they are not worth a pass.
    filled.column_squares = x.column_squares
    return filled


def _scores(x: Matrix, vectors: Floats) -> Floats:
    """The scores of complete data: each product Xu less its regressions on the earlier ones."""
    products = x.to_samples(vectors)
    to_orthonormal = sequential_basis(products)
    to_orthogonal = ratio(to_orthonormal, np.diag(to_orthonormal)[:, None])
    return np.asarray(to_orthogonal @ products)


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
