"""A penalised method: one that `tune`, `path` and `stability` can refit many times.

A new one states three things: how it `read`s the Dataset, its `solver`, and how to `describe`
what that found. It states its `validation` too, unless held-out cells suit it.
"""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.engine.reading.scaling import Recipe
from xsparse.engine.running.tasks import blas_for
from xsparse.engine.scan import Prepared
from xsparse.labels.arguments.checks import counted, integer, number, seed
from xsparse.labels.arguments.preprocessing import CORRECTIONS
from xsparse.labels.arguments.sparsity import Sparsity
from xsparse.labels.inputs.blocks import Block, Data, Input
from xsparse.labels.inputs.groups import partition
from xsparse.labels.inputs.support import support_mask
from xsparse.labels.preparing import prepare
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.signs import signs
from xsparse.labels.results.tree import Result
from xsparse.methods.shared.diagnostics import (
    warn_of_empty_components,
    warn_of_max_iter,
    warn_of_rank,
)
from xsparse.methods.shared.method import Method
from xsparse.methods.shared.residuals import add_residuals
from xsparse.solvers.base import FitT, Limits, Solver
from xsparse.solvers.rank_one.restarts import Restarts
from xsparse.validation.base import Validation
from xsparse.validation.cells import HeldOutCells

# Python cannot say "some type, which differs by method", so these aliases have to say Any.
AnySolver: TypeAlias = Solver[Any]
AnyValidation: TypeAlias = Validation[Any]
AnySparseMethod: TypeAlias = "SparseMethod[Any, Any]"

SolverT = TypeVar("SolverT", bound=AnySolver)

DefaultGrid: TypeAlias = Mapping[str, Iterable[object] | Mapping[Hashable, Iterable[object]]]


@dataclass(frozen=True)
class Solved(Generic[SolverT, FitT]):
    """A solver's fit, with what it was fitted to."""

    inputs: GroupedInputs
    prepared: Prepared
    solver: SolverT
    fit: FitT


