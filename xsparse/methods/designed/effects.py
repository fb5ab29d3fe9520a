"""The data, split into one matrix for each effect of a design. None of them is ever formed.

The model has an orthonormal basis over the samples. Each feature's fitted values are a few
coordinates in that basis, and each effect is a linear map of those.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Floats, squares
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.reduced import reduce_columns
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.running.budget import require
from xsparse.engine.scan import Prepared
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design.linear_model import Design
from xsparse.methods.shared.diagnostics import warn_of_rank
from xsparse.solvers.designed import chance, mixed
from xsparse.solvers.designed.feature_maps import MapInput

MapSource: TypeAlias = Literal["effect", "effect+residual"]

DEFAULT_COMPONENTS = 2
# Up to this many entries, every feature's effects are held to fill the gaps of new samples.
SMALL_TABLE = 2_000_000


class EffectAxes(NamedTuple):
    """An effect's leading squared singular values, and what turns coordinates into loadings."""

    gains: Floats
    mixes: Floats


class Effects:
    """Effects are numbered as the model's terms, from 1.

    With `by_feature`, each feature's coordinates will be needed however many there are.
    """

    def __init__(self, data: Data, design: Design, prepared: Prepared, *, by_feature: bool):
        self._data = data
        self.prepared = prepared
        self.design = design.among(prepared.rows)
        self.model = self.design.model
        self.matrix = prepared.matrix

        # Where all features have the same estimator, a reduced matrix can take their place.
        subjects = self.design.subjects
        self.is_plain = subjects is None and not self.matrix.has_missing

        n, p = self.matrix.shape
        is_small = self.design.n_cells * p <= SMALL_TABLE
        self.by_feature = by_feature or is_small or n > p or not self.is_plain
        if self.by_feature and not is_small:
            size = 16 * len(self.model.basis) * p
            require(size, "Holding the effect matrices", "Select fewer features or effects")

        self.estimates: mixed.Estimates | None = None
        if not self.is_plain:
            are_few = subjects is not None and subjects.size * p <= SMALL_TABLE
            self.estimates = mixed.estimate(self.model, subjects, self.matrix, with_means=are_few)

    @cached_property
    def reduced(self) -> Matrix:
        """A matrix with the same XX', which is all that the tests of complete data need."""
        return self.matrix if self.matrix.has_missing else reduce_columns(self.matrix)

    @cached_property
    def _reduced_coordinates(self) -> Floats:
        return self.reduced.to_features(self.model.basis)

    def reduced_products(self, vectors: Floats) -> Floats:
        """The products of vectors in the model's span with the reduced matrix, without a pass."""
        return np.asarray(vectors @ self.model.basis.T @ self._reduced_coordinates)

    @cached_property
    def coordinates(self) -> Floats:
        """Those of each feature if `by_feature`, or else of the reduced matrix's columns."""
        if self.estimates is not None:
            return self.estimates.coordinates
        if self.by_feature and self.reduced is not self.matrix:
            return self.matrix.to_features(self.model.basis)
        return self._reduced_coordinates

    def effect_coordinates(self, term: int) -> Floats:
        """The effect in its own basis, with a row for each degree of freedom."""
        return self.model.effect_map(term) @ self.coordinates

    def residuals(self, *, net: bool) -> Matrix:
        """The data less the fixed effects; if `net`, less each subject's mean too."""
        basis = self.model.basis
        subjects = self.design.subjects
        if subjects is not None:
            return mixed.residuals(basis, subjects, self.matrix, self.coordinates, net=net)
        filled = self.matrix.plus(LowRankTerm(basis, self.coordinates, "missing"))
        return filled.plus(LowRankTerm(-basis, self.coordinates))

    def factor(self, term: int) -> Floats:
        """A (df, features) matrix with the effect's X'X, where what is mere rounding is zero."""
        factor = self.effect_coordinates(term)
        is_real = squares(factor.T) > 1e-22 * self.matrix.column_squares
        return factor * is_real

    def source(self, term: int, kind: MapSource) -> MapInput:
        """The matrix that the effect's association map is built from."""
        n_samples = self.matrix.shape[0]
        basis = self.model.terms[term].basis
        if kind == "effect+residual":
            residuals = self.residuals(net=self.design.is_within_subjects(term))
            effect = LowRankTerm(basis, self.effect_coordinates(term))
            return MapInput(residuals.plus(effect), n_samples)

        # One row per cell of the design makes the samples of a level tie exactly.
        first_rows, counts = self.model.terms[term].distinct_rows
        return MapInput(InMemory(basis.T[first_rows] @ self.factor(term)), n_samples, counts)

    def shuffler(self, term: int, source: MapInput) -> chance.Draw:
        """What draws matrices like that source, in which the features are unrelated."""
        model, subjects = self.model, self.design.subjects
        feature_order = self._data.feature_order
        is_effect_alone = source.counts is not None
        if is_effect_alone:
            lengths = np.sqrt(squares(self.factor(term).T))[feature_order]
            covariance: Floats = np.eye(len(model.basis))
            if subjects is not None and self.estimates is not None:
                covariance = self.estimates.pooled_covariance(model.basis, subjects)
            return chance.shuffled_effect(model, term, covariance, lengths, source.n_samples)

        others = np.vstack([other.basis for k, other in enumerate(model.terms) if k != term])
        net = self.design.is_within_subjects(term)
        sample_order = self.design.order
        return chance.shuffled_samples(
            source, sample_order, feature_order, others, subjects, net=net
        )

    def axes(self, term: int, n_components: int) -> EffectAxes:
        """So many of the effect's principal axes, or as many as its rank allows."""
        left, values, _ = np.linalg.svd(self.effect_coordinates(term), full_matrices=False)
        rounding = 1e-11 if self.by_feature else 1e-7
        rank = int(np.count_nonzero(values > rounding * np.sqrt(self.matrix.column_squares.sum())))
        if n_components > DEFAULT_COMPONENTS or rank == 0:  # a two-level factor is no surprise
            warn_of_rank(rank, n_components, f"The effect {self.design.names[term - 1]!r}")

        count = min(rank, n_components)
        mixes = (left[:, :count] / values[:count]).T @ self.model.effect_map(term)
        return EffectAxes(values[:count] ** 2, mixes)

    def loadings(self, mixes: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Those mixes of each feature's coordinates, and its intercept, in one pass at most."""
        to_intercept = self.model.solver[0] @ self.model.basis.T
        stacked = np.vstack([*mixes, to_intercept])
        if self.by_feature:
            vectors = stacked @ self.coordinates
        else:
            vectors = self.matrix.to_features(stacked @ self.model.basis)
        return vectors[:-1], vectors[-1]
