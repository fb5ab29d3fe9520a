"""The solver of `sca` and `wspca`.

1. If the lasso is adaptive, fit the dense model, and weigh each entry's lasso by that.
2. Fit sparse loadings (`loadings_model.py`) or sparse weights (`weights_model.py`).
3. Undo the engine's scaling of each feature by its mean cell weight.
4. Order the components by what they explain.
"""

from dataclasses import dataclass, replace

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.base import Solver
from xsparse.solvers.penalties.penalty import LASSO, Penalty
from xsparse.solvers.penalties.scales import Scale
from xsparse.solvers.simultaneous.loadings_model import fit_loadings
from xsparse.solvers.simultaneous.multistart import Settings
from xsparse.solvers.simultaneous.solution import Solution
from xsparse.solvers.simultaneous.weights_model import fit_weights


@dataclass(frozen=True)
class Simultaneous(Solver[Solution]):
    """Either model. With `ordered`, components come in the order of their explained variance.

    With `adaptive`, each loading's lasso is divided by its size in the dense fit.
    """

    sparse_weights: bool
    penalty: Penalty
    scale: Scale
    settings: Settings
    ordered: bool
    adaptive: bool = False

    def fit(self, matrix: Matrix) -> Solution:
        solve = fit_weights if self.sparse_weights else fit_loadings
        fit = solve(matrix, self._penalty_for(matrix), self.scale, self.settings)
        if matrix.mean_weight is not None:
            loadings = ratio(fit.loadings, np.sqrt(matrix.mean_weight))
            fit = replace(fit, loadings=loadings, sparse=loadings)
        return fit.reordered(fit.explained.best_order()) if self.ordered else fit

    def with_costs(self, costs: Floats) -> "Simultaneous":
        """The solver with the lasso of each loading multiplied by its entry of (R, p) costs."""
        given = 1 if self.penalty.costs is None else self.penalty.costs
        return replace(self, penalty=replace(self.penalty, costs=costs * given))

    @property
    def takes_costs(self) -> bool:
        """Whether the lasso, or a count of features, is all that selects."""
        penalty = self.penalty
        counts_features = all(constraint.of == "features" for constraint in penalty.constraints)
        return counts_features and penalty.uses_only(LASSO) and not self.adaptive

    def _penalty_for(self, matrix: Matrix) -> Penalty:
        """The penalty, with the costs that depend on the data."""
        penalty = self.penalty
        if self.adaptive:
            no_penalty = Penalty(penalty.groups, np.zeros_like(penalty.strengths))
            dense = fit_loadings(matrix, no_penalty, "absolute", self.settings).loadings
            costs: Floats = 1 / np.maximum(np.abs(dense), 1e-100)
            return replace(penalty[: len(dense)], costs=costs)

        # The lasso is on the user's loadings, which lack the factor that the matrix has.
        if matrix.mean_weight is not None and penalty.is_shrinking:
            factor = np.sqrt(matrix.mean_weight)
            costs = np.ones((len(penalty.strengths), 1)) if penalty.costs is None else penalty.costs
            return replace(penalty, costs=ratio(costs, factor) + (factor == 0))
        return penalty

    def explained(self, matrix: Matrix, fit: Solution) -> Floats:
        gains = fit.explained.increments().sum(axis=0)
        return np.asarray(gains / matrix.column_squares.sum())
