"""The next components of partial least squares, given the scores of the earlier ones.

Deflation depends on nothing but those scores. So a search can extend a fit by one component at a
time, under many rules, which then share the start. There are three cases:

1. If Y has few columns, form Y'X after deflation, and iterate on that small matrix.
2. If Y has many, iterate on X and Y, and keep their scores orthogonal to the earlier ones.
3. If Y has missing cells, deflate it over its observed cells, put zeros in the others, and go on
   as in 1 or 2.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from xsparse.arrays import (
    Floats,
    normalized,
    project_out,
    squares,
)
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, Matrix, Svd
from xsparse.engine.matrix.reduced import reduce_columns
from xsparse.engine.matrix.svd import cross_svd
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.running.budget import budget
from xsparse.solvers.base import Limits
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.rank_one.iteration import Component, extract
from xsparse.solvers.rank_one.reduction import on_sides
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import ScoreDeflation, Side, Start
from xsparse.solvers.scores.expectation import zero_filled
from xsparse.solvers.scores.least_squares import deflated

# The order of the two sides.
X, Y = range(2)


class Settings(Protocol):
    """What a stage needs to know of its `Pls`."""

    @property
    def canonical(self) -> bool:
        """Whether Y is deflated on its own scores."""

    @property
    def is_narrow(self) -> bool:
        """Whether Y has few enough columns to form Y'X."""

    @property
    def limits(self) -> Limits:
        """When the iteration stops."""

    @property
    def restarts(self) -> Restarts:
        """Which random starts it tries."""


class _CrossProduct(NamedTuple):
    """Y'X after deflation, the columns of that Y as rows, and the leading singular vector v."""

    matrix: InMemory
    responses: Floats
    y_vector: Floats


