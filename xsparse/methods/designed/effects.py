"""What `asca` and `gasca` share: the effect matrices, and the layout of the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Floats, squares
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, LowRankTerm, Matrix
from xsparse.engine.matrix.spectrum import reduce_columns
from xsparse.engine.running.options import require
from xsparse.engine.scan import Prepared
from xsparse.labels.arguments.checks import counted
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design import Design
from xsparse.labels.results.tree import SAMPLE, Result, signs
from xsparse.methods.common import check_rank
from xsparse.methods.designed.anova_table import AnovaTable
from xsparse.solvers.designed import chance, mixed
from xsparse.solvers.designed.feature_maps import MapInput
from xsparse.solvers.designed.groupwise import patterns
from xsparse.solvers.designed.permutation import Plan
from xsparse.solvers.scores.scoring import Scorer

MapSource: TypeAlias = Literal["effect", "effect+residual"]
ByEffect: TypeAlias = Mapping[str, Any]

DEFAULT_COMPONENTS = 2
# Up to this many entries, every feature's effects are held to fill the gaps of new samples.
SMALL_TABLE = 2_000_000


def component_counts(design: Design, n_components: int | ByEffect) -> list[int]:
    """The components asked for, per effect."""
    given = design.by_effect(n_components, DEFAULT_COMPONENTS)
    return [counted("n_components", n, "components") for n in given]


class Components(NamedTuple):
    """Of one effect. A sample x scores score_map' loadings x; `gains` are sums of squares."""

    loadings: Floats
    score_map: Floats
    gains: Floats


