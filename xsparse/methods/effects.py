"""What `asca` and `gasca` share: the linear model, its tests and the layout of the result."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from xsparse.arrays import Floats, squares
from xsparse.caching import cached_property
from xsparse.engine.matrix import InMemory, Matrix
from xsparse.engine.options import require
from xsparse.engine.scan import Prepared
from xsparse.engine.spectrum import row_stand_in
from xsparse.engine.working_set import warn_of_passes
from xsparse.exceptions import DesignWarning, listing, warn
from xsparse.labels.arguments import choice, integer, seed
from xsparse.labels.blocks import Data
from xsparse.labels.design import Design
from xsparse.labels.result import SAMPLE, Result, signs
from xsparse.methods.common import check_rank
from xsparse.solvers.association import Source
from xsparse.solvers.groupwise import patterns
from xsparse.solvers.permutation import Plan, effect_test
from xsparse.solvers.scoring import Scorer

Permutation: TypeAlias = Literal["rotated", "raw"]
MapSource: TypeAlias = Literal["effect", "effect+residual"]
ByEffect: TypeAlias = Mapping[str, Any]

DEFAULT_COMPONENTS = 2


def plan(data: Data, n_permutations: int, permutation: Permutation, random_state: object) -> Plan:
    """The checked arguments of the permutation test."""
    count = integer("n_permutations", n_permutations, 0)
    method = choice("permutation", permutation, ["rotated", "raw"])
    return Plan(count, method, data.sample_order, seed(random_state))


def component_counts(design: Design, n_components: int | ByEffect) -> list[int]:
    """The components asked for, per effect."""
    return [integer("n_components", n) for n in design.by_effect(n_components, DEFAULT_COMPONENTS)]


class Effects:
    """The data, split by a design. Effects count from 1, as the model's terms do."""

    def __init__(self, data: Data, design: Design, prepared: Prepared):
        self._data, self._design, self._prepared = data, design, prepared
        self._model, self._matrix = design.model, prepared.matrix
        self._total = float(self._matrix.column_squares.sum())

    @cached_property
    def _rows(self) -> Matrix:
        """Sums of squares and tests need only XX'."""
        return row_stand_in(self._matrix)

    @cached_property
    def _fitted(self) -> Floats:
        """The stand-in's coordinates in the model's basis."""
        return self._rows.to_features(self._model.basis)

    @cached_property
    def _coordinates(self) -> Floats:
        """The data's coordinates in the model's basis."""
        if self._rows is self._matrix:
            return self._fitted
        size = 16 * len(self._model.basis) * self._data.n_features
        require(size, "Holding the effect matrices", "Select fewer features or effects")
        return self._matrix.to_features(self._model.basis)

    def _reduced(self, k: int, coordinates: Floats) -> Floats:
        return np.asarray(self._model.extractor(k) @ self._model.basis.T @ coordinates)

    def factor(self, k: int) -> Floats:
        """A (df, p) matrix with the same X'X as effect k."""
        factor = self._reduced(k, self._coordinates)
        return factor * (squares(factor.T) > 1e-22 * self._matrix.column_squares)

    def source(self, k: int, kind: MapSource) -> Source:
        """The matrix that effect k's association map is built from."""
        n = self._data.n_samples
        if kind == "effect+residual":
            return Source(self._model.with_residual(k, self._matrix, self._coordinates), n)
        # One row per cell makes the samples of a level tie exactly.
        term = self._model.terms[k]
        cells = np.column_stack([term.cell, term.slope])
        _, first, counts = np.unique(cells, axis=0, return_index=True, return_counts=True)
        return Source(InMemory(term.basis.T[first] @ self.factor(k)), n, counts)

    def axes(self, k: int, asked: int) -> tuple[Floats, Floats]:
        """Effect k's leading squared singular values, and vectors a whose X'a are its loadings."""
        left, size, _ = np.linalg.svd(self._reduced(k, self._fitted), full_matrices=False)
        rank = int(np.count_nonzero(size > 1e-7 * np.sqrt(self._total)))
        if asked > DEFAULT_COMPONENTS or rank == 0:  # a two-level factor is no surprise
            check_rank(rank, asked, f"The effect {self._design.names[k - 1]!r}")
        size = size[: min(rank, asked)]
        return size**2, (left[:, : size.size] / size).T @ self._model.extractor(k)

    def loadings(self, vectors: Floats) -> Floats:
        """X'a for vectors in the model's span, with no further read if the data is tall."""
        if self._rows is self._matrix or "_coordinates" in self.__dict__:
            return np.asarray(vectors @ self._model.basis.T @ self._coordinates)
        return self._matrix.to_features(vectors)

    def result(
        self,
        method: str,
        arguments: Mapping[str, Any],
        test: Plan,
        parts: Sequence[tuple[Floats, Floats, Floats]],
        intercept: Floats,
        width: int,
    ) -> Result:
        """The result, from each effect's loadings, score map and explained sums of squares."""
        design, model, p = self._design, self._model, self._data.n_features
        loadings = np.full((len(parts), width, p), np.nan)
        score_map, gains = np.full((len(parts), width, width), np.nan), loadings[..., 0].copy()
        for e, (vectors, mix, gain) in enumerate(parts):
            sign, rank = signs(vectors, lambda: self._data.feature_rank), len(vectors)
            loadings[e, :rank], score_map[e, :rank, :rank] = sign * vectors, sign * mix * sign.T
            gains[e, :rank] = gain / (squares(self._reduced(e + 1, self._fitted)).sum() or 1)

        present = np.where(np.isnan(gains), np.nan, 1)[..., None]
        products = self._matrix.to_samples(np.nan_to_num(loadings))
        whole = present * (np.nan_to_num(score_map).mT @ products)
        scores = np.array([model.effect(k, part) for k, part in enumerate(whole, 1)])
        projected = scores + whole - whole @ model.basis.T @ model.basis

        result = Result(self._data, self._prepared, method, arguments)
        result.label("effect", design.names)
        result.label("component", np.arange(1, width + 1))
        result.add("scores", ("effect", SAMPLE, "component"), scores.mT)
        result.add("projected_scores", ("effect", SAMPLE, "component"), projected.mT)
        result.add("explained_variance_ratio", ("effect", "component"), gains)
        self._add_table(result, test)
        result.add("converged", (), True)
        result.add("n_iter", (), 0)
        result.add_blocks("loadings", ("effect", "component"), loadings)
        result.add_blocks("model/feature_intercept", (), intercept)
        if method == "gasca":
            result.add_blocks(
                "model/patterns", ("effect", "component"), patterns(loadings, score_map)
            )
        result.add_scorer(Scorer("linear", score_map))
        design.store(result, model.cell_values(whole))
        return result

    def _add_table(self, result: Result, test: Plan) -> None:
        model, terms = self._model, range(1, len(self._model.terms))
        if test.n_permutations and not self._rows.in_memory:
            warn_of_passes(self._rows, "The permutation test")
        outcomes = [
            effect_test(model, k, self._rows, self._fitted, self._design.units, test) for k in terms
        ]
        untested: list[Hashable] = [
            name
            for name, o in zip(self._design.names, outcomes, strict=True)
            if np.isnan(o.p_value)
        ]
        if test.n_permutations and untested:
            warn(
                f"No degrees of freedom are left to test {listing(untested)} against, so the "
                "p-value is NaN. Add replicates, or drop the highest interaction.",
                DesignWarning,
            )
        sums = [squares(model.tested(k) @ model.basis.T @ self._fitted).sum() for k in terms]
        result.add("sum_of_squares", ("effect",), sums)
        result.add(
            "residual_sum_of_squares", (), max(self._total - squares(self._fitted).sum(), 0.0)
        )
        result.add("total_sum_of_squares", (), self._total)
        result.add("df", ("effect",), self._design.df)
        result.add("f_ratio", ("effect",), [outcome.f_ratio for outcome in outcomes])
        result.add("p_value", ("effect",), [outcome.p_value for outcome in outcomes])
