"""The next component of partial least squares, where Y has few columns.

1. Deflate Y, and form Y'X. Projecting Y once more has the same effect as deflating X.
2. Run the rank-one iteration on that small matrix, from its leading singular vectors.
3. Take the scores of the two vectors on X and Y.

Several Ys, such as the permutations of one, can take these steps together. They then share each
product with X.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from xsparse.arrays import Floats, normalized, project_out, ratio, squares
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.running.budget import budget
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.iteration import Component, extract
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side, StackedSide, Start

# The order of the two sides.
X, Y = range(2)

NARROW = 40
"""Up to this many responses, iterating on Y'X itself is quicker than iterating on X and Y."""

NEGLIGIBLE = 1e-7
"""No covariance is left if the singular values of Y'X are below this share of their bound."""


class Settings(Protocol):
    """What a stage needs to know of its `Pls`."""

    @property
    def canonical(self) -> bool:
        """Whether Y is deflated on its own scores."""

    @property
    def limits(self) -> Limits:
        """When the iteration stops."""

    @property
    def restarts(self) -> Restarts:
        """Which random starts it tries."""


def is_narrow(x: Matrix, y: Matrix) -> bool:
    """Whether Y is complete, at hand, and has few enough columns to form Y'X."""
    has_room = 32 * x.shape[1] * y.shape[1] <= budget()
    return y.shape[1] <= NARROW and y.in_memory and not y.has_missing and has_room


class _CrossProducts(NamedTuple):
    """For each Y: Y'X after deflation, the columns of that Y as rows, and each side's start."""

    matrices: Floats
    responses: Floats
    starts: list[Start]


class NarrowStage:
    """X and some Ys, each after the components with its own (Ys, R, n) scores."""

    def __init__(
        self, model: Settings, x: Matrix, ys: Sequence[Matrix], scores: Floats, y_scores: Floats
    ):
        self._model = model
        self._x = x
        self._ys = ys
        self._x_bases = normalized(scores)
        self._y_bases = normalized(y_scores) if model.canonical else self._x_bases

    def next(self, rivals: Sequence[Sequence[Rule]]) -> list[Component]:
        """A component under each list of rules; none if no Y has any covariance left.

        Either there is one Y, or one for each list of rules.
        """
        cross = self._cross_products
        if cross is None:
            return []

        # This is the decomposition of the single matrix Y'X, whose rows are the responses.
        x_rules, y_rules = zip(*rivals, strict=True)
        x_side = Side(InMemory(cross.matrices[0]), x_rules)
        if len(self._ys) > 1:
            x_side = StackedSide(cross.matrices, x_rules)
        y_side = Side(None, y_rules)
        y_side.restarts = self._model.restarts.scores(None, y_side.rule)
        n_earlier = self._x_bases.shape[1]
        components = extract([x_side, y_side], cross.starts, n_earlier, self._model.limits)

        u = np.array([component.vectors[X] for component in components])
        v = np.array([component.vectors[Y] for component in components])
        scores = project_out(self._x.sparse_to_samples(u)[:, None], self._x_bases)
        y_scores = v[:, None] @ cross.responses
        by_run = zip(components, scores[:, 0], y_scores[:, 0], strict=True)
        return [component._replace(scores=own) for component, *own in by_run]

    @cached_property
    def _cross_products(self) -> _CrossProducts | None:
        n, p = self._x.shape
        responses = np.array([y.values.T for y in self._ys if isinstance(y, InMemory)])
        responses = project_out(responses, self._y_bases)
        targets = project_out(responses, self._x_bases).reshape(-1, n)
        matrices = self._x.to_features_prefetching(targets).reshape(len(responses), -1, p)

        _, eigenvectors = np.linalg.eigh(matrices @ matrices.mT)
        v = eigenvectors[..., -1]
        covariances = (v[:, None] @ matrices)[:, 0]
        values = np.sqrt(squares(covariances))[:, None]

        y_totals = np.array([y.column_squares for y in self._ys]).sum(axis=1, keepdims=True)
        has_covariance = values > NEGLIGIBLE * np.sqrt(self._x.column_squares.sum() * y_totals)
        if not has_covariance.any():
            return None
        matrices[~has_covariance[:, 0]] = 0
        starts = [Start(ratio(covariances, values), values * v), Start(v, v)]
        return _CrossProducts(matrices, responses, starts)