class Effects:
    """The data, split by a design. Effects count from 1, as the model's terms do.

    With `by_feature`, each feature's effects will be needed however many there are.
    """

    def __init__(self, data: Data, design: Design, prepared: Prepared, *, by_feature: bool):
        self._data = data
        self._design = design = design.among(prepared.rows)
        self._prepared = prepared
        self._model = design.model
        self._matrix = prepared.matrix
        self._estimates: mixed.Estimates | None = None
        # Where all features have the same estimator, a Gram matrix can stand in for them.
        self._is_plain = design.subjects is None and not self._matrix.has_missing

        n, p = self._matrix.shape
        is_small = design.n_cells * p <= SMALL_TABLE
        self._by_feature = by_feature or is_small or n > p or not self._is_plain
        if self._by_feature and not is_small:
            size = 16 * len(self._model.basis) * p
            require(size, "Holding the effect matrices", "Select fewer features or effects")
        if not self._is_plain:
            subjects = design.subjects
            are_few = subjects is not None and subjects.size * p <= SMALL_TABLE
            self._estimates = mixed.estimate(
                self._model, subjects, self._matrix, with_means=are_few
            )

    @cached_property
    def _rows(self) -> Matrix:
        """On complete data, sums of squares and tests need only XX'."""
        return self._matrix if self._matrix.has_missing else reduce_columns(self._matrix)

    @cached_property
    def _row_coordinates(self) -> Floats:
        return self._rows.to_features(self._model.basis)

    @cached_property
    def _coordinates(self) -> Floats:
        """The fitted values in the model's basis: of each feature, or else of their stand-in."""
        if self._estimates is not None:
            return self._estimates.coordinates
        if self._by_feature and self._rows is not self._matrix:
            return self._matrix.to_features(self._model.basis)
        return self._row_coordinates

    def _reduced(self, k: int) -> Floats:
        return self._model.effect_map(k) @ self._coordinates

    def _residuals(self, *, net: bool) -> Matrix:
        """The data less the fixed effects; if `net`, less each subject's mean too."""
        basis, subjects = self._model.basis, self._design.subjects
        if subjects is not None:
            return mixed.residuals(basis, subjects, self._matrix, self._coordinates, net=net)
        filled = self._matrix.plus(LowRankTerm(basis, self._coordinates, "missing"))
        return filled.plus(LowRankTerm(-basis, self._coordinates))

    def factor(self, k: int) -> Floats:
        """A (df, p) matrix with the same X'X as effect k."""
        factor = self._reduced(k)
        return factor * (squares(factor.T) > 1e-22 * self._matrix.column_squares)

    def source(self, k: int, kind: MapSource) -> MapInput:
        """The matrix that effect k's association map is built from."""
        n, term = self._matrix.shape[0], self._model.terms[k]
        if kind == "effect+residual":
            residuals = self._residuals(net=self._design.is_within_subjects(k))
            return MapInput(residuals.plus(LowRankTerm(term.basis, self._reduced(k))), n)
        # One row per cell makes the samples of a level tie exactly.
        first, counts = term.distinct_rows
        return MapInput(InMemory(term.basis.T[first] @ self.factor(k)), n, counts)

    def shuffler(self, k: int, source: MapInput) -> chance.Draw:
        """Draws of that matrix in which the features are unrelated."""
        data, design, model = self._data, self._design, self._model
        if source.counts is not None:
            lengths = np.sqrt(squares(self.factor(k).T))[data.feature_order]
            covariance: Floats = np.eye(len(model.basis))
            if design.subjects is not None and self._estimates is not None:
                covariance = self._estimates.pooled_covariance(model.basis, design.subjects)
            return chance.shuffled_effect(model, k, covariance, lengths, source.n_samples)
        others = np.vstack([term.basis for j, term in enumerate(model.terms) if j != k])
        order = design.order, data.feature_order
        net = design.is_within_subjects(k)
        return chance.shuffled_samples(source, *order, others, design.subjects, net=net)

    def axes(self, k: int, asked: int) -> tuple[Floats, Floats]:
        """Effect k's leading squared singular values, and what makes loadings of coordinates."""
        left, size, _ = np.linalg.svd(self._reduced(k), full_matrices=False)
        rounding = 1e-11 if self._by_feature else 1e-7
        rank = np.count_nonzero(size > rounding * np.sqrt(self._matrix.column_squares.sum()))
        if asked > DEFAULT_COMPONENTS or rank == 0:  # a two-level factor is no surprise
            check_rank(int(rank), asked, f"The effect {self._design.names[k - 1]!r}")
        size = size[: min(rank, asked)]
        return size**2, (left[:, : size.size] / size).T @ self._model.effect_map(k)

    def loadings(self, mixes: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Those mixes of each feature's coordinates, and its intercept."""
        stacked = np.vstack([*mixes, self._model.solver[0] @ self._model.basis.T])
        if self._by_feature:
            vectors = stacked @ self._coordinates
        else:
            vectors = self._matrix.to_features(stacked @ self._model.basis)
        return vectors[:-1], vectors[-1]

    def result(
        self,
        method: str,
        arguments: Mapping[str, Any],
        test: Plan,
        parts: Sequence[Components],
        intercept: Floats,
        width: int,
    ) -> Result:
        """The result, from each effect's components."""
        loadings = np.full((len(parts), width, self._data.n_features), np.nan)
        score_map = np.full((len(parts), width, width), np.nan)
        explained = np.full((len(parts), width), np.nan)
        for e, part in enumerate(parts):
            sign = signs(part.loadings, lambda: self._data.feature_rank)
            rank = len(sign)
            loadings[e, :rank] = sign * part.loadings
            score_map[e, :rank, :rank] = sign * part.score_map * sign.T
            explained[e, :rank] = part.gains / (squares(self._reduced(e + 1)).sum() or 1)

        result = Result(self._data, self._prepared, method, arguments)
        result.label("effect", self._design.names)
        result.label("component", np.arange(1, width + 1))
        vectors = np.nan_to_num(score_map).mT @ np.nan_to_num(loadings)
        self._add_scores(result, vectors, np.where(np.isnan(explained), np.nan, 1)[..., None])
        result.add("explained_variance_ratio", ("effect", "component"), explained)
        power = self._prepared.recipe.scale_power
        table = AnovaTable(self._design, self._matrix, self._rows, self._products, power)
        table.add_to(result, replace(test, order=self._design.order))
        result.add("total_sum_of_squares", (), self._prepared.total)
        result.add("converged", (), True)
        result.add("n_iter", (), 0)
        result.add_blocks("loadings", ("effect", "component"), loadings)
        if method == "gasca":
            own = patterns(loadings, score_map)
            result.add_blocks("model/patterns", ("effect", "component"), own)
        result.add_scorer(Scorer("linear", score_map), "effect")
        self._add_features(result, intercept)
        return result

    def _products(self, vectors: Floats) -> Floats:
        return np.asarray(vectors @ self._model.basis.T @ self._row_coordinates)

    def _add_scores(self, result: Result, vectors: Floats, present: Floats) -> None:
        """`vectors` is (effects, components, features); `present` is NaN past an effect's rank."""
        design, model = self._design, self._model
        if self._is_plain:
            whole = self._matrix.to_samples(vectors)
            fitted = whole @ model.basis.T
            residuals = whole - fitted @ model.basis
        else:
            fitted = vectors @ self._coordinates.T
            residuals = self._residuals(net=False).to_samples(vectors)
        terms = range(1, len(model.terms))
        scores = np.array([model.effect(k, fitted[k - 1] @ model.basis) for k in terms])

        if design.subjects is not None:
            within = np.array([design.is_within_subjects(k) for k in terms])
            offsets = (
                design.subjects.means(residuals, np.ones(residuals.shape[-1]))
                * within[:, None, None]
            )
            residuals -= offsets[..., design.subjects.codes]
            design.store_subjects(result, offsets)
        dims = ("effect", SAMPLE, "component")
        result.add("scores", dims, (present * scores).mT)
        result.add("projected_scores", dims, (present * (scores + residuals)).mT)
        design.store(result, present * model.cell_values(fitted))

    def _add_features(self, result: Result, intercept: Floats) -> None:
        result.add_blocks("model/feature_intercept", (), intercept)
        if self._by_feature:  # what fills the gaps of new samples
            table = self._model.cell_values(self._coordinates.T).T
            result.add_blocks("model/feature_effects", ("design_cell",), table)
        if self._design.subjects is not None and self._estimates is not None:
            result.add_blocks("unit_variance", (), self._estimates.unit_variance)
            result.add_blocks("residual_variance", (), self._estimates.residual_variance)
            if len(means := self._estimates.subject_means):
                result.add_blocks("model/feature_subjects", ("unit_level",), means)
