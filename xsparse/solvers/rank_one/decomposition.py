"""Penalised matrix decomposition and sparse PCA, on the rank-one iteration.

Each component maximises d = u'Xv over unit vectors, under a rule for v and perhaps one for u.

1. Start component r from the r-th singular vectors of X.
2. Run the rank-one iteration on two sides: the identity for u, and X for v.
3. Deflate X by d u v', or else keep the later u orthogonal to this one.
4. After the last component, work out how to score new samples and how to impute missing cells.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, squares
from xsparse.engine.matrix.base import Matrix, Svd
from xsparse.engine.matrix.reduced import narrowed, reduce_rows
from xsparse.engine.matrix.svd import leading_svd
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.solvers.base import Limits, Solver
from xsparse.solvers.rank_one.imputation import Imputation, even_noise, fit_imputation
from xsparse.solvers.rank_one.iteration import Component, extract
from xsparse.solvers.rank_one.reduction import first_step, on_sides
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule, empty_fit_error
from xsparse.solvers.rank_one.sides import ScoreDeflation, Side, Start
from xsparse.solvers.scores.expectation import FactorModel
from xsparse.solvers.scores.least_squares import sequential_basis
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains

# The order of the two sides.
SAMPLES, FEATURES = range(2)


class Decomposition(NamedTuple):
    """The answer of `Pmd`, which is a `LowRankFit`.

    Each row of `sparse` is a v, each of `scores` is d u, and `values` has the d. `explained` is
    the sum of squares that each component adds. With no cell missing, the `imputation` has the
    same scores, and the sparse vectors as its patterns.
    """

    sparse: Floats
    scores: Floats
    values: Floats
    scorer: Scorer
    explained: Floats
    imputation: Imputation
    n_iter: Ints
    converged: Bools

    @property
    def model(self) -> tuple[Floats, Floats]:
        return self.imputation.scores, self.imputation.gaps.patterns


@dataclass(frozen=True)
class Pmd(Solver[Decomposition]):
    """The solver of `spca` and `pmd`, with the rule `features` for v and `samples` for u.

    With `orthogonal`, each u is kept orthogonal to the earlier ones, and X is not deflated. With
    `by_projection`, explained variance is that of X projected on the loadings. Unless it
    `explains`, a fit to data with gaps spares itself that, and gives NaN.
    """

    features: Rule
    samples: Rule | None
    orthogonal: bool
    by_projection: bool
    limits: Limits
    restarts: Restarts
    explains: bool = True

    def fit(self, matrix: Matrix, first: Component | None = None) -> Decomposition:
        """The `first` component may be known already."""

        def survives(rules: list[Rule]) -> bool:
            weaker = replace(self, features=rules[0])
            return bool(weaker._fit(matrix, 1).sparse.any())

        fit = self._fit(matrix, self.features.rank, first)
        if len(fit.sparse) and not fit.sparse.any():
            raise empty_fit_error([self.features], survives)
        return fit

    def explained(self, matrix: Matrix, fit: Decomposition) -> Floats:
        return fit.explained / float(matrix.column_squares.sum())

    @property
    def _forgets_start(self) -> bool:
        """Whether the singular vectors are neither the answer, nor the unit of a strength."""
        rules = [self.features] if self.samples is None else [self.features, self.samples]
        return not (self.features.is_dense or any(rule.is_relative_to_start for rule in rules))

    def _rules(self, n_samples: int) -> tuple[Rule, Rule]:
        """Those of the two sides."""
        return self.samples or Rule.dense(n_samples, self.features.rank), self.features

    def _fit(self, matrix: Matrix, rank: int, first: Component | None = None) -> Decomposition:
        """The first `rank` components, which may be empty."""
        # With no rule for u and no gaps, v depends on X'X alone.
        can_reduce = self.samples is None and not matrix.has_missing
        reduced = reduce_rows(matrix, self.features.rank) if can_reduce else matrix
        svd = leading_svd(reduced, self.features.rank, as_start=self._forgets_start)
        svd = Svd(svd.left[:rank], svd.values[:rank], svd.right[:rank])

        fit, (sparse,) = on_sides(
            [reduced],
            [[self.features]],
            start_covariances=lambda _: self._early_covariances(reduced, svd),
            run=lambda sides: self._fit_side(sides[0], svd, matrix, first),
            restarts=self.restarts,
            reduce=not matrix.has_missing,
        )

        # That fit may have seen fewer rows and columns than the matrix has.
        scores = fit.scores
        if reduced is not matrix:
            scores = fit.scorer.complete(matrix.to_samples(sparse))
        imputation = _on_all_features(fit.imputation, matrix, sparse, scores)
        return fit._replace(sparse=sparse, scores=scores, imputation=imputation)

    def _early_covariances(self, matrix: Matrix, svd: Svd) -> Floats:
        """Those of each component's first step and, for sparse data, about those of its second.

        Thresholds fall once the vectors are sparse, so a working set from the first step alone
        seldom suffices. Two sparse products cost far less than a run in vain.
        """
        first = svd.values[:, None] * svd.right
        if matrix.n_dense_cells:
            return first
        steps = [first_step([self.features], r, row) for r, row in enumerate(first)]
        scores = matrix.to_samples(np.vstack([step.vectors for step in steps]))
        return np.array([first, matrix.to_features(sequential_basis(scores) @ scores)])

    def _fit_side(
        self, side: Side, svd: Svd, whole: Matrix, first: Component | None
    ) -> Decomposition:
        """The fit to the side's matrix, which represents the `whole` one."""
        matrix = side.matrix
        assert matrix is not None
        sample_rule, _ = self._rules(matrix.shape[0])
        sample_side = Side(None, [sample_rule])
        components = self._extract_all(sample_side, side, matrix, svd, first)

        values = np.array([component.values[SAMPLES, FEATURES] for component in components])
        scores = values[:, None] * sample_side.found
        sparse = side.found
        products = cache(lambda: matrix.sparse_to_samples(sparse))  # it may cost a pass
        if self.orthogonal:
            scorer = _orthogonal_scorer(sample_side.found, values, products())
        else:
            scorer = _deflating_scorer(components, sparse)

        if matrix.has_missing and sparse.any():
            imputation, explained = self._model_with_gaps(matrix, sparse, scores, scorer, whole)
        else:
            explained = self._gains(matrix, scores, sparse, products())
            n, p = whole.shape
            noise = (whole.column_squares.sum() - explained.sum()) / (n * p)
            gaps = even_noise(sparse, squares(scores) / n, noise)
            imputation = Imputation(scores, gaps, np.ones(len(sparse)))

        n_iter = np.array([component.n_iter for component in components])
        converged = np.array([component.converged for component in components])
        return Decomposition(
            sparse, scores, values, scorer, explained, imputation, n_iter, converged
        )

    def _extract_all(
        self, sample_side: Side, side: Side, matrix: Matrix, svd: Svd, first: Component | None
    ) -> list[Component]:
        """One component per singular triplet. `matrix` is that of `side` before any deflation."""
        start_vectors = side.start_vectors(svd.left / svd.values[:, None])
        components: list[Component] = []
        deflate_by: list[Component] = []
        deflated = matrix
        for r, (u, d, v) in enumerate(zip(svd.left, svd.values, start_vectors, strict=True)):
            score = d * u
            if deflated is not matrix:
                score = score + deflated.to_samples(v) - matrix.to_samples(v)
            starts = [Start(u, u), Start(v, score)]
            if r == 0 and first is not None:
                component = first
            else:
                (component,) = extract([sample_side, side], starts, r, self.limits, deflate_by)
            components.append(component)
            sample_side.add_found(component.vectors[SAMPLES])
            side.add_found(component.vectors[FEATURES])

            if self.orthogonal:
                sample_side.deflated_by = ScoreDeflation.orthogonal(sample_side.found)
            elif not matrix.has_missing:
                deflate_by.append(component)
            elif r + 1 < len(start_vectors):
                # Only the observed cells lose the component, so the matrix itself must change.
                score = component.values[SAMPLES, FEATURES] * sample_side.found[-1:]
                deflated = deflated.plus(LowRankTerm(-score, side.found[-1:], "observed"))
                side.matrix = deflated
        return components

    def _model_with_gaps(
        self, matrix: Matrix, sparse: Floats, scores: Floats, scorer: Scorer, whole: Matrix
    ) -> tuple[Imputation, Floats]:
        """The model of the selected features, and the sum of squares that each component adds."""
        selected = np.flatnonzero(sparse.any(axis=0))
        part, columns = narrowed(matrix, selected)
        imputation = fit_imputation(part, sparse[:, columns], scores, scorer, whole)

        gaps = imputation.gaps
        explained: Floats = np.full(len(sparse), np.nan)
        if self.explains:
            products = gaps.filled_products(part, gaps.patterns)
            explained = self._gains(part, imputation.scores, gaps.patterns, products)

        if isinstance(columns, slice):  # The part still has all the columns.
            imputation = imputation._replace(gaps=gaps[selected])
        return imputation, explained

    def _gains(self, matrix: Matrix, scores: Floats, patterns: Floats, products: Floats) -> Floats:
        """What each component adds over the observed cells, where `products` is X patterns'."""
        if self.by_projection:
            to_orthonormal = sequential_basis(patterns)
            scores = to_orthonormal @ products
            patterns = to_orthonormal @ patterns
            if not matrix.has_missing:
                return squares(scores)
        return gains(matrix, scores, patterns)

    # The points of a grid, on a fold of held-out cells.

    def fitters(self, rivals: Sequence[Self], matrix: Matrix) -> list[Callable[[], Decomposition]]:
        """Rivals find their first components side by side. After those their matrices differ."""
        rivals = [replace(rival, explains=False) for rival in rivals]
        firsts: dict[int, Component] = {}
        alike = [k for k, rival in enumerate(rivals) if self._can_go_with(rival)]
        is_used_whole = matrix.in_memory and matrix.has_missing
        if len(alike) > 1 and is_used_whole:
            found = self._first_components([rivals[k] for k in alike], matrix)
            firsts = dict(zip(alike, found, strict=False))  # a matrix of zeros has none
        return [partial(rival.fit, matrix, firsts.get(k)) for k, rival in enumerate(rivals)]

    def _can_go_with(self, rival: Self) -> bool:
        if self.restarts.n_starts > 1 or rival.restarts.n_starts > 1:
            return False
        if self.limits != rival.limits or self._forgets_start != rival._forgets_start:
            return False
        return all(map(Rule.goes_with, self._rules(1), rival._rules(1)))

    def _first_components(self, rivals: Sequence[Self], matrix: Matrix) -> list[Component]:
        svd = leading_svd(matrix, self.features.rank, as_start=self._forgets_start)
        if not svd.values.size:
            return []
        rules = [rival._rules(matrix.shape[0]) for rival in rivals]
        sample_rules, feature_rules = zip(*rules, strict=True)
        sides = [Side(None, sample_rules), Side(matrix, feature_rules)]
        u = svd.left[0]
        starts = [Start(u, u), sides[FEATURES].start_from_score(svd.values[0] * u)]
        return extract(sides, starts, 0, self.limits)


