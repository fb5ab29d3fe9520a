"""The next component of partial least squares, where Y has few columns.

1. Deflate Y, and form Y'X. Projecting Y once more has the same effect as deflating X.
2. Run the rank-one iteration on that small matrix, from its leading singular vectors.
3. Take the scores of the two vectors on X and Y.

Several Ys, such as the permutations of one, can take these steps together. They then share each
product with X. Several folds can share step 2.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, batches, normalized, project_out, ratio, squares
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.running.budget import budget
from xsparse.solvers.base import Limits
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.rank_one.iteration import extract
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side, StackedSide, Start
from xsparse.solvers.rank_one.sorted_side import SortedSide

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


class Vectors(NamedTuple):
    """The unit vectors of x and y, as a row for each run."""

    u: Floats
    v: Floats
    n_iter: Ints
    converged: Bools

    def of_runs(self, runs: slice) -> "Vectors":
        return Vectors(self.u[runs], self.v[runs], self.n_iter[runs], self.converged[runs])


class CrossProducts(NamedTuple):
    """One or more matrices Y'X, with the leading singular vectors as each side's start."""

    matrices: Floats
    starts: list[Start]

    @classmethod
    def of(cls, matrices: Floats, bounds: Floats) -> "CrossProducts | None":
        """None if all are negligible beside the `bounds` on their singular values."""
        _, eigenvectors = np.linalg.eigh(matrices @ matrices.mT)
        v = eigenvectors[..., -1]
        covariances = (v[:, None] @ matrices)[:, 0]
        values = np.sqrt(squares(covariances))[:, None]

        has_covariance = values[:, 0] > NEGLIGIBLE * bounds
        if not has_covariance.any():
            return None
        if not has_covariance.all():
            matrices[~has_covariance] = 0
            covariances[~has_covariance] = 0
        return cls(matrices, [Start(ratio(covariances, values), values * v), Start(v, v)])

    @classmethod
    def joined(cls, parts: Sequence["CrossProducts"]) -> "CrossProducts":
        by_side = zip(*(part.starts for part in parts), strict=True)
        starts = [Start(*map(np.vstack, zip(*side, strict=True))) for side in by_side]
        return cls(np.concatenate([part.matrices for part in parts]), starts)

    def decomposed(
        self, model: Settings, rivals: Sequence[Sequence[Rule]], component: int
    ) -> Vectors:
        """Those under each list of rules. Each matrix serves as many of them in a row."""
        x_rules, y_rules = zip(*rivals, strict=True)
        n_each = len(rivals) // len(self.matrices)
        starts = [Start(*(rows.repeat(n_each, 0) for rows in start)) for start in self.starts]
        if all(rule.is_dense for rule in x_rules + y_rules):  # The start is the answer.
            u, v = (start.vector for start in starts)
            v[~u.any(axis=1)] = 0
            return Vectors(u, v, np.ones(len(u), int), np.ones(len(u), bool))

        # This is the decomposition of the single matrix Y'X, whose rows are the responses.
        x_side = self._x_side(x_rules)
        y_side = Side(None, y_rules)
        y_side.restarts = model.restarts.scores(None, y_side.rule)
        found = extract([x_side, y_side], starts, component, model.limits)
        return Vectors(
            u=np.array([each.vectors[X] for each in found]),
            v=np.array([each.vectors[Y] for each in found]),
            n_iter=np.array([each.n_iter for each in found]),
            converged=np.array([each.converged for each in found]),
        )

    def _x_side(self, rules: Sequence[Rule]) -> Side:
        if len(self.matrices) == 1:
            return Side(InMemory(self.matrices[0]), rules)
        if len(self.matrices) == len(rules):
            return StackedSide(self.matrices, rules)
        return SortedSide(self.matrices, rules)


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

    def next(self, rivals: Sequence[Sequence[Rule]]) -> Latent | None:
        """A row under each list of rules; None if no Y has any covariance left.

        Either there is one Y, or one for each list of rules.
        """
        if self._cross_products is None:
            return None
        n_earlier = self._x_bases.shape[1]
        return self._with_scores(self._cross_products.decomposed(self._model, rivals, n_earlier))

    @staticmethod
    def next_of_each(
        stages: Sequence["NarrowStage"], rivals: Sequence[Sequence[Rule]]
    ) -> list[Latent] | None:
        """That of stages with one Y each, from one iteration; None if they cannot share one."""
        if not SortedSide.takes([rules[X] for rules in rivals]):
            return None
        parts = [stage._cross_products for stage in stages if stage._cross_products is not None]
        if len(parts) < len(stages):
            return None
        model = stages[0]._model
        n_earlier = stages[0]._x_bases.shape[1]
        found = CrossProducts.joined(parts).decomposed(model, [*rivals] * len(stages), n_earlier)
        by_stage = zip(stages, batches(len(found.u), len(rivals)), strict=True)
        return [stage._with_scores(found.of_runs(runs)) for stage, runs in by_stage]

    def _with_scores(self, vectors: Vectors) -> Latent:
        u, v, n_iter, converged = vectors
        scores = project_out(self._x.sparse_to_samples(u)[:, None], self._x_bases)
        y_scores = v[:, None] @ self._responses
        return Latent(np.hstack([u, v]), scores[None, :, 0], y_scores[:, 0], n_iter, converged)

    @cached_property
    def _responses(self) -> Floats:
        """The columns of each deflated Y, as rows."""
        responses = np.array([y.values.T for y in self._ys if isinstance(y, InMemory)])
        return project_out(responses, self._y_bases)

    @cached_property
    def _cross_products(self) -> CrossProducts | None:
        n, p = self._x.shape
        targets = project_out(self._responses, self._x_bases).reshape(-1, n)
        matrices = self._x.to_features_prefetching(targets).reshape(len(self._ys), -1, p)
        y_totals = np.array([y.column_squares for y in self._ys]).sum(axis=1)
        return CrossProducts.of(matrices, np.sqrt(self._x.column_squares.sum() * y_totals))