@dataclass(frozen=True, kw_only=True)
class SparseMethod(Method, Generic[SolverT, FitT]):
    """Labels are read once, and only arrays reach the solver, so a refit costs just the solver."""

    input_arguments: ClassVar[tuple[str, ...]] = (
        *("block", "blocks", "x", "y", "weights"),
        *("groups", "ungrouped", "sample_dim"),
        *CORRECTIONS,
    )
    """All that the inputs may depend on. Grid points that agree in these share them."""

    target_arguments: ClassVar[tuple[str, ...]] = ("block", "blocks", "y", "weights", *CORRECTIONS)
    """Those that change what the held-out error is of, and so cannot be tuned."""

    holds_out_samples: ClassVar[bool] = False
    """Whether `validation` is a `HeldOutSamples`, as `cross_validate` needs."""

    n_components: int
    sparsity: Sparsity
    n_starts: int = 1
    limits: Limits = field(default_factory=Limits)

    # What a method must state.

    @abstractmethod
    def read(self, ds: Input) -> GroupedInputs:
        """Find the blocks, and pass them through `self.inputs`. No cell is read yet."""

    @abstractmethod
    def solver(self, inputs: GroupedInputs) -> SolverT:
        """Check the remaining arguments against the inputs, and build the solver."""

    @abstractmethod
    def describe(self, result: Result, solved: Solved[SolverT, FitT]) -> None:
        """Add the scores, the loadings, the scorer of new samples, and whatever else it found."""

    # What it may state.

    def validation(self, inputs: GroupedInputs, solver: SolverT) -> AnyValidation:
        """What is held out to test the solver, and by which error."""
        return HeldOutCells(solver)

    def default_grid(self, inputs: GroupedInputs) -> DefaultGrid:
        """From very sparse to dense. Blocks with scores of their own each get a count."""
        sizes = self.selectable(inputs)[: inputs.n_x]
        if self.traits.scores != "per_block":
            return {self.sparsity.natural_count: geometric_counts(sum(sizes), 12)}

        steps = {2: 6, 3: 4}.get(len(sizes), 2)  # their combinations multiply
        named = zip(inputs.data.names, sizes, strict=False)
        return {self.sparsity.natural_count: {k: geometric_counts(n, steps) for k, n in named}}

    def recipe(self, solver: SolverT) -> Recipe:
        return self.preprocessing.recipe()

    def for_rows(self, solver: SolverT, inputs: GroupedInputs, rows: Ints | None) -> SolverT:
        """The solver for a subset of the samples, if it depends on them."""
        return solver

    def selecting_blocks(self, inputs: GroupedInputs, solver: SolverT) -> list[Block]:
        """The leading blocks for which `stability` reports."""
        return inputs.data.blocks

    # What it gets.

    def fit(self, ds: Input) -> xr.DataTree:
        inputs = self.read(ds).corrected_by(self.preprocessing)
        method = self.checked()
        solver = method.solver(inputs)
        prepared = prepare(inputs, method.recipe(solver))

        with blas_for(prepared.matrix.n_dense_cells):
            fit: FitT = method.for_rows(solver, inputs, prepared.rows).fit(prepared.matrix)
        method._warn_of_faults(fit)

        n_found = len(fit.sparse)
        result = self.new_result(inputs, prepared)
        result.label("component", np.arange(1, n_found + 1))
        method.describe(result, Solved(inputs, prepared, solver, fit))
        add_residuals(result, inputs, prepared)
        support = support_mask(inputs.data, self.sparsity.support, method.n_components)
        if support is not None:
            result.add_blocks("model/support", ("component",), support[:n_found])
        dims = ("component",) if np.ndim(fit.n_iter) else ()
        result.add("converged", dims, fit.converged)
        result.add("n_iter", dims, fit.n_iter)
        return result.tree()

    def checked(self) -> Self:
        """The same, with `n_components` and the limits as valid plain numbers."""
        n_components = counted("n_components", self.n_components, "components")
        limits = Limits(integer("max_iter", self.limits.max_iter), number("tol", self.limits.tol))
        return replace(self, n_components=n_components, limits=limits)

    def restarts(self) -> Restarts:
        return Restarts(counted("n_starts", self.n_starts, "starts"), seed(self.random_state))

    def inputs(self, data: Data) -> GroupedInputs:
        """The blocks, with their features in the method's groups."""
        groups, used = partition(data, self.sparsity.groups, self.sparsity.ungrouped)
        return GroupedInputs(data=data, groups=groups, used=used)

    def selectable(self, inputs: GroupedInputs) -> list[int]:
        """How many groups each block has to choose from; or features, if no groups are given."""
        by_groups = self.sparsity.natural_count == "keep_groups"
        return inputs.groups_per_block if by_groups else inputs.features_per_block

    def most_components(self, inputs: GroupedInputs) -> int:
        """How many components the data could hold."""
        sizes = inputs.features_per_block[: inputs.n_x]
        n_features = min(sizes) if self.traits.scores == "per_block" else sum(sizes)
        return max(1, min(inputs.data.n_samples - 1, n_features))

    def signs(self, inputs: GroupedInputs, sparse: Floats) -> Floats:
        """The column of signs that makes each vector's largest entry positive, if they are free."""
        if self.sparsity.fixes_signs:
            return np.ones((len(sparse), 1))
        return signs(sparse, lambda: inputs.data.feature_rank)

    def _warn_of_faults(self, fit: FitT) -> None:
        warn_of_rank(len(fit.sparse), self.n_components)
        remedy = "Lower the penalty"
        if self.sparsity.support is not None:
            remedy = "Widen the support, or lower any penalty"
        warn_of_empty_components(fit.sparse, f"{remedy} or n_components")
        if not np.all(fit.converged):
            warn_of_max_iter(self.limits.max_iter)


def geometric_counts(most: int, steps: int) -> list[int]:
    """Up to so many whole numbers from 1 or 2 to `most`, evenly spaced in their logarithms."""
    least = 2 if most > 30 else 1
    return sorted({round(count) for count in np.geomspace(least, most, steps)})
