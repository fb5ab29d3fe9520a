"""A call with its labels resolved: what a fit runs once, and a resampling call many times."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints, Raw, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.running.tasks import blas_for
from xsparse.engine.scan import Prepared
from xsparse.labels.arguments.checks import choice, counted, integer, number, refuse_mix, seed
from xsparse.labels.arguments.preprocessing import prepare, recipe
from xsparse.labels.arguments.sparsity import Sparsity, as_dict_if_by_name, differs_by_component
from xsparse.labels.inputs import weights
from xsparse.labels.inputs.blocks import Data, Input
from xsparse.labels.inputs.groups import partition
from xsparse.labels.inputs.support import penalty_costs, support_mask
from xsparse.labels.results.tree import SAMPLE, Result, signs
from xsparse.methods.common import check_converged, check_empty, check_rank
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.scales import SCALES
from xsparse.solvers.simultaneous.models import Simultaneous, Solution
from xsparse.solvers.simultaneous.multistart import Settings


class Solver(Protocol):
    """Arrays only, so that it can go to a worker."""

    def fit(self, matrix: Matrix) -> Any:
        """A fit that has at least `sparse`, `scores`, `n_iter` and `converged`."""

    def explained(self, matrix: Matrix, fit: Any) -> Floats:
        """The share of the data that each component adds."""


class Job(ABC):
    """The checked arguments of one method, on the blocks that they name."""

    STRUCTURE = ("blocks", "block", "x", "y", "sample_dim", "weights", "groups", "ungrouped")

    data: Data
    solver: Solver
    weights: Raw = None
    n_x: int | None = None
    """How many of the blocks samples are scored from, if not all."""
    has_scores_by_block = False

    def __init__(
        self, method: str, ds: Input, arguments: Mapping[str, Any], like: Self | None = None
    ):
        """A job `like` this one, on the same blocks and groups, spares reading those again."""
        arguments = {name: as_dict_if_by_name(name, value) for name, value in arguments.items()}
        self.method, self.arguments = method, arguments
        if like is None:
            self._read(ds)
            ungrouped = arguments.get("ungrouped", "error")
            self.groups, self.used = partition(self.data, arguments.get("groups"), ungrouped)
        else:
            vars(self).update(vars(like) | {"arguments": arguments})
        self.rank = counted("n_components", arguments["n_components"], "components")
        self.recipe = recipe(arguments["center"], arguments["scale"], arguments.get("block_scale"))
        self.limits = Limits(
            integer("max_iter", arguments["max_iter"]), number("tol", arguments["tol"])
        )
        self._configure()

    @abstractmethod
    def _read(self, ds: Input) -> None:
        """Find `data`, and whatever else follows from the arguments in `STRUCTURE`."""

    @abstractmethod
    def _configure(self) -> None:
        """Build `solver`."""

    def solver_for(self, rows: Ints | None) -> Solver:
        """The solver for a subset of the samples."""
        return self.solver

    def run(self) -> xr.DataTree:
        prepared = prepare(self.data, self.recipe, self.used, self.weights, self.n_x)
        with blas_for(self.data.n_samples * self.data.n_features):
            fit = self.solver_for(prepared.rows).fit(prepared.matrix)
        check_rank(len(fit.sparse), self.rank)
        mask = support_mask(self.data, self.arguments["support"], self.rank)
        remedy = "Lower the penalty" if mask is None else "Widen the support, or lower any penalty"
        check_empty(fit.sparse, f"{remedy} or n_components")
        check_converged(bool(np.all(fit.converged)), self.limits.max_iter)

        result = Result(self.data, prepared, self.method, self.arguments)
        result.label("component", np.arange(1, len(fit.sparse) + 1))
        self.describe(result, prepared, fit)
        if mask is not None:
            result.add_blocks("model/support", ("component",), mask[: len(fit.sparse)])
        for name in "converged", "n_iter":
            result.add(name, ("component",)[: np.ndim(fit.n_iter)], getattr(fit, name))
        return result.tree()

    def signs(self, sparse: Floats) -> Floats:
        """The signs that make each component's largest entry positive, if signs are free."""
        flags = self.arguments.get("nonnegative", False)
        if np.any(list(flags.values()) if isinstance(flags, Mapping) else flags):
            return np.ones((len(sparse), 1))
        return signs(sparse, lambda: self.data.feature_rank)

    @abstractmethod
    def describe(self, result: Result, prepared: Prepared, fit: Any) -> None:
        """Add the method's own variables."""


