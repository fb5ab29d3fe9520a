"""The sparse singular vectors of small matrices Y'X, from the rank-one iteration."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, squares
from xsparse.engine.matrix.base import InMemory
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.iteration import extract
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.solvers.rank_one.rules import Rule, without_rounding
from xsparse.solvers.rank_one.sides import Side, Start
from xsparse.solvers.rank_one.varying_sides import StackedSide

# The order of the two sides.
X, Y = range(2)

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


class Vectors(NamedTuple):
    """The unit vectors of x and y, as a row for each run."""

    u: Floats
    v: Floats
    n_iter: Ints
    converged: Bools


class CrossProducts(NamedTuple):
    """One or more matrices Y'X, with the leading singular vectors as each side's start.

    `norms` has, for each, those of the columns of [X Y] before any deflation.
    """

    matrices: Floats
    norms: Floats
    starts: list[Start]

    @classmethod
    def of(cls, matrices: Floats, norms: Floats) -> "CrossProducts":
        """Those that are negligible are set to zero."""
        p = matrices.shape[2]
        bounds = np.sqrt(squares(norms[:, :p]) * squares(norms[:, p:]))
        _, eigenvectors = np.linalg.eigh(matrices @ matrices.mT)
        v = eigenvectors[..., -1]
        covariances = (v[:, None] @ matrices)[:, 0]
        values = np.sqrt(squares(covariances))[:, None]

        has_covariance = values[:, 0] > NEGLIGIBLE * bounds
        if not has_covariance.all():
            matrices[~has_covariance] = 0
            covariances[~has_covariance] = 0
        return cls(matrices, norms, [Start(ratio(covariances, values), values * v), Start(v, v)])

    @property
    def has_covariance(self) -> Bools:
        return np.asarray(self.starts[X].vector.any(axis=1))

    def decomposed(
        self, model: Settings, rivals: Sequence[Sequence[Rule]], component: int
    ) -> Vectors:
        """Those under each list of rules. Each matrix serves as many of them in a row."""
        x_rules, y_rules = zip(*rivals, strict=True)
        n_each = len(rivals) // len(self.matrices)
        if all(rule.is_dense for rule in x_rules + y_rules):  # The start is the answer.
            u, v = (start.vector.repeat(n_each, 0) for start in self.starts)
            v[~u.any(axis=1)] = 0
            return Vectors(u, v, np.ones(len(u), int), np.ones(len(u), bool))

        has_support = x_rules[0].has_support or y_rules[0].has_support

        # This is the decomposition of the single matrix Y'X, whose rows are the responses.
        x_side = _x_side(self._cleaned() if has_support else self.matrices, x_rules)
        y_side = Side(None, y_rules)
        y_side.restarts = model.restarts.scores(None, y_side.rule)
        scores = [start.score.repeat(n_each, 0) for start in self.starts]
        starts = [x_side.start_from_score(scores[X]), y_side.start_from_score(scores[Y])]
        found = extract([x_side, y_side], starts, component, model.limits)
        return Vectors(
            u=np.array([each.vectors[X] for each in found]),
            v=np.array([each.vectors[Y] for each in found]),
            n_iter=np.array([each.n_iter for each in found]),
            converged=np.array([each.converged for each in found]),
        )

    def _cleaned(self) -> Floats:
        p = self.matrices.shape[2]
        return without_rounding(self.matrices, self.norms[:, p:, None] * self.norms[:, None, :p])


def _x_side(matrices: Floats, rules: Sequence[Rule]) -> Side:
    if len(matrices) == 1:
        return Side(InMemory(matrices[0]), rules)
    return StackedSide(matrices, rules)