class Stage:
    """X and Y after the components with the given scores. No cell of X may be missing."""

    def __init__(self, model: Settings, blocks: Sequence[Matrix], scores: Floats, y_scores: Floats):
        self._model = model
        self._x, self._y = blocks
        self._scores = scores
        self._y_scores = y_scores

        cross_product_fits = 32 * self._x.shape[1] * self._y.shape[1] <= budget()
        self._forms_cross_product = model.is_narrow and self._y.in_memory and cross_product_fits

    def next(self, rules: Sequence[Rule], count: int) -> Latent:
        """The next `count` components, or fewer if no covariance is left."""
        if self._y.has_missing:
            next_component = Stage._next_with_gaps
        elif self._forms_cross_product:
            next_component = Stage._next_on_cross_product
        else:
            return self._next_on_blocks(rules, count)

        stage = self
        components: list[Component] = []
        while len(components) < count:
            if components:
                stage = stage._after(components[-1])
            component = next_component(stage, rules)
            if component is None:
                break
            components.append(component)
        return Latent.of(components, self._x.shape[0], [self._x.shape[1], self._y.shape[1]])

    def _after(self, component: Component) -> "Stage":
        scores = np.vstack([self._scores, component.scores[X]])
        y_scores = np.vstack([self._y_scores, component.scores[Y]])
        return Stage(self._model, [self._x, self._y], scores, y_scores)

    @property
    def _y_deflated_on(self) -> Floats:
        return self._y_scores if self._model.canonical else self._scores

    @cached_property
    def _bases(self) -> tuple[Floats, Floats]:
        """The orthonormal rows that deflation projects out of X, and those for Y."""
        return normalized(self._scores), normalized(self._y_deflated_on)

    def _is_negligible(self, singular_value: float) -> bool:
        """Whether a singular value of X'Y is so small that no covariance is left."""
        largest_possible = np.sqrt(self._x.column_squares.sum() * self._y.column_squares.sum())
        return bool(singular_value <= 1e-7 * largest_possible)

    # Case 1: Y has few columns.

    @cached_property
    def _cross_product(self) -> _CrossProduct:
        assert isinstance(self._y, InMemory)
        x_basis, y_basis = self._bases
        responses = project_out(self._y.values.T, y_basis)

        # Projecting the responses once more has the same effect as deflating X.
        cross = self._x.to_features_prefetching(project_out(responses, x_basis))
        _, eigenvectors = np.linalg.eigh(cross @ cross.T)
        return _CrossProduct(InMemory(cross), responses, eigenvectors[:, -1])

    def _next_on_cross_product(self, rules: Sequence[Rule]) -> Component | None:
        cross = self._cross_product
        v = cross.y_vector
        covariances = cross.matrix.to_features(v)
        singular_value = float(np.sqrt(squares(covariances)))
        if self._is_negligible(singular_value):
            return None

        # This is the decomposition of the single matrix Y'X, whose rows are the responses.
        sides = [Side(cross.matrix, rules[X]), Side(None, rules[Y])]
        sides[Y].restarts = self._model.restarts.scores(None, rules[Y])
        starts = [Start(covariances / singular_value, singular_value * v), Start(v, v)]
        component = extract(sides, starts, len(self._scores), self._model.limits)

        u, v = component.vectors
        x_basis, _ = self._bases
        product = self._x.sparse_to_samples(u)
        score = product - (x_basis @ product) @ x_basis
        return component._replace(scores=[score, v @ cross.responses])

    # Case 2: Y has many columns.

    def _cross_svd(self, count: int) -> Svd:
        """The leading singular values of X'Y after deflation, with the scores Xu and Yv."""
        x_basis, y_basis = self._bases
        x = _reduced_and_deflated(self._x, x_basis)
        y = _reduced_and_deflated(self._y, y_basis)
        return cross_svd(x, y, count)

    @cached_property
    def _start(self) -> Svd | None:
        """The start of the next component, or None if no covariance is left."""
        svd = self._cross_svd(1)
        if not svd.values.size or self._is_negligible(svd.values[0]):
            return None
        return svd

    def _next_on_blocks(self, rules: Sequence[Rule], count: int) -> Latent:
        blocks = [self._x, self._y]
        n = self._x.shape[0]
        if self._start is None:
            return Latent.of([], n, [self._x.shape[1], self._y.shape[1]])

        def start_covariances(k: int) -> Floats:
            svd = self._cross_svd(count)
            other_scores = svd.right if k == X else svd.left
            return blocks[k].to_features(other_scores)

        def run(sides: list[Side]) -> Latent:
            components = self._extract_all(sides, count)
            return Latent.of(components, n, [side.rule.n_features for side in sides])

        fit, vectors = on_sides(blocks, rules, start_covariances, run, self._model.restarts)
        return fit._replace(sparse=np.hstack(vectors))

    def _extract_all(self, sides: list[Side], count: int) -> list[Component]:
        x_side, y_side = sides
        stage = self
        components: list[Component] = []
        while len(components) < count and stage._start is not None:
            x_side.deflated_by, y_side.deflated_by = map(ScoreDeflation.orthogonal, stage._bases)
            starts = [
                x_side.start_from_score(stage._start.left[0]),
                y_side.start_from_score(stage._start.right[0]),
            ]
            component = extract(sides, starts, len(stage._scores), self._model.limits)
            components.append(component)

            x_side.add_found(component.vectors[X])
            y_side.add_found(component.vectors[Y])
            stage = stage._after(component)
        return components

    # Case 3: Y has missing cells.

    @cached_property
    def _zero_filled(self) -> "Stage":
        """The same stage, with Y deflated over its observed cells and zero in the others."""
        residual = zero_filled(deflated(self._y, self._y_deflated_on))
        residual.column_squares = self._y.column_squares
        return Stage(self._model, [self._x, residual], self._scores, self._y_scores)

    def _next_with_gaps(self, rules: Sequence[Rule]) -> Component | None:
        fit = self._zero_filled.next(rules, 1)
        if not len(fit.sparse):
            return None
        return Component(
            vectors=np.split(fit.sparse[0], [self._x.shape[1]]),
            scores=[fit.scores[X, 0], fit.y_scores[0]],
            thresholds=[],  # PLS has no use for these, or for the values.
            values=np.empty(0),
            n_iter=fit.n_iter[0],
            converged=fit.converged[0],
        )


def _reduced_and_deflated(block: Matrix, basis: Floats) -> Matrix:
    """A small matrix with the XX' that the block has once the `basis` is projected out."""
    reduced = reduce_columns(block)
    if not len(basis):
        return reduced
    return reduced.plus(LowRankTerm(-basis, reduced.to_features(basis)))