class SimultaneousJob(Job):
    """`sca` and `wspca`."""

    def _read(self, ds: Input) -> None:
        given, blocks = self.arguments.get("weights"), "blocks" if self.method == "sca" else "block"
        dim, names = self.arguments["sample_dim"], weights.weight_names(given)
        self.data = data = Data(ds, self.arguments[blocks], dim, but=names)
        self._given = weights.by_block(data.ds, data.names, given)
        if self._given:
            self.weights = _side_by_side(
                weights.as_weights(self._given.get(block.name), _sizes(data, block.dims))
                for block in data.blocks
            )

    def _configure(self) -> None:
        data, arguments = self.data, self.arguments
        model = choice("model", arguments.get("model", "loadings"), ["loadings", "weights"])
        scale = choice("penalty_scale", arguments["penalty_scale"], SCALES)
        mask = support_mask(data, arguments["support"], self.rank)
        penalty = Sparsity(data, arguments, self.rank).penalty(self.groups, self.used, mask)
        costs = arguments.get("penalty_weights")
        adaptive = isinstance(costs, str) and costs == "adaptive"
        if costs is not None and arguments["cardinality"] is not None:
            raise refuse_mix(["penalty_weights", "cardinality"], "", "nothing is shrunk")
        if costs is not None and arguments["lasso"] is None and arguments["keep"] is None:
            raise ValueError("penalty_weights weighs the lasso. Give lasso or keep as well.")
        if costs is not None and not adaptive:
            penalty = replace(penalty, costs=penalty_costs(data, costs, self.rank))
        tables = (table for table in (mask, penalty.costs) if table is not None)
        fixed = differs_by_component(arguments) or any((t != t[0]).any() for t in tables)
        starts = counted("n_starts", arguments["n_starts"], "starts")
        settings = Settings(
            starts, self.limits.max_iter, self.limits.tol, seed(arguments["random_state"])
        )
        self.solver = Simultaneous(
            model == "weights", penalty, scale, settings, not fixed, adaptive
        )
        self._penalty, self._model = penalty, model

    def describe(self, result: Result, prepared: Prepared, fit: Solution) -> None:
        sign, explained = self.signs(fit.sparse), fit.terms.increments()
        totals = np.bincount(self.groups.feature_block, prepared.matrix.column_squares)
        result.label("data_block", [str(name) for name in self.data.names])
        result.add("scores", (SAMPLE, "component"), (sign * fit.scores).T)
        result.add("explained_variance_ratio", ("component",), explained.sum(axis=0) / totals.sum())
        if fit.unshrunk is not None:
            shares = fit.unshrunk.increments().sum(axis=0) / totals.sum()
            result.add("unshrunk_explained_variance_ratio", ("component",), shares)
        by_block = ratio(explained, totals[:, None])
        result.add("block_explained_variance_ratio", ("data_block", "component"), by_block)
        result.add("loss", (), max(totals.sum() - explained.sum(), 0) + fit.penalty)
        result.add_blocks("loadings", ("component",), sign * fit.loadings)
        if self._model == "weights":
            result.add_blocks("weights", ("component",), sign * fit.sparse)
        result.add_scorer(fit.scorer.turned(np.diag(sign[:, 0])))
        if (costs := self._penalty.costs) is not None:
            result.add_blocks("model/penalty_weights", ("component",), costs[: len(sign)])
        if self._given:
            by_sample = any(self.data.sample_dim in own.dims for own in self._given.values())
            result.layout["weights_by_sample"] = by_sample


def _sizes(data: Data, dims: tuple[Any, ...]) -> dict[Any, int]:
    return {dim: data.ds.sizes[dim] for dim in (data.sample_dim, *dims)}


def _side_by_side(arrays: Iterable[Raw]) -> Raw:
    first, *rest = arrays
    return np.concatenate([first, *rest], axis=1) if rest else first
