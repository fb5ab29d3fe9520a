"""Penalised matrix decomposition and sparse PCA, on the rank-one iteration."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.engine.matrix import Addend, Matrix
from xsparse.engine.spectrum import Svd, column_stand_in, leading_svd
from xsparse.solvers.expectation import LEAST_NOISE, Filling, GapModel
from xsparse.solvers.rank_one import Component, Limits, extract, on_sides, refuse_empty
from xsparse.solvers.rules import Rule
from xsparse.solvers.scoring import Scorer
from xsparse.solvers.sides import Side
from xsparse.solvers.variance import gains, sequential_basis


class Decomposition(NamedTuple):
    """Each score is d u, and `explained` is in X's units.

    X is modelled as the `regressed` scores times the patterns of `gaps`. With no cell missing
    those are the scores and the sparse vectors; otherwise see `undo_shrinking`.
    """

    sparse: Floats
    scores: Floats
    values: Floats
    scorer: Scorer
    explained: Floats
    regressed: Floats
    gaps: GapModel
    shares: Floats
    n_iter: Ints
    converged: np.ndarray

    @property
    def model(self) -> tuple[Floats, Floats]:
        return self.regressed, self.gaps.patterns


def undo_shrinking(sparse: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """Unit loadings as if no cell were missing, and the share of its size that each score kept.

    A sum over the observed cells shrinks with their share, which `observed` has by feature.
    """
    patterns = ratio(sparse, observed)
    patterns = ratio(patterns, np.sqrt(squares(patterns))[:, None])
    shares = (patterns * sparse) @ observed
    return patterns, np.where(shares > 0, shares, 1)


def regression(scorer: Scorer, gaps: GapModel, shares: Floats) -> Filling:
    """What gives a sample with gaps the scores that it would have had without them."""
    if scorer.kind == "deflate":
        overlaps = gaps.patterns @ gaps.patterns.T
        scorer = Scorer("deflate", overlaps, scorer.cuts / shares, scorer.gains)
    return Filling(gaps, gaps.patterns, scorer)


def even_noise(patterns: Floats, variances: Floats, noise: float) -> GapModel:
    """The model in which scores are independent, and all features have the same noise."""
    least = LEAST_NOISE * variances.max(initial=0) / patterns.shape[1]
    return GapModel(patterns, np.diag(variances), np.full(patterns.shape[1], max(noise, least)))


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
        free = self.samples is None and not matrix.has_holes
        small = column_stand_in(matrix, self.features.rank) if free else matrix
        svd = Svd(*(part[:rank] for part in leading_svd(small, self.features.rank)))
        fit, (sparse,) = on_sides(
            [small],
            [self.features],
            lambda _: svd.values[:, None] * svd.right,
            lambda sides: self._components(sides[0], svd, matrix),
            stand_ins=not matrix.has_holes,
        )
        scores = fit.scores if small is matrix else fit.scorer.complete(matrix.to_samples(sparse))
        patterns = sparse
        if matrix.has_holes:  # they were found on the working set
            patterns = np.zeros(sparse.shape)
            patterns[sparse != 0] = fit.gaps.patterns[fit.sparse != 0]
        gaps = GapModel(patterns, fit.gaps.covariance, np.full(sparse.shape[1], fit.gaps.noise[0]))
        regressed = fit.regressed if matrix.has_holes else scores
        return fit._replace(sparse=sparse, scores=scores, regressed=regressed, gaps=gaps)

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
            elif matrix.has_holes and side.matrix is not None and r + 1 < len(seeds):
                last = Addend(-new.values[0, 1] * rows.found[-1:], side.found[-1:], "observed")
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
        n, p = whole.shape
        patterns = sparse
        shares: Floats = np.ones(len(sparse))
        observed = np.ones(sparse.shape[1])
        if matrix.has_holes:
            observed = matrix.regress_features(np.ones((1, n)))[1][0, 0] / n
            patterns, shares = undo_shrinking(sparse, observed)
        regressed = scores / shares[:, None]
        explained = self._gains(matrix, regressed, patterns, products / shares[:, None])
        used = observed[sparse.any(axis=0)].mean() if sparse.any() else 1
        noise = (whole.column_squares.sum() - explained.sum()) / (n * p * used)
        gaps = even_noise(patterns, squares(regressed) / n, noise)
        if matrix.has_holes:
            filled = matrix.plus(gaps.fill(matrix)).to_samples(patterns)
            regressed = regression(scorer, gaps, shares).scorer.complete(filled)
            explained = self._gains(matrix, regressed, patterns, filled)
        n_iter = np.array([component.n_iter for component in found])
        converged = np.array([component.converged for component in found])
        return Decomposition(
            sparse, scores, values, scorer, explained, regressed, gaps, shares, n_iter, converged
        )

    def _gains(self, matrix: Matrix, scores: Floats, patterns: Floats, products: Floats) -> Floats:
        """What each component adds over the observed cells, where `products` is X patterns'."""
        if self.by_projection:
            mixes = sequential_basis(patterns)
            scores, patterns = mixes @ products, mixes @ patterns
            if not matrix.has_holes:
                return squares(scores)
        return gains(matrix, scores, patterns)
