"""What `sca` and `wspca` share: the Procrustes alternation, and its result."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from xsparse.arrays import ratio
from xsparse.labels.arguments.checks import choice, refuse_mix
from xsparse.labels.arguments.scopes import Scopes
from xsparse.labels.arguments.to_penalty import penalty_of
from xsparse.labels.inputs.support import penalty_costs
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.shared.sparse_method import DefaultGrid, Solved, SparseMethod
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.penalties.scales import SCALES
from xsparse.solvers.simultaneous.models import Simultaneous
from xsparse.solvers.simultaneous.multistart import Settings
from xsparse.solvers.simultaneous.solution import Solution


@dataclass(frozen=True, kw_only=True)
class SimultaneousMethod(SparseMethod[Simultaneous, Solution]):
    """All components are fitted at once, from several starts."""

    model: Literal["loadings", "weights"] = "loadings"

    def solver(self, inputs: GroupedInputs) -> Simultaneous:
        model = choice("model", self.model, ["loadings", "weights"])
        scale = choice("penalty_scale", self.sparsity.penalty_scale, SCALES)
        penalty = self._penalty(inputs)
        restarts = self.restarts()
        settings = Settings(restarts.n_starts, self.limits, restarts.seed)
        return Simultaneous(
            sparse_weights=model == "weights",
            penalty=penalty,
            scale=scale,
            settings=settings,
            ordered=self._are_components_alike(penalty),
            adaptive=self._is_adaptive,
        )

    @property
    def _is_adaptive(self) -> bool:
        given = self.sparsity.penalty_weights
        return isinstance(given, str) and given == "adaptive"

    def _penalty(self, inputs: GroupedInputs) -> Penalty:
        sparsity = self.sparsity
        penalty = penalty_of(sparsity, inputs, Scopes.joint(inputs.data.names, self.n_components))
        if sparsity.penalty_weights is None:
            return penalty

        if sparsity.cardinality is not None:
            raise refuse_mix(["penalty_weights", "cardinality"], "", "nothing is shrunk")
        if sparsity.lasso is None and sparsity.keep is None:
            raise ValueError("penalty_weights weighs the lasso. Give lasso or keep as well.")
        if self._is_adaptive:  # the solver finds them
            return penalty
        costs = penalty_costs(inputs.data, sparsity.penalty_weights, self.n_components)
        return replace(penalty, costs=costs)

    def _are_components_alike(self, penalty: Penalty) -> bool:
        """If the user asked the same of every component, they can be put in any order."""
        tables = [table for table in (penalty.allowed, penalty.costs) if table is not None]
        differ = any((table != table[0]).any() for table in tables)
        return not (differ or self.sparsity.differs_by_component)

    def default_grid(self, inputs: GroupedInputs) -> DefaultGrid:
        if self.sparsity.groups is not None:
            return super().default_grid(inputs)
        weakest = 0.01 if self.model == "weights" else 0.05
        return {"lasso": np.geomspace(weakest, 0.7, 10).round(3)}

    def describe(self, result: Result, solved: Solved[Simultaneous, Solution]) -> None:
        fit = solved.fit
        sign = self.signs(solved.inputs, fit.sparse)
        result.label("data_block", [str(name) for name in solved.inputs.data.names])
        result.add("scores", (SAMPLE, "component"), (sign * fit.scores).T)
        _add_variance(result, solved)

        result.add_blocks("loadings", ("component",), sign * fit.loadings)
        if solved.solver.sparse_weights:
            result.add_blocks("weights", ("component",), sign * fit.sparse)
        result.add_scorer(fit.scorer.transformed(np.diag(sign[:, 0])))
        costs = solved.solver.penalty.costs
        if costs is not None:
            result.add_blocks("model/penalty_weights", ("component",), costs[: len(sign)])


def _add_variance(result: Result, solved: Solved[Simultaneous, Solution]) -> None:
    fit = solved.fit
    column_squares = solved.prepared.matrix.column_squares
    block_totals = np.bincount(solved.inputs.groups.feature_block, column_squares)
    total = block_totals.sum()
    explained = fit.explained.increments()  # by block and component

    result.add("explained_variance_ratio", ("component",), explained.sum(axis=0) / total)
    if fit.unshrunk is not None:
        unshrunk = fit.unshrunk.increments().sum(axis=0)
        result.add("unshrunk_explained_variance_ratio", ("component",), unshrunk / total)
    by_block = ratio(explained, block_totals[:, None])
    result.add("block_explained_variance_ratio", ("data_block", "component"), by_block)
    result.add("loss", (), max(total - explained.sum(), 0) + fit.penalty)
