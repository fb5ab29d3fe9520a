"""Penalised matrix decomposition and sparse PCA, on the rank-one iteration."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.engine.matrix.base import LowRankTerm, Matrix
from xsparse.engine.matrix.spectrum import Svd, leading_svd, reduce_rows
from xsparse.engine.resampling import narrowed
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.imputation import Imputation, even_noise, regress
from xsparse.solvers.rank_one.iteration import Component, extract, on_sides, refuse_empty
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side
from xsparse.solvers.scores.expectation import FactorModel
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains, sequential_basis


class Decomposition(NamedTuple):
    """Each score is d u, and `explained` is in X's units.

    With no cell missing, the `imputation` has the same scores, and the sparse vectors as patterns.
    """

    sparse: Floats
    scores: Floats
    values: Floats
    scorer: Scorer
    explained: Floats
    imputation: Imputation
    n_iter: Ints
    converged: np.ndarray

    @property
    def model(self) -> tuple[Floats, Floats]:
        return self.imputation.scores, self.imputation.gaps.patterns


@dataclass(frozen=True)
class Pmd:
    """Maximises u'Xv under a rule for v and perhaps one for u, then deflates by d u v'.

    With `orthogonal`, each u is instead kept orthogonal to the earlier ones. With
    `by_projection`, explained variance is that of X projected on the loadings.
    """

    features: Rule
    samples: Rule | None
    orthogonal: bool
    by_projection: bool
    limits: Limits

    def fit(self, matrix: Matrix) -> Decomposition:
        fit = self._fit(matrix, self.features.rank)
        if len(fit.sparse) and not fit.sparse.any():
            raise refuse_empty(
                [self.features],
                lambda rules: bool(replace(self, features=rules[0])._fit(matrix, 1).sparse.any()),
            )
        return fit

    def explained(self, matrix: Matrix, fit: Decomposition) -> Floats:
        return fit.explained / float(matrix.column_squares.sum())

    def _fit(self, matrix: Matrix, rank: int) -> Decomposition:
        free = self.samples is None and not matrix.has_missing
        small = reduce_rows(matrix, self.features.rank) if free else matrix
        svd = Svd(*(part[:rank] for part in leading_svd(small, self.features.rank)))
        fit, (sparse,) = on_sides(
            [small],
            [self.features],
            lambda _: svd.values[:, None] * svd.right,
            lambda sides: self._components(sides[0], svd, matrix),
            reduce=not matrix.has_missing,
        )
        scores = fit.scores if small is matrix else fit.scorer.complete(matrix.to_samples(sparse))
        model, patterns = fit.imputation._replace(scores=scores), sparse
        if matrix.has_missing and sparse.any():  # it was fitted to the selected features alone
            model, patterns = fit.imputation, np.zeros(sparse.shape)
            patterns[:, sparse.any(axis=0)] = model.gaps.patterns
        gaps = FactorModel(
            patterns, model.gaps.covariance, np.full(sparse.shape[1], model.gaps.noise[0])
        )
        return fit._replace(sparse=sparse, scores=scores, imputation=model._replace(gaps=gaps))

    def _components(self, side: Side, svd: Svd, whole: Matrix) -> Decomposition:
        matrix = side.matrix
        assert matrix is not None
        rows = Side(None, self.samples or Rule.dense(matrix.shape[0], self.features.rank))
        found: list[Component] = []
        cuts, factors = np.zeros((2, len(svd.values)))
        seeds = matrix.to_features(svd.left / svd.values[:, None])
        removed = None
        for r, (u, d, v) in enumerate(zip(svd.left, svd.values, seeds, strict=True)):
            score = d * u
            if side.matrix is not None and side.matrix is not matrix:
                score = score + side.matrix.to_samples(v) - matrix.to_samples(v)
            new = extract([rows, side], [(u, u), (v, score)], r, self.limits, removed)
            found.append(new)
            cuts[r], d = np.max(new.cuts[0]), new.values[0, 1]
            factors[r] = ratio(d, d - cuts[r] * np.abs(new.vectors[0]).sum())  # d over |soft(Xv)|
            rows.found = np.vstack([rows.found, new.vectors[0]])
            side.found = np.vstack([side.found, new.vectors[1]])
            if self.orthogonal:
                rows.away = rows.found
            elif matrix.has_missing and side.matrix is not None and r + 1 < len(seeds):
                last = LowRankTerm(-new.values[0, 1] * rows.found[-1:], side.found[-1:], "observed")
                side.matrix = side.matrix.plus(last)
            else:
                removed = np.dstack([component.values for component in found])

        values = np.array([component.values[0, 1] for component in found])
        scores, sparse = values[:, None] * rows.found, side.found
        products = matrix.to_samples(sparse)
        if self.orthogonal:  # X v_r is the sum over i <= r of u_i (u_i'X v_r)
            mix = ratio(np.triu(rows.found @ products.T, 1), values[:, None]) + np.eye(len(values))
            scorer = Scorer("linear", np.linalg.inv(mix))
        else:
            scorer = Scorer("deflate", sparse @ sparse.T, cuts, factors)
        if matrix.has_missing and sparse.any():
            model, explained = self._of_gaps(matrix, sparse, scores, scorer, whole)
        else:
            explained = self._gains(matrix, scores, sparse, products)
            n, p = whole.shape
            noise = (whole.column_squares.sum() - explained.sum()) / (n * p)
            gaps = even_noise(sparse, squares(scores) / n, noise)
            model = Imputation(scores, gaps, np.ones(len(sparse)))
        n_iter = np.array([component.n_iter for component in found])
        converged = np.array([component.converged for component in found])
        return Decomposition(sparse, scores, values, scorer, explained, model, n_iter, converged)

    def _of_gaps(
        self, matrix: Matrix, sparse: Floats, scores: Floats, scorer: Scorer, whole: Matrix
    ) -> tuple[Imputation, Floats]:
        """The model of the selected features, and what each component adds."""
        active = np.flatnonzero(sparse.any(axis=0))
        part, columns = narrowed(matrix, active)
        model = regress(part, sparse[:, columns], scores, scorer, whole)
        patterns = model.gaps.patterns
        products = part.plus(model.gaps.fill(part)).to_samples(patterns)
        explained = self._gains(part, model.scores, patterns, products)
        selected = model.gaps[active] if isinstance(columns, slice) else model.gaps
        return model._replace(gaps=selected), explained

    def _gains(self, matrix: Matrix, scores: Floats, patterns: Floats, products: Floats) -> Floats:
        """What each component adds over the observed cells, where `products` is X patterns'."""
        if self.by_projection:
            mixes = sequential_basis(patterns)
            scores, patterns = mixes @ products, mixes @ patterns
            if not matrix.has_missing:
                return squares(scores)
        return gains(matrix, scores, patterns)
