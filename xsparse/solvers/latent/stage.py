"""The next components of partial least squares, given the scores of the earlier ones.

Deflation depends on nothing but those scores. So a search can extend a fit by one component at a
time, under many rules, which then run side by side. There are three cases:

1. If Y has few columns, form Y'X after deflation, and iterate on that (`narrow.py`).
2. If Y has many, iterate on X and Y, and keep their scores orthogonal to the earlier ones.
3. If Y has missing cells, deflate it over its observed cells, put zeros in the others, and go on
   as in 1 or 2.
"""

from collections.abc import Sequence

import numpy as np

from xsparse.arrays import Floats, normalized
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import Matrix, Svd
from xsparse.engine.matrix.reduced import reduce_columns
from xsparse.engine.matrix.svd import cross_svd
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.solvers.latent.cross_products import NEGLIGIBLE, Settings, X, Y
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.latent.narrow import NarrowStage, is_narrow
from xsparse.solvers.rank_one.iteration import Component, extract
from xsparse.solvers.rank_one.reduction import on_sides
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import ScoreDeflation, Side
from xsparse.solvers.scores.expectation import zero_filled
from xsparse.solvers.scores.least_squares import deflated


class Stage:
    """X and Y after the components with the given scores. No cell of X may be missing."""

    def __init__(self, model: Settings, blocks: Sequence[Matrix], scores: Floats, y_scores: Floats):
        self._model = model
        self._x, self._y = blocks
        self._scores = scores
        self._y_scores = y_scores

    def next(self, rivals: Sequence[Sequence[Rule]], count: int) -> Latent:
        """See `Extensible`."""
        if self._y.has_missing:
            next_components = Stage._next_with_gaps
        elif is_narrow(self._x, self._y):
            next_components = Stage._next_on_cross_product
        else:
            return self._next_on_blocks(rivals, count)

        stage = self
        fit = Latent.of([], self._x.shape[0], [self._x.shape[1], self._y.shape[1]])
        for r in range(count):
            if r:
                stage = stage._after(fit.scores[X, -1], fit.y_scores[-1])
            found = next_components(stage, rivals)
            if found is None:
                break
            fit = fit.followed_by(found) if r else found
        return fit

    def _after(self, score: Floats, y_score: Floats) -> "Stage":
        scores = np.vstack([self._scores, score])
        y_scores = np.vstack([self._y_scores, y_score])
        return Stage(self._model, [self._x, self._y], scores, y_scores)

    @property
    def _y_deflated_on(self) -> Floats:
        return self._y_scores if self._model.canonical else self._scores

    @cached_property
    def _bases(self) -> tuple[Floats, Floats]:
        """The orthonormal rows that deflation projects out of X, and those for Y."""
        return normalized(self._scores), normalized(self._y_deflated_on)

    # Case 1: Y has few columns.

    @cached_property
    def _narrow(self) -> NarrowStage:
        scores = self._scores[None]
        return NarrowStage(self._model, self._x, [self._y], scores, self._y_scores[None])

    def _next_on_cross_product(self, rivals: Sequence[Sequence[Rule]]) -> Latent | None:
        return self._narrow.next(rivals)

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
        bound = np.sqrt(self._x.column_squares.sum() * self._y.column_squares.sum())
        if not svd.values.size or svd.values[0] <= NEGLIGIBLE * bound:
            return None
        return svd

    def _next_on_blocks(self, rivals: Sequence[Sequence[Rule]], count: int) -> Latent:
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

        fit, vectors = on_sides(blocks, rivals, start_covariances, run, self._model.restarts)
        return fit._replace(sparse=np.hstack(vectors))

    def _extract_all(self, sides: list[Side], count: int) -> list[Component]:
        x_side, y_side = sides
        stage = self
        components: list[Component] = []
        for _ in range(count):
            if stage._start is None:
                break
            x_side.deflated_by, y_side.deflated_by = map(ScoreDeflation.orthogonal, stage._bases)
            starts = [
                x_side.start_from_score(stage._start.left[0]),
                y_side.start_from_score(stage._start.right[0]),
            ]
            found = extract(sides, starts, len(stage._scores), self._model.limits)
            components += found

            x_side.add_found(*(component.vectors[X] for component in found))
            y_side.add_found(*(component.vectors[Y] for component in found))
            stage = stage._after(*found[0].scores)
        return components

    # Case 3: Y has missing cells.

    @cached_property
    def _zero_filled(self) -> "Stage":
        """The same stage, with Y deflated over its observed cells and zero in the others."""
        residual = zero_filled(deflated(self._y, self._y_deflated_on))
        residual.column_squares = self._y.column_squares
        return Stage(self._model, [self._x, residual], self._scores, self._y_scores)

    def _next_with_gaps(self, rivals: Sequence[Sequence[Rule]]) -> Latent | None:
        fit = self._zero_filled.next(rivals, 1)
        return fit if len(fit.sparse) else None


def _reduced_and_deflated(block: Matrix, basis: Floats) -> Matrix:
    """A small matrix with the XX' that the block has once the `basis` is projected out."""
    reduced = reduce_columns(block)
    if not len(basis):
        return reduced
    return reduced.plus(LowRankTerm(-basis, reduced.to_features(basis)))
