"""The permutation test of a PLS, whose statistic is the cross-validated Q2 of y.

1. Deal the folds once, and draw the permutations of y.
2. In each fold, put many permuted copies of y side by side, and preprocess them as one.
3. Fit each, and sum its held-out squared errors, and those of its training mean, over the folds.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio, spans, squares
from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.correction import Chain, Correction
from xsparse.engine.matrix.base import InMemory
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import held_out_matrix, run_all
from xsparse.exceptions import PerformanceWarning, warn
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.latent.pls import Pls
from xsparse.validation.base import Setup
from xsparse.validation.exchanges import with_identity
from xsparse.validation.failures import Failure, warn_of_unconverged
from xsparse.validation.predicting.pls_fold import PlsFold
from xsparse.validation.samples import PermutationTest, Permuted
from xsparse.validation.splits import Split, deal_samples
from xsparse.validation.squared_error import in_units

PERMUTATIONS_PER_TASK = 128
CELLS_SIDE_BY_SIDE = 200_000
"""The copies of y that are preprocessed as one have about so many cells."""


def permuted_q2(solver: Pls, test: PermutationTest, result: Result) -> Permuted:
    """Q2 of the data as it is, and under each permutation."""
    inputs = test.inputs
    y = Source(inputs.data.arrays[inputs.n_x :]).loaded()
    donors = _donors_of(y, test)
    dealt, splits = deal_samples(inputs.data, test.exchanges.samples, test.folds)
    result.add("test_fold", (SAMPLE,), dealt[0] + 1)

    orders = with_identity(donors)[:, 0]
    if not isinstance(test.data, Source):
        warn("The permutation test reads the data for every permutation.", PerformanceWarning)
    setup = _with_adjusted_classes(test.setup, inputs)
    tasks = [
        _Task(solver, setup, split, y, orders[batch])
        for split in splits
        for batch in batches(len(orders), PERMUTATIONS_PER_TASK)
    ]
    by_task = run_all(_refits, test.data, tasks, "Permuting")
    by_fold = np.concatenate(by_task).reshape(len(splits), len(orders), -1)
    error, error_of_the_mean, n_unconverged, n_failed = by_fold.sum(axis=0).T

    if n_failed[0]:
        raise ValueError("The penalty sets everything to zero in a fold. Lower it.")
    warn_of_unconverged(int(n_unconverged.sum()))
    return Permuted(1 - ratio(error, error_of_the_mean), donors)


def _with_adjusted_classes(setup: Setup, inputs: Inputs) -> Setup:
    """If `adjust` has covariates, the indicators of classes are adjusted as responses are.

    Classes that follow a covariate vary less beside it than permuted ones do. Fitting noise would
    then cost them less Q2, and p-values would be too small.
    """
    adjustment = inputs.correction.adjustment
    if inputs.classes is None or adjustment is None or not adjustment.terms.has_slope.any():
        return setup
    samples = np.asarray(inputs.data.sample_labels)
    step = Adjust(model=adjustment.model, samples=samples, is_response=True)
    of_classes = {len(inputs.data.blocks) - 1: Chain(inputs.y_columns, [step])}
    return replace(setup, correction=Correction({**setup.correction.chains, **of_classes}))


def _donors_of(y: Source, test: PermutationTest) -> Ints:
    """The permutations of y, whose blocks move together."""
    values = y.cells().values
    units = test.exchanges.samples.units
    _, first_rows = np.unique(units, return_index=True)
    is_constant = np.array_equal(values, values[first_rows[units]], equal_nan=True)
    donors = test.exchanges.draw(1, constant_within_units=is_constant)

    changes = np.abs(values[donors[:50, 0]] - values)
    if not (changes > 0).any():
        raise ValueError(
            "y is constant within the strata, so permuting changes nothing. Drop strata=, or the "
            "factor of adjust that determines y."
        )
    return donors


class _Task(NamedTuple):
    solver: Pls
    setup: Setup
    split: Split
    y: Source
    orders: Ints


def _refits(data: OpenData, task: _Task) -> Floats:
    """One fold under some permutations, with a row for each.

    A row has the error, the error of the training mean, and whether the fit was cut short or
    failed. A fit that fails predicts the mean.
    """
    fold = PlsFold.open(data, task.setup, task.split, task.solver, reduce=False)
    n, q = task.y.shape
    rows = []
    for batch in batches(len(task.orders), CELLS_SIDE_BY_SIDE // (n * q)):
        copies = _Copies(task, task.orders[batch])
        predicted = copies.means.copy()
        flags = np.zeros((len(predicted), 2))
        for k, trial in enumerate(fold.predict_each(copies.trained)):
            if isinstance(trial, Failure):
                flags[k] = False, True
            else:
                flags[k] = not trial.converged, False
                predicted[k] = trial.outcome
        rows.append(np.column_stack([copies.errors(predicted), copies.errors(copies.means), flags]))
    return np.concatenate(rows)


class _Copies:
    """Permuted copies of y on one fold, each preprocessed by its own training part.

    Attributes
    ----------
    trained
        The training part of each.
    means
        What each one's training mean predicts, as (copies, held-out samples, responses).
    """

    def __init__(self, task: _Task, orders: Ints):
        count = len(orders)
        width = task.y.shape[1]
        columns = slice(task.solver.split, None)
        y = Source([block[order] for order in orders for block in task.y.blocks])
        correction = task.setup.correction.at(None, columns).repeated(count, width)
        setup = replace(
            task.setup, used=np.tile(task.setup.used[columns], count), correction=correction
        )

        trained = setup.prepare(resampled(y, task.split.train))
        assert isinstance(trained.matrix, InMemory)
        self.trained = [trained.matrix.columns(span) for span in spans([width] * count)]
        offsets = trained.offset.reshape(count, 1, width)
        self.means = offsets.repeat(task.split.test.size, axis=1)

        tested = resampled(y, task.split.test)
        units = np.tile(setup.units[columns], count)
        scaling = in_units(trained.scaling, units)
        held_out = held_out_matrix(tested, setup.correction_of(tested, trained), scaling)
        assert isinstance(held_out, InMemory)
        self._held_out = held_out.tile
        self._to_units = ratio(units, trained.scaling.factor)

    def errors(self, predicted: Floats) -> Floats:
        """Each copy's sum of squares over its observed cells, in the units that all folds share."""
        residuals = self._held_out.values - np.hstack(list(predicted)) * self._to_units
        if self._held_out.observed is not None:
            residuals *= self._held_out.observed
        return np.asarray(squares(residuals.T).reshape(len(predicted), -1).sum(axis=1))
