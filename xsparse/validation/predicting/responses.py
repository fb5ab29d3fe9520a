"""Validation by the squared error of predicted responses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, spans
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.reading.source import Cells, Source
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import Result
from xsparse.validation.base import Folding, Setup
from xsparse.validation.predicting.base_fold import BaseFold
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.predicting.judging import describe_responses
from xsparse.validation.predicting.pls_fold import PlsFold
from xsparse.validation.predicting.prediction import HeldOutPrediction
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

    def for_folds(self, setup: Setup) -> Setup:
        is_single = setup.units.size - self.solver.split == 1
        return replace(setup, units=np.append(setup.units[:-1], 1)) if is_single else setup

    def losses(self, fold: BaseFold, rivals: FoldScores) -> list[SquaredLoss]:
        squared_error = fold.squared_error()
        held_out = fold.weighted_held_out(rivals).swapaxes(0, 1)
        patterns = fold.y_patterns(rivals).swapaxes(0, 1)
        totals = squared_error.of_each(
            list(zip(map(np.vstack, held_out), map(np.vstack, patterns), strict=True))
        )
        return [SquaredLoss(total, squared_error.count) for total in totals]

    def errors(self, losses: list[SquaredLoss], folding: Folding[Split]) -> Floats:
        totals = np.reshape([loss.total for loss in losses], folding.shape)
        n_cells = np.reshape([loss.n_cells for loss in losses], folding.shape)
        # If a fold has no observed y, each gets its part of the pooled error.
        return np.asarray(totals / (n_cells if n_cells.all() else n_cells.mean()))

    def predicted(self, fold: PlsFold, scores: FoldScores, n_components: int) -> Predicted:
        values = fold.predictions(scores.padded(n_components))
        if restore := fold.y_correction.restoring():
            values = np.array([restore(Cells(adjusted)).values for adjusted in values])
        return Predicted(values, fold.y_correction.normalizing())

    def describe(
        self,
        result: Result,
        inputs: Inputs,
        setup: Setup,
        outcomes: Sequence[Predicted],
        tested: Ints,
    ) -> None:
        assert inputs.n_x is not None
        true = Source(inputs.data.arrays[inputs.n_x :]).loaded().cells().values.astype(float)
        predicted = np.full((len(outcomes[0].values), *true.shape), np.nan)
        folds = spans(outcome.values.shape[1] for outcome in outcomes)
        for outcome, fold in zip(outcomes, folds, strict=True):
            rows = tested[fold]
            predicted[:, rows] = outcome.values
            true[rows] = outcome.normalizing(Cells(true[rows])).values  # as in its own fold

        units = self.for_folds(setup).units[inputs.y_columns]
        describe_responses(result, predicted, true, units, inputs.n_x)
