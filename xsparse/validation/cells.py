"""Validation on scattered held-out cells, for the methods that model the data itself.

This is Algorithm 5 of Witten, Tibshirani and Hastie (2009). For each fold:

1. Hide its cells, and preprocess what is left.
2. Fit, with the hidden cells as missing ones.
3. Take the mean squared error of the model on the hidden cells.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Self, TypeVar

import numpy as np

from xsparse.arrays import Floats, Raw, batches
from xsparse.engine.correcting.estimating import estimated
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.resampling import Fold, ScatteredFolds, held_out_matrix, run_all
from xsparse.labels.arguments.checks import counted, integer
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.groups import factorize
from xsparse.labels.inputs.weights import as_weights, by_block
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.base import LowRankFit, RunsSideBySide, Solver
from xsparse.validation.base import Folding, Round, Setup, Trial, Validation, score_of
from xsparse.validation.choice import ChoiceRule
from xsparse.validation.draws import FoldRequest, Purpose, streams
from xsparse.validation.failures import Failure, attempt, successes
from xsparse.validation.squared_error import SquaredError, in_units

ModelT = TypeVar("ModelT", bound=LowRankFit)

# The fold of every cell is kept in the result up to this many.
MOST_CELL_FOLDS = 10_000_000
# So many grid points share their products with a fold in memory.
MOST_TOGETHER = 16


@dataclass(frozen=True)
class HeldOutCells(Validation[Fold], Generic[ModelT]):
    """The error is the mean square on the held-out cells, in the units of the scaled data."""

    solver: Solver[ModelT]

    def check(self, request: FoldRequest) -> None:
        if request.fold_by is not None:
            raise ValueError(
                f"{request.method} is tuned on held-out cells, so fold_by has no meaning. Drop it."
            )
        if request.is_a_count:
            counted("folds", request.folds, "folds of cells", 2)

    def deal(
        self, inputs: Inputs, setup: Setup, request: FoldRequest, result: Result
    ) -> Folding[Fold]:
        data = inputs.data
        deal = _scattered if request.is_a_count else _given
        repeats, n_folds = deal(data, request)

        if len(repeats) * data.n_samples * data.n_features <= MOST_CELL_FOLDS:
            smallest_type = np.min_scalar_type(n_folds)
            repeats = [np.asarray(folds).astype(smallest_type) for folds in repeats]
            result.add_blocks("test_fold", ("repeat", SAMPLE), np.array(repeats) + 1)
        return Folding([Fold(folds, k) for folds in repeats for k in range(n_folds)], n_folds)

    def compare(
        self,
        rivals: Sequence[Self],
        data: OpenData,
        setup: Setup,
        folding: Folding[Fold],
        rule: ChoiceRule,
    ) -> list[Round]:
        def errors(by_fold: list[float]) -> Floats:
            return np.reshape(by_fold, folding.shape)

        # Samples are normalised whole. Totals that lacked a fold's cells would only be noisier.
        normalized = estimated(setup.correction.normalizing(), data)
        setup = replace(setup, correction=setup.correction.begun_as(normalized))

        solvers = [rival.solver for rival in rivals]
        tasks = [_Task(setup, fold, solvers) for fold in folding.parts]
        by_fold = run_all(_trials, data, tasks, "Tuning")
        return [Round([score_of(trials, errors) for trials in zip(*by_fold, strict=True)])]


@dataclass(frozen=True)
class _Task(Generic[ModelT]):
    setup: Setup
    fold: Fold
    solvers: list[Solver[ModelT]]


def _trials(data: OpenData, task: _Task[ModelT]) -> list[Trial[float] | Failure]:
    """Each solver's mean squared error on one fold."""
    units = task.setup.units
    trained = task.setup.prepare(resampled(data, hidden=task.fold))

    cells = resampled(data, hidden=Fold(task.fold.folds, task.fold.number, alone=True))
    mean_weight = None if trained.matrix.mean_weight is None else np.ones(units.size)
    held_out = held_out_matrix(
        cells, trained.correction, in_units(trained.scaling, units), mean_weight
    )
    squared_error = SquaredError(held_out, units, trained.scaling.factor)

    if not squared_error.count:
        return [Failure("A fold holds no observed cell. Use fewer folds.")] * len(task.solvers)

    trials: list[Trial[float] | Failure] = []
    for batch in batches(len(task.solvers), MOST_TOGETHER if trained.matrix.in_memory else 1):
        fits = [attempt(fit) for fit in _fitters(task.solvers[batch], trained.matrix)]
        totals = iter(squared_error.of_each([fit.model for fit in successes(fits)]))
        for fit in fits:
            if isinstance(fit, Failure):
                trials.append(fit)
            else:
                error = next(totals) / squared_error.count
                n_selected = int(np.count_nonzero(fit.sparse))
                trials.append(Trial(error, n_selected, bool(np.all(fit.converged))))
    return trials


def _fitters(solvers: list[Solver[ModelT]], matrix: Matrix) -> list[Callable[[], ModelT]]:
    leader = solvers[-1]  # a grid may begin with a dense point, which has a start of its own
    if isinstance(leader, RunsSideBySide):
        return leader.fitters(solvers, matrix)
    return [partial(solver.fit, matrix) for solver in solvers]


def _scattered(data: Data, request: FoldRequest) -> tuple[list[Raw], int]:
    """Random folds for each repeat, which follow the labels and take no memory; and their count."""
    n_folds = request.count
    repeats: list[Raw] = []
    for rng in streams(request.seed, integer("repeats", request.repeats), Purpose.FOLDS):
        row_keys = rng.integers(2**32, size=data.n_samples, dtype=np.uint32)
        column_keys = rng.integers(2**32, size=data.n_features, dtype=np.uint32)
        sample_rank = np.argsort(data.sample_order)
        folds = ScatteredFolds(row_keys[sample_rank], column_keys[data.feature_rank], n_folds)
        repeats.append(folds)
    return repeats, n_folds


def _given(data: Data, request: FoldRequest) -> tuple[list[Raw], int]:
    """The user's fold for each cell, as the one repeat; and their count."""
    advice = f"{request.method} holds out cells, so folds must be a number, or a fold for each cell"
    if request.is_drawn or request.repeats != 1:
        raise ValueError(f"{advice} (then with repeats=1).")

    given = by_block(data.ds, data.names, request.folds)
    parts = []
    for block in data.blocks:
        sizes = {dim: data.ds.sizes[dim] for dim in (data.sample_dim, *block.dims)}
        if block.name not in given or set(given[block.name].dims) != set(sizes):
            raise ValueError(f"{advice} of block {block.name!r}.")
        parts.append(np.asarray(as_weights(given[block.name], sizes)))

    cells = np.hstack(parts)
    codes, labels = factorize(cells.ravel())
    if len(labels) < 2:
        raise ValueError(f"{advice}, with at least two folds.")
    return [codes.reshape(cells.shape)], len(labels)