def _orthogonal_scorer(sample_vectors: Floats, values: Floats, products: Floats) -> Scorer:
    """Recover the scores from the products: X v_r is the sum over i <= r of u_i (u_i'X v_r)."""
    on_earlier = np.triu(sample_vectors @ products.T, 1)
    scores_to_products = ratio(on_earlier, values[:, None]) + np.eye(len(values))
    return Scorer("linear", np.linalg.inv(scores_to_products))


def _deflating_scorer(components: list[Component], sparse: Floats) -> Scorer:
    """Give a new sample the deflation, threshold and factor that took Xv to the score d u."""
    thresholds = np.zeros(len(components))
    factors = np.zeros(len(components))
    for r, component in enumerate(components):
        d = component.values[SAMPLES, FEATURES]
        thresholds[r] = np.max(component.thresholds[SAMPLES])
        norm_after_threshold = d - thresholds[r] * np.abs(component.vectors[SAMPLES]).sum()
        factors[r] = ratio(d, norm_after_threshold)
    return Scorer("deflate", sparse @ sparse.T, thresholds, factors)


def _on_all_features(
    imputation: Imputation, matrix: Matrix, sparse: Floats, scores: Floats
) -> Imputation:
    """A side's imputation for the whole matrix, on which the fit has these vectors and scores."""
    patterns = sparse
    if matrix.has_missing and sparse.any():  # It was fitted to the selected features alone.
        scores = imputation.scores
        patterns = np.zeros(sparse.shape)
        patterns[:, sparse.any(axis=0)] = imputation.gaps.patterns

    noise = np.full(sparse.shape[1], imputation.gaps.noise[0])
    gaps = FactorModel(patterns, imputation.gaps.covariance, noise)
    return Imputation(scores, gaps, imputation.shares)
