"""Validation by the squared error of predicted responses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, spans
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.reading.source import Cells, Source
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import SAMPLE, Result, spread_over
from xsparse.validation.base import Folding, Setup, Trial
from xsparse.validation.failures import Failure
from xsparse.validation.pls_fold import FoldScores, PlsFold
from xsparse.validation.prediction import HeldOutPrediction
from xsparse.validation.splits import Split


class SquaredLoss(NamedTuple):
    """A sum of squared errors, and the observed cells that it is over."""

    total: float
    n_cells: float


class Predicted(NamedTuple):
    """One fold's predictions, and what puts its true responses on their scale."""

    values: Floats
    """As (components, samples, responses). It starts with no component at all, which predicts
    the training mean, and any effects of `adjust`."""
    normalizing: Correction


@dataclass(frozen=True)
class HeldOutResponses(HeldOutPrediction[Predicted, SquaredLoss]):
    """The error is the mean square of the scaled y, or of a single response in its own units."""

    def _units(self, setup: Setup) -> Floats:
        is_single = setup.units.size - self.solver.split == 1
        return np.append(setup.units[:-1], 1) if is_single else setup.units

    def open_fold(self, data: OpenData, setup: Setup, split: Split) -> PlsFold:
        setup = replace(setup, units=self._units(setup))
        return PlsFold(data, setup, split, self.solver, reduce=True)

    def losses(self, fold: PlsFold, rivals: list[FoldScores]) -> list[SquaredLoss]:
        squared_error = fold.squared_error()
        totals = [squared_error(scores.held_out, fold.y_patterns(scores)) for scores in rivals]
        return [SquaredLoss(total, squared_error.count) for total in totals]

    def errors(self, losses: list[SquaredLoss], folding: Folding[Split]) -> Floats:
        totals = np.reshape([loss.total for loss in losses], folding.shape)
        n_cells = np.reshape([loss.n_cells for loss in losses], folding.shape)
        # If a fold has no observed y, each gets its part of the pooled error.
        return np.asarray(totals / (n_cells if n_cells.all() else n_cells.mean()))

    def predict(
        self, data: OpenData, setup: Setup, split: Split, n_components: int
    ) -> Trial[Predicted] | Failure:
        fold = self.open_fold(data, setup, split)
        trial = fold.fit()
        if isinstance(trial, Failure):
            return trial
        predictions = [np.tile(fold.y_mean, (split.test.size, 1))]
        for count in range(1, n_components + 1):
            predictions.append(fold.predictions(trial.outcome.first(count)))

        restore = fold.y_correction.restoring()
        values = np.array([restore(Cells(adjusted)).values for adjusted in predictions])
        return Trial(
            Predicted(values, fold.y_correction.normalizing()), trial.n_selected, trial.converged
        )

    def describe(
        self,
        result: Result,
        inputs: Inputs,
        setup: Setup,
        outcomes: Sequence[Predicted],
        tested: Ints,
    ) -> None:
        assert inputs.n_x is not None
        predicted = np.concatenate([outcome.values for outcome in outcomes], axis=1)
        predicted = spread_over(predicted, tested, inputs.data.n_samples, 1)
        true = _true_responses(inputs, outcomes, tested)
        n_observed = np.count_nonzero(~np.isnan(true[tested]), axis=0)

        squared_errors = np.nansum((predicted - true) ** 2, axis=1)
        of_the_mean = squared_errors[0]
        press = squared_errors[1:]
        weights = self._units(setup)[inputs.y_columns] ** 2
        error = press @ weights / n_observed[weights > 0].sum()
        msep = press / np.where(n_observed, n_observed, np.nan)
        q2 = 1 - press / np.where(of_the_mean, of_the_mean, np.nan)

        result.add("error", ("component",), error)
        result.add_blocks("predictions", ("component", SAMPLE), predicted[1:], inputs.n_x)
        result.add_blocks("msep", ("component",), msep, inputs.n_x)
        result.add_blocks("q2", ("component",), q2, inputs.n_x)


def _true_responses(inputs: Inputs, outcomes: Sequence[Predicted], tested: Ints) -> Floats:
    """Each sample's responses, normalised as in the fold that held it out."""
    true = Source(inputs.data.arrays[inputs.n_x :]).loaded().cells().values.astype(float)
    folds = spans(outcome.values.shape[1] for outcome in outcomes)
    for outcome, fold in zip(outcomes, folds, strict=True):
        rows = tested[fold]
        true[rows] = outcome.normalizing(Cells(true[rows])).values
    return true
